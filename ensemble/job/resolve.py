"""The one resolver: it reads a job's catalog, and fills in every key that the job leaves out.

The commands, job files and Python all come through here, and so give the same bits. Each choice rests on the stated
keys and on the events before `catalog.end`, and is recorded with its reason.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from shapely.geometry import mapping

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.depths import within_depths
from ensemble.catalog.local import NOWHERE
from ensemble.catalog.observations import Gap, Limits, Observations
from ensemble.catalog.region import Region
from ensemble.catalog.surroundings import events_around
from ensemble.errors import InputError
from ensemble.io.options import ReadOptions
from ensemble.job.defaults.events import Request, choose_events, region_of_a_site
from ensemble.job.defaults.forecast import SEQUENCE_MAGNITUDES, choose_forecast, usual_cell, usual_magnitudes
from ensemble.job.defaults.model import choose_model, has_a_simpler_model
from ensemble.job.gaps import start_after_gaps, with_gaps_of_tests, with_job_gaps
from ensemble.job.injection import flow_of, with_flow
from ensemble.job.limits import check_forecast
from ensemble.job.resolved import Resolved
from ensemble.job.tables import GapTable, Job
from ensemble.job.windows import check_kept_maps, check_windows, ends_before_gaps, ends_within_the_file
from ensemble.models.registry import table_of
from ensemble.models.table import ModelTable
from ensemble.settings import Choice
from ensemble.stages.flows import check_covers
from ensemble.stages.settings import ForecastTable


def resolve(job: Job, events: object = None) -> Resolved:
    """`events` stands in for the job's files: anything that `read_catalog` takes."""
    return resolve_on(job, read_events(job, events))


def resolve_on(asked: Job, catalog: Catalog, failures: tuple[str, ...] = ()) -> Resolved:
    """With the events already read. `failures` say why richer models could not be fitted."""
    draft = _Draft(asked)
    _adopt_from_the_file(draft, catalog)
    observations = with_flow(_select_events(draft, catalog), flow_of(draft.job))
    draft.fill(choose_model(asked, observations, failures))
    if asked.catalog.start is None and (start := start_after_gaps(catalog, observations, draft.job)) is not None:
        draft.overrule([Choice("catalog.start", start, f"{draft.job.model.name} cannot allow for the gap before it")])
        observations = replace(observations, start=start)
    observations, gaps = with_job_gaps(observations, catalog, draft.job)
    if not observations.targets:
        raise InputError("catalog.gaps leaves no events to fit. Shorten the gaps, or set an earlier start.")
    draft.fill(draft.job.model.fallbacks(observations))
    observations = _with_surroundings(observations, catalog, draft.job)

    later = observations
    if asked.tests:
        later, gaps = _test_events(draft, catalog, observations, gaps)
        later = _with_surroundings(later, catalog, draft.job)
    if gaps:
        draft.update("catalog.gaps", tuple(GapTable(start=gap.start, end=gap.end) for gap in gaps))
    if (region := observations.region) is not None:
        is_box = region == Region.box(*region.bounds)
        draft.update("catalog.region", region.bounds if is_box else mapping(region.outline))
    if asked.backtest is not None:
        _fill_backtest(draft, observations, later)
    if asked.forecast is not None:
        _, choices = resolve_forecast(asked.forecast, observations, draft.job.model)
        draft.fill(choices)
    return Resolved(draft.job, catalog, observations, later, asked, tuple(draft.choices.values()), failures)


def after_failure(resolved: Resolved, cause: str) -> Resolved | None:
    """The same job with the next simpler model, since its fit has failed; None if it leaves no room for one."""
    if not has_a_simpler_model(resolved.asked, resolved.job, len(resolved.failures)):
        return None
    return resolve_on(resolved.asked, resolved.catalog, (*resolved.failures, cause))


def resolve_forecast(
    asked: ForecastTable, observations: Observations, model: ModelTable
) -> tuple[ForecastTable, list[Choice]]:
    """Also for a fit that is already made. It gives the whole table, and what was chosen in it."""
    stated = {f"forecast.{key}" for key in asked.model_fields_set if getattr(asked, key) is not None}
    choices = [each for each in choose_forecast(asked, model.seen(observations), model) if each.key not in stated]
    table = asked.model_copy(update={each.key.removeprefix("forecast."): each.value for each in choices})
    check_forecast(table, observations, model, "forecast")
    return table, choices


def read_events(job: Job, events: object = None) -> Catalog:
    """All of them at the job's depths, with magnitudes adjusted as it says."""
    table = job.catalog
    if events is None and not table.path:
        raise InputError('catalog.path is missing. Add a [catalog] table with path = "FILE".')
    options = table.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
    if isinstance(table.mainshock, str) and table.time_unit is None:
        options["extra"] = ["id"]
    catalog = job.model.read(list(table.path) if events is None else events, options)
    if (line := table.adjust_magnitudes) is not None:
        catalog = replace(catalog, magnitude=np.round(line.slope * catalog.magnitude + line.intercept, 9))
    return within_depths(catalog, table.min_depth, table.max_depth)


def region_of(given: Sequence[float] | Path | dict[str, object] | None) -> Region | None:
    """The region of a job's `region` key: a box, a GeoJSON file, or GeoJSON itself."""
    if given is None:
        return None
    if isinstance(given, Path):
        return Region.read(given)
    return Region.from_geojson(given, "catalog.region") if isinstance(given, dict) else Region.box(*given)


class _Draft:
    """A job while it is being filled in."""

    def __init__(self, asked: Job) -> None:
        self.asked = self.job = asked
        self.choices: dict[str, Choice] = {}

    def fill(self, choices: Iterable[Choice]) -> None:
        """Those for keys that are neither stated nor chosen yet."""
        for choice in choices:
            if choice.key not in self.choices and not self.asked.states(choice.key):
                self.overrule([choice])

    def overrule(self, choices: Iterable[Choice]) -> None:
        for choice in choices:
            self.choices[choice.key] = choice
            if not choice.is_implied:
                self.update(choice.key, choice.value)

    def update(self, key: str, value: object) -> None:
        """Without a record."""
        name, _, field = key.partition(".")
        table = getattr(self.job, name)
        if key == "model.name":
            table = table_of(value)(name=str(value))
        elif field:
            table = table | {field: value} if isinstance(table, dict) else table.model_copy(update={field: value})
        else:
            table = value
        self.job = self.job.model_copy(update={name: table})

    @property
    def limits(self) -> Limits:
        table = self.job.catalog
        region = region_of(table.region)
        return Limits(table.min_magnitude, table.magnitude_step, region, table.history_start, table.start, table.end)


def _adopt_from_the_file(draft: _Draft, catalog: Catalog) -> None:
    if catalog.origin == NOWHERE and draft.asked.shaking is not None:
        raise InputError("[shaking] needs the events' place on the Earth. Set catalog.origin = [longitude, latitude].")
    if catalog.origin is not None:
        draft.fill([Choice("catalog.origin", catalog.origin, "of the local coordinates; set it to the wellhead's")])
    if catalog.time_unit != draft.job.catalog.time_unit:
        draft.fill([Choice("catalog.time_unit", catalog.time_unit, "as the header says")])
        try:
            draft.job.with_checked_times()
        except ValueError as error:
            raise InputError(f"the catalog's times count {catalog.time_unit}: {error}") from None


def _select_events(draft: _Draft, catalog: Catalog) -> Observations:
    asked = draft.asked
    if not asked.model.is_of_one_sequence:
        # A job that lists periods of higher completeness allows for them itself.
        may_start_later = not getattr(asked.model, "completeness", ())
        may_start_later &= asked.catalog.injection is None  # its b-value changes without any change of the network
        request, learner = _least_request(asked), asked.model if asked.catalog.injection is None else None
        draft.fill(choose_events(catalog, draft.limits, request, learner, may_start_later=may_start_later))
    model, observations = asked.model.select(catalog, draft.limits, asked.catalog.mainshock)
    if model is not asked.model:
        draft.update("model", model)
    if model.is_of_one_sequence:
        draft.fill(_facts_of_sequence(observations, asked))
        draft.update("catalog.mainshock", observations.start)
    else:
        is_of_a_site = observations.is_of_a_site or asked.catalog.injection is not None
        if is_of_a_site and observations.region is not None and asked.catalog.region is None:
            observations = replace(observations, region=region_of_a_site(observations.events))
        draft.fill(_facts_of_region(observations, asked))
    draft.fill([Choice("catalog.end", observations.end, "just after the last event; set it if all was quiet since")])
    if not math.isnan(observations.min_magnitude):
        draft.update("catalog.min_magnitude", observations.min_magnitude)  # on the grid of the magnitudes
    draft.update("catalog.magnitude_step", observations.magnitude_step)
    draft.update("catalog.start", observations.start)
    return observations


def _with_surroundings(observations: Observations, catalog: Catalog, job: Job) -> Observations:
    if not job.model.triggered_from_outside:
        return observations
    return replace(observations, surroundings=events_around(catalog, observations, job.catalog.history_start))


def _least_request(job: Job) -> Request | None:
    tables = {"forecast.magnitudes": job.forecast, "backtest.magnitudes": job.backtest}
    requests = [Request(key, min(table.magnitudes)) for key, table in tables.items() if table and table.magnitudes]
    return min(requests, key=lambda each: each.magnitude, default=None)


def _facts_of_region(observations: Observations, asked: Job) -> Iterator[Choice]:
    if not math.isnan(observations.min_magnitude):
        yield Choice("catalog.magnitude_step", observations.magnitude_step, "as the magnitudes are written")
    reason = "the first event" if asked.catalog.history_start is None else "as history_start"
    yield Choice("catalog.start", observations.start, reason)
    if observations.region is not None:
        yield Choice("catalog.region", observations.region.bounds, "a box around the events")


def _facts_of_sequence(observations: Observations, asked: Job) -> Iterator[Choice]:
    magnitude = observations.events.magnitude[observations.time == 0].max()
    yield Choice("catalog.mainshock", observations.start, f"the M {magnitude:g}, whose sequence is the most active")
    # In a backtest after mainshocks, each sequence has a threshold of its own.
    is_implied = asked.backtest is not None and asked.backtest.mainshocks is not None
    reason = "smaller events are forecast by extrapolation"
    yield Choice("catalog.min_magnitude", observations.min_magnitude, reason, is_implied)
    yield Choice("catalog.magnitude_step", observations.magnitude_step, "as they are written", is_implied=True)


def _test_events(
    draft: _Draft, catalog: Catalog, fitted: Observations, gaps: list[Gap]
) -> tuple[Observations, list[Gap]]:
    """The observations as far as the tests run, and all their gaps."""
    draft.overrule(list(ends_within_the_file(draft.job, catalog, fitted)))
    model, limits = draft.job.model, draft.limits._replace(end=max(test.end for test in draft.job.tests.values()))
    # A sequence's own area follows from its mainshock and its zone.
    limits = limits if model.is_of_one_sequence else limits._replace(region=fitted.region)
    _, later = model.select(catalog, limits, draft.asked.catalog.mainshock)
    if fitted.region is None:
        later = replace(later, region=None)
    if fitted.injection is not None:
        check_covers(fitted.injection, later.end, "the test does", "or end the test earlier")
        later = replace(later, injection=fitted.injection)
    if draft.asked.catalog.gaps is None:
        gaps = with_gaps_of_tests(gaps, catalog, later, fitted.issue_time)
    draft.overrule(list(ends_before_gaps(draft.job, gaps, fitted)))
    check_windows(draft.job, fitted, gaps)
    return later.with_gaps(gaps).until(max(test.end for test in draft.job.tests.values())), gaps


def _fill_backtest(draft: _Draft, observations: Observations, later: Observations) -> None:
    """A backtest scores only magnitudes that the catalog records."""
    model, threshold = draft.job.model, observations.min_magnitude
    if model.is_of_one_sequence:
        magnitudes = threshold, *(each for each in SEQUENCE_MAGNITUDES if each > threshold)
        draft.fill([Choice("backtest.magnitudes", magnitudes, "those that the catalog records")])
    elif not math.isnan(threshold):
        draft.fill([Choice("backtest.magnitudes", usual_magnitudes(observations, model), "as for a forecast")])
    if observations.region is not None:
        draft.fill([Choice("backtest.cell", usual_cell(observations, model), "as for a forecast")])
    table = draft.job.backtest
    assert table is not None
    check_forecast(table.forecast(), observations, model, "backtest")
    check_kept_maps(draft.job, observations)
    if model.is_of_one_sequence and table.magnitudes:
        least = float(later.whole.magnitude.min()) if table.mainshocks and later.whole else threshold
        if table.magnitudes[0] < least - 1e-9:
            raise InputError(
                f"backtest.magnitudes has {table.magnitudes[0]:g}, below the catalog's {least:g}. Raise it."
            )
