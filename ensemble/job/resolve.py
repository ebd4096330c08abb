"""Reading a job's catalog, and filling in what the job leaves open."""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from shapely.geometry import mapping

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Limits, Moment, Observations, show
from ensemble.catalog.options import ReadOptions
from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.job.completeness import with_doubt_of_completeness
from ensemble.job.gaps import with_job_gaps
from ensemble.job.tables import GapTable, Job
from ensemble.models.table import ModelTable
from ensemble.stages.settings import BacktestTable, ForecastTable, sequence_cell
from ensemble.store.identity import LATER_STAGES, RootAttrs, root_attrs
from ensemble.store.place import Place

_MOST_CELLS = 2_000_000
_SEQUENCE_LEVELS = 3.0, 4.0, 5.0, 6.0, 7.0
_LOWEST_EXTRAPOLATED = 1.0


@dataclass(frozen=True, eq=False)
class Resolved:
    """A job with nothing left to choose, and its data."""

    job: Job
    catalog: Catalog
    """As it was read."""
    observations: Observations
    later: Observations
    """The observations, continued as far as the job tests the model."""
    asked: Job
    """Before anything was chosen."""

    def attrs(self) -> RootAttrs:
        """For the root of the store."""
        skipped = {reason: len(rows) for reason, rows in self.catalog.skipped.items()}
        return {
            "job": self.job.model_dump(mode="json", exclude_none=True),
            "catalog_checksum": self.later.checksum(),
            "stage_checksums": dict(self._stage_checksums()),
            "source_checksums": dict(self._sources()),
            "events_read": len(self.catalog),
            "rows_skipped": skipped,
            "events_left_out": dict(self.observations.left_out),
        }

    def _stage_checksums(self) -> Iterator[tuple[str, str]]:
        """Of the events that each stage reads."""
        yield "fit", self.observations.checksum()
        for stage, test in (("score", self.job.score), ("backtest", self.job.backtest)):
            if test is not None:
                yield (
                    stage,
                    self.later.until(test.end).checksum() + (self._open_choices() if stage == "backtest" else ""),
                )

    def _open_choices(self) -> str:
        """What each sequence of a backtest chooses for itself, although the stored job has a value for it."""
        if not (self.job.backtest and self.job.backtest.mainshocks and self.job.model.is_of_one_sequence):
            return ""
        open_keys = [key for table in (self.asked.catalog, self.asked.model) for key, value in table if value is None]
        return "".join(f" {key}" for key in open_keys if key in ("min_magnitude", "magnitude_step", "regime"))

    def _sources(self) -> Iterator[tuple[str, str]]:
        """The job holds only the names of the stores that it starts from. These say what was in them."""
        for key, path in paths_in(self.job.model_dump(include={"model", "fit"})):
            if key.endswith((".store", ".start_from")):
                with suppress(InputError):  # whoever reads it says what is wrong
                    yield key, _checksum_of_fit(root_attrs(Place(path), ""))


def _checksum_of_fit(attrs: RootAttrs) -> str:
    """It stays the same when that store gains a stage."""
    job = attrs["job"] | {"catalog": attrs["job"]["catalog"] | {"path": None}}
    events = attrs["catalog_checksum"]
    if "stage_checksums" in attrs:
        job = {table: keys for table, keys in job.items() if table not in LATER_STAGES}
        events = attrs["stage_checksums"]["fit"]
    return hashlib.sha256(json.dumps([job | {"forecast": None}, events], sort_keys=True).encode()).hexdigest()


def paths_in(table: object, key: str = "") -> Iterator[tuple[str, Path]]:
    """The files that a dumped table names, by dotted key."""
    if isinstance(table, Path):
        yield key, table
    for name, value in table.items() if isinstance(table, dict) else ():
        yield from paths_in(value, f"{key}.{name}" if key else name)


def resolve(job: Job, events: object = None) -> Resolved:
    """`events` stands in for the job's files: anything that `read_catalog` takes."""
    return resolve_on(job, read_events(job, events))


def resolve_on(job: Job, catalog: Catalog) -> Resolved:
    """With the events already read."""
    table = job.catalog
    limits = Limits(
        table.min_magnitude, table.magnitude_step, region_of(table.region), table.history_start, table.start, table.end
    )
    asked, is_sequence = job, job.model.is_of_one_sequence
    model, observations = job.model.select(catalog, limits, table.mainshock)
    job = job.model_copy(update={"model": model})
    region, sized = observations.region, not math.isnan(observations.min_magnitude)
    chosen: dict[str, Any] = {
        "min_magnitude": observations.min_magnitude if sized else None,
        "magnitude_step": observations.magnitude_step,
        "history_start": table.history_start,
        "start": observations.start,
        "end": observations.end,
    }
    observations, gaps = with_job_gaps(observations, catalog, job)
    if not observations.targets:
        raise InputError("catalog.gaps leaves no events to fit. Shorten the gaps, or set an earlier start.")
    if sized and table.min_magnitude is None and not is_sequence and not getattr(model, "incompleteness", False):
        observations = with_doubt_of_completeness(observations, catalog)
    later = observations
    if ends := [test.end for test in (job.score, job.backtest) if test is not None]:
        # A sequence's own area follows from its mainshock and its zone.
        limits = Limits(**chosen | {"end": max(ends)}, region=limits.region if is_sequence else region)
        _, later = model.select(catalog, limits, table.mainshock)
        later = (later if region else replace(later, region=None)).with_gaps(gaps)
        if job.score is not None:
            _check_quiet_is_known(catalog, observations, later, job.score.end)
    if is_sequence:
        chosen["mainshock"] = observations.start
    if gaps:
        chosen["gaps"] = tuple(GapTable(start=gap.start, end=gap.end) for gap in gaps)
    if region is not None:
        chosen["region"] = region.bounds if region == Region.box(*region.bounds) else mapping(region.outline)
    if job.backtest is not None:
        if (
            days_in(job.backtest.horizon)
            > observations.days(job.backtest.end) - observations.days(observations.issue_time) + 1e-9
        ):
            raise InputError(
                f"[backtest]: not one horizon of {job.backtest.horizon} fits before its end. Set a later end."
            )
        levels = resolve_forecast(job.backtest.forecast(), observations, model, "backtest").magnitudes
        if is_sequence:
            levels = _recorded_levels(job.backtest, observations, later)
        job = job.model_copy(update={"backtest": job.backtest.model_copy(update={"magnitudes": levels})})
    forecast = job.forecast and resolve_forecast(job.forecast, observations, model)
    job = job.model_copy(update={"catalog": table.model_copy(update=chosen), "forecast": forecast})
    return Resolved(job, catalog, observations, later, asked)


def _check_quiet_is_known(catalog: Catalog, fitted: Observations, later: Observations, end: Moment) -> None:
    """A test window without events counts as quiet only if the file goes on after it."""
    if len(later.until(end).events) == len(fitted.events) and not (catalog.time >= end).any():
        raise InputError(
            f"[score]: no selected event lies between catalog.end = {show(fitted.issue_time)} and {show(end)}, and "
            "none of any kind follows. So a quiet time cannot be told from the end of the file. Set an earlier end, "
            "or remove [score]."
        )


def read_events(job: Job, events: object = None) -> Catalog:
    """All of them, with magnitudes adjusted as the job says."""
    table = job.catalog
    if events is None and not table.path:
        raise InputError('catalog.path is missing. Add a [catalog] table with path = "FILE".')
    options = table.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
    if isinstance(table.mainshock, str) and table.time_unit is None:
        options["extra"] = ["id"]
    catalog = job.model.read(list(table.path) if events is None else events, options)
    if (line := table.adjust_magnitudes) is not None:
        catalog = replace(catalog, magnitude=np.round(line.slope * catalog.magnitude + line.intercept, 9))
    return catalog


def region_of(given: Sequence[float] | Path | dict[str, object] | None) -> Region | None:
    """The region of a job's `region` key: a box, a GeoJSON file, or GeoJSON itself."""
    if given is None:
        return None
    if isinstance(given, Path):
        return Region.read(given)
    return Region.from_geojson(given, "catalog.region") if isinstance(given, dict) else Region.box(*given)


def _recorded_levels(table: BacktestTable, observations: Observations, later: Observations) -> tuple[float, ...]:
    """A backtest scores only magnitudes that the catalog records."""
    threshold = observations.min_magnitude
    least = float(later.whole.magnitude.min()) if table.mainshocks and later.whole else threshold
    if table.magnitudes and table.magnitudes[0] < least - 1e-9:
        raise InputError(f"backtest.magnitudes has {table.magnitudes[0]:g}, below the catalog's {least:g}. Raise it.")
    return table.magnitudes or (threshold, *(each for each in _SEQUENCE_LEVELS if each > threshold))


def _for_a_sequence(table: ForecastTable, region: Region) -> ForecastTable:
    defaults = {"magnitudes": table.magnitudes or _SEQUENCE_LEVELS}
    return table.model_copy(
        update=defaults | ({} if "cell" in table.model_fields_set else {"cell": sequence_cell(region)})
    )


def resolve_forecast(
    table: ForecastTable, observations: Observations, model: ModelTable, name: str = "forecast"
) -> ForecastTable:
    """With its magnitudes chosen, if they were not; and checked against the observations."""
    threshold, region = observations.min_magnitude, observations.region
    if model.is_of_one_sequence and region is not None:
        table, threshold = _for_a_sequence(table, region), min(threshold, _LOWEST_EXTRAPOLATED)
    if region is not None:
        west, east, south, north = region.bounds
        cells = (east - west) * (north - south) / table.cell**2
        if cells > _MOST_CELLS:
            raise InputError(
                f"{name}.cell = {table.cell:g} cuts the region into {cells:,.0f} cells, and the limit is "
                f"{_MOST_CELLS:,}. Choose larger cells."
            )
    if math.isnan(threshold):
        if table.magnitudes:
            raise InputError(f"{name}.magnitudes is set, but the catalog has no magnitudes. Remove it.")
        return table
    if table.magnitudes is None:
        top = max(7.0, threshold + 1)
        whole = np.arange(math.floor(threshold) + 1.0, top + 0.5).tolist()
        return table.model_copy(update={"magnitudes": (threshold, *whole)})
    limit = "min_magnitude" if threshold == observations.min_magnitude else "M"
    if table.magnitudes[0] < threshold - observations.magnitude_step + 1e-9 * bool(observations.magnitude_step):
        raise InputError(
            f"{name}.magnitudes has {table.magnitudes[0]:g}, below {limit} = {threshold:g}, where the "
            "model says nothing. Remove it, or lower min_magnitude."
        )
    return table
