"""A job chosen from the catalog alone, with the reason for each choice."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.location_error import shared_epicentre_error
from ensemble.catalog.magnitudes import estimate_mc
from ensemble.catalog.observations import YEAR, Observations, select, show
from ensemble.job.completeness import needed_thresholds
from ensemble.job.resolve import region_of
from ensemble.job.tables import CatalogTable
from ensemble.models.productivity import SUBCRITICAL
from ensemble.stages.settings import ForecastTable

_MOST_EVENTS = 15_000
_CELLS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
_MANY_EVENTS = 450  # in a simulated catalog
_ROOM = 100  # times that number
_MOST_CELLS = 10_000
_SHORT_FILE = 30.0  # days
_FEW_EVENTS = 1000  # more of them explain each other


class Choice(NamedTuple):
    key: str
    value: Any
    reason: str


def choose(catalog: Catalog, given: CatalogTable) -> list[Choice]:
    """What `given` sets is respected, and only events before its `end` are looked at."""
    limits: dict[str, Any] = {"region": region_of(given.region), "history_start": given.history_start, "end": given.end}
    limits["magnitude_step"] = given.magnitude_step
    lowest = float(np.nanmin(catalog.magnitude)) - 1 if np.isfinite(catalog.magnitude).any() else None
    every = select(catalog, min_magnitude=lowest, **limits)
    choices, threshold, start = [], given.min_magnitude, given.start
    if lowest is not None:
        threshold, start, reason = _complete_part(every, threshold, start)
        choices.append(Choice("catalog.min_magnitude", threshold, reason))
        choices.append(Choice("catalog.magnitude_step", every.magnitude_step, "as the magnitudes are written"))
    limits["magnitude_step"] = every.magnitude_step
    chosen = select(catalog, min_magnitude=threshold, start=start, **limits)
    reason = "the catalog is complete from here" if chosen.first_target else "the first event"
    if given.start is None and chosen.first_target < len(chosen.events) // 20 and len(chosen.events) >= 200:
        start, reason = (
            chosen.events.time[len(chosen.events) // 20],
            "the parents of earlier events are not in the file",
        )
        chosen = select(catalog, min_magnitude=threshold, start=start, **limits)
    choices.append(Choice("catalog.start", chosen.start, reason))
    choices.append(Choice("catalog.end", chosen.end, "just after the last event; if all was quiet since, say --end"))
    if chosen.region is not None:
        choices.append(Choice("catalog.region", list(chosen.region.bounds), "a box around the events"))
    return [*choices, *_model(chosen), *_forecast(chosen)]


def _complete_part(every: Observations, threshold: float | None, start: Any) -> tuple[float, Any, str]:
    """The threshold and start that keep the most events, among those for which the catalog stays complete."""
    events = every.events if start is None else every.events.take(every.events.time >= start)
    if not len(events):
        return threshold or float(every.events.magnitude.min()), start, ""
    step = every.magnitude_step
    starts, needed = needed_thresholds(events, step)
    if threshold is not None:
        first = int(np.argmax(needed <= threshold + 1e-9)) if start is None else 0
        return threshold, starts[first] if first else start, ""
    kept = [np.sum((events.time >= t) & (events.magnitude > m - 1e-9)) for t, m in zip(starts, needed, strict=True)]
    first = int(np.argmax(kept)) if start is None else 0
    sizes = events.magnitude[events.time >= starts[first]]
    threshold = max(float(needed[first]), estimate_mc(sizes, step))
    if (every.events.magnitude > threshold - 1e-9).sum() > _MOST_EVENTS:
        threshold = math.ceil(10 * np.sort(every.events.magnitude)[-_MOST_EVENTS] + 1e-6) / 10
        return threshold, _complete_part(every, threshold, start)[1], f"it leaves under {_MOST_EVENTS:,} events"
    return round(threshold, 3), starts[first] if first else start, "the magnitude of completeness"


def _model(chosen: Observations) -> list[Choice]:
    if math.isnan(chosen.min_magnitude):
        return [Choice("model.name", "poisson", "the catalog has no magnitudes")]
    if chosen.region is None or np.ptp(chosen.events.longitude) == np.ptp(chosen.events.latitude) == 0:
        return _temporal_etas("the catalog has no epicentres to tell events apart")
    choices = [Choice("model.name", "etas", "times, epicentres and magnitudes are known")]
    if chosen.duration - chosen.time[0] < YEAR and chosen.excess.max() >= 2:
        choices.append(Choice("model.incompleteness", True, "in a young sequence, large shocks hide small ones"))
    if chosen.duration - chosen.time[0] < _SHORT_FILE and len(chosen.events) <= _FEW_EVENTS:
        choices.append(Choice("model.earlier_parent", True, "so short a file may begin inside a sequence"))
    if error := shared_epicentre_error(chosen.events):
        choices.append(Choice("model.location_error", error, "km, since many events were given the same epicentre"))
    return choices


def simpler(choices: Mapping[str, Choice], cause: str) -> dict[str, Choice] | None:
    """The next simpler job after one whose fit has failed; None if there is none."""
    model = choices["model.name"].value
    reason = f"a richer model failed: {cause.partition('. ')[0]}"
    if model == "etas" and "model.sequences" not in choices:
        plain = [Choice(f"model.{key}", False, reason) for key in ("sequences", "ruptures", "taper")]
        return {**choices, **{each.key: each for each in plain}}
    if model == "etas":
        kept = {key: each for key, each in choices.items() if not key.startswith("model.")}
        return kept | {each.key: each for each in _temporal_etas(reason)}
    return None


def _temporal_etas(reason: str) -> list[Choice]:
    return [
        Choice("model.name", "temporal-etas", reason),
        Choice("priors.branching_ratio", SUBCRITICAL.model_dump(exclude_none=True), "cascades die out"),
    ]


def _forecast(chosen: Observations) -> list[Choice]:
    rate, choices = chosen.targets / chosen.duration, []
    if rate * 30 >= 0.5 or chosen.duration < 10 * YEAR:
        choices.append(Choice("forecast.horizons", ["1d", "7d", "30d"], "the usual ones for aftershocks"))
    else:
        spans = ["30d", "1y", "10y"] if rate * YEAR > 0.1 else ["1y", "30y", "100y"]
        choices.append(Choice("forecast.horizons", spans, f"there is an event every {1 / rate / YEAR:.2g} years"))
    if chosen.region is not None:
        west, east, south, north = chosen.region.bounds
        cell = next(size for size in _CELLS if (east - west) * (north - south) / size**2 <= _MOST_CELLS)
        choices.append(Choice("forecast.cell", cell, "degrees, to suit the region"))
    events = _events_in_a_month(chosen)
    if events > _MANY_EVENTS:
        catalogs = 10_000 if events < 10 * _MANY_EVENTS else 2500
        choices.append(Choice("forecast.catalogs", catalogs, "each holds many events"))
        choices.append(Choice("forecast.keep_catalogs", catalogs // 10, "likewise"))
    if (room := min(2_000_000, int(float(f"{_ROOM * events:.1g}")))) > ForecastTable().max_events:
        choices.append(Choice("forecast.max_events", room, "room for a sequence that grows"))
    return choices


def _events_in_a_month(chosen: Observations) -> float:
    """Roughly: by the mean rate, the last day's events, or the last week's largest shock."""
    age = chosen.duration - chosen.time
    by_rate = 30 * chosen.targets / max(chosen.duration, 7.0)
    largest = np.nanmax(chosen.excess[age < 7], initial=0.0)
    return float(max(by_rate, 5 * (age < 1).sum(), 10 ** (largest - 1.2)))  # Båth's law, with b = 1


def as_toml(choices: list[Choice]) -> str:
    """A job file, with each reason as a comment."""
    tables: dict[str, list[str]] = {}
    for key, value, reason in choices:
        table, _, name = key.rpartition(".")
        line = f"{name} = {toml_value(value)}"
        tables.setdefault(table, []).append(f"{line:<40} # {reason}" if reason else line)
    parts = ["\n".join([f"[{table}]"] * bool(table) + lines) for table, lines in sorted(tables.items(), key=_order)]
    return "\n\n".join(parts) + "\n"


def toml_value(value: Any) -> str:
    if isinstance(value, np.datetime64):
        text = show(value)
        return text if "T" not in text else f"{np.datetime_as_string(value, unit='us').rstrip('0').rstrip('.')}Z"
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    return json.dumps(value.item() if isinstance(value, np.generic) else value, ensure_ascii=False, default=str)


def _order(table: tuple[str, list[str]]) -> int:
    usual = ["", "catalog", "model", "priors", "fit", "forecast"]
    return usual.index(top) if (top := table[0].partition(".")[0]) in usual else len(usual)
