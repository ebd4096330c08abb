"""The job that `ensemble aftershocks` stands for, and the download that it may need."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import RECENT_DAYS, Mainshock, between, find_mainshock, later_by, located_and_sized
from ensemble.catalog.observations import Observations, isoformat
from ensemble.errors import EnsembleWarning, InputError
from ensemble.io.downloads import Download
from ensemble.io.fdsn import download, fetch_event
from ensemble.io.read import read_catalog
from ensemble.job.defaults.swarm import choose_for_swarm
from ensemble.job.load import load_job
from ensemble.job.resolve import resolve, resolve_on
from ensemble.job.resolved import Resolved
from ensemble.job.writing import toml_value
from ensemble.models.aftershocks.completeness import automatic_threshold, lowest_threshold
from ensemble.models.aftershocks.sequence_source import area_radius

_TELESEISMIC = 4.3
_NEWS_DAYS, _LEAST_NEWS, _NEWS_RANGE = 3.0, 5.0, 2.0
"""Another shock is pointed out if it is so recent, so large, and within so many units of the chosen one."""
_OF_A_MAINSHOCK = "model.", "catalog.mainshock", "catalog.start"
_MINUTE = np.timedelta64(1, "m")


def resolve_sequence(given: Mapping[str, object]) -> tuple[dict[str, object], Resolved]:
    """The keys that a forecast of one sequence states, and its job. A value of None in `given` removes a table."""
    tables: dict[str, object] = {"forecast": {}} | ({} if given.get("forecast", {}) is None else {"shaking": {}})
    keys = {"model.name": "aftershocks", **tables, **given}
    job = load_job({}, keys)
    if not job.model.is_of_one_sequence:
        raise InputError(f"{job.model.name} is not a model of one sequence. Use `ensemble forecast` for it.")
    resolved = resolve(job)
    if job.catalog.mainshock is None:
        _warn_of_other_shocks(resolved.observations)
    # Priors are those of one model's parameters, and a backtest follows that model from mainshock to mainshock.
    is_named = "model.name" in given or "model" in given or job.priors or job.earlier_priors or job.backtest
    if is_named or not (choices := list(choose_for_swarm(resolved))):
        return keys, resolved
    chosen = {each.key: each.value for each in choices}
    keys = {key: value for key, value in keys.items() if key not in chosen and not key.startswith(_OF_A_MAINSHOCK)}
    resolved = resolve_on(load_job({}, keys | chosen), replace(resolved.catalog, extra={}))
    return keys, replace(resolved, choices=(*choices, *resolved.choices))


def _warn_of_other_shocks(observations: Observations) -> None:
    """The most active sequence is not always the one that the user has in mind."""
    assert observations.whole is not None
    assert observations.region is not None
    chosen = float(observations.events.magnitude[observations.time == 0].max())
    whole, end = observations.whole, observations.issue_time
    news_since = max(observations.start, later_by(whole, end, -_NEWS_DAYS))
    later, earlier = (
        between(whole, news_since, end),
        between(whole, later_by(whole, end, -RECENT_DAYS), observations.start),
    )
    for kind, recent, least in ("A later", later, chosen - _NEWS_RANGE), ("An earlier", earlier, chosen):
        others = recent.take(~observations.region.contains(recent.longitude, recent.latitude))
        if len(others) and others.magnitude.max() >= max(least, _LEAST_NEWS):
            other = Mainshock.at(others, int(others.magnitude.argmax()))
            warnings.warn(
                f"This forecast is for the M {chosen:g} of {isoformat(observations.start)}. "
                f"{kind} M {other.magnitude:g} lies outside its sequence. "
                f"For that one, add --mainshock {toml_value(other.time)}.",
                EnsembleWarning,
                stacklevel=1,
            )


def download_sequence(
    service: str, given: Mapping[str, object], file: Path, progress: Callable[[str], None]
) -> dict[str, object]:
    """Write the sequence and the history of its place, all from one threshold up. Returns job keys for that file."""
    table = load_job({}, {key: value for key, value in given.items() if key.startswith("catalog.")}).catalog
    end = np.datetime64(datetime.now(UTC).replace(tzinfo=None), "s") if table.end is None else table.end
    mainshock = _mainshock_at(service, table.mainshock, progress)
    if not mainshock.time < end:
        raise InputError(
            f"the mainshock, at {isoformat(mainshock.time)}, is not before {isoformat(end)}. Set a later --end."
        )

    def events_near(radius: float, years: float, least: float) -> Download:
        box = Circle(mainshock.longitude, mainshock.latitude, radius).region().bounds
        start = np.datetime64(str(mainshock.time)) - np.timedelta64(round(365.25 * years), "D")
        return download(service, start, end, region=box, min_magnitude=least, progress=progress)

    radius = area_radius(mainshock.magnitude, _TELESEISMIC + 1)
    threshold = table.min_magnitude
    if threshold is None:
        recent = events_near(radius, 1, min(lowest_threshold(mainshock.magnitude), mainshock.magnitude)).catalog()
        if not len(recent):
            raise InputError(f"{service} gave no event near the mainshock, not even that one. Try again later.")
        threshold = automatic_threshold(located_and_sized(read_catalog(recent)), mainshock, 0.1)
        threshold = min(threshold, mainshock.magnitude)
    # A world network needs decades and a wide region to tell of a place; a local one has enough in a few years.
    if threshold >= _TELESEISMIC:
        events = events_near(max(1.4 * radius, 500), 20, min(threshold, 4.5) - 0.05)
    else:
        events = events_near(1.4 * radius + 50, 3, threshold - 0.05)
    file.parent.mkdir(parents=True, exist_ok=True)
    events.write(file)
    progress(f"{len(events):,} events written to {file}")
    return {"catalog.mainshock": mainshock.time, "catalog.end": end, "catalog.min_magnitude": threshold}


def _mainshock_at(service: str, given: object, progress: Callable[[str], None]) -> Mainshock:
    if isinstance(given, str):
        return Mainshock.at(located_and_sized(fetch_event(service, given, progress)), 0)
    if not isinstance(given, np.datetime64):
        raise InputError("--mainshock: give the event's id at the service, or its time.")
    start, end = np.datetime64(given) + np.array([-_MINUTE, _MINUTE])
    events = download(service, start, end, progress=progress).catalog()
    if not len(events):
        raise InputError(f"{service} has no event within a minute of {isoformat(given)} UTC. Check the time.")
    events = located_and_sized(events)
    return Mainshock.at(events, find_mainshock(events, given, None))
