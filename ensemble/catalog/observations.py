"""The part of a catalog that a model sees."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.catalog import Catalog, TimeUnit
from ensemble.catalog.injection import Injection
from ensemble.catalog.magnitudes import detect_step, on_grid, round_magnitudes
from ensemble.catalog.region import Region
from ensemble.errors import InputError, SettingError

YEAR = 365.25
DAYS_PER: Mapping[TimeUnit, float] = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "years": YEAR,
}
Timestamp = np.datetime64 | float
"""A time as the catalog gives it: a date, or a plain number in its `time_unit`."""


def as_timedelta(days: Any) -> Any:
    """To the nearest microsecond, of a number or an array."""
    return np.rint(np.multiply(days, 86400e6)).astype("timedelta64[us]")


class Gap(NamedTuple):
    """A time in which the catalog recorded nothing, whatever happened."""

    start: Timestamp
    end: Timestamp


@dataclass(frozen=True, eq=False)
class Observations:
    """Events in a region, at or above a threshold and before `end`. Those from `start` on are the targets."""

    events: Catalog
    start: Timestamp
    end: Timestamp
    min_magnitude: float
    """NaN for a catalog without magnitudes."""
    magnitude_step: float
    region: Region | None
    """None for a catalog without coordinates."""
    left_out: Mapping[str, int] = field(default_factory=dict)
    gaps: tuple[Gap, ...] = ()
    """Oldest first. If the catalog stopped before the issue time, the last gap runs from `end` to that."""
    doubts: tuple[str, ...] = ()
    """Warnings about the catalog."""
    whole: Catalog | None = None
    """For a model that also looks beyond its region: the file's located events before the issue time."""
    surroundings: Catalog | None = None
    """For a model that is `triggered_from_outside`: the events around the region."""
    injection: Injection | None = None
    """It goes on after `end`, as the plan."""

    def days(self, instant: Any) -> Any:
        """Days since `start`: the clock of every model."""
        if self.events.time_unit is None:
            return (instant - self.start) / np.timedelta64(1, "D")
        return (instant - self.start) * DAYS_PER[self.events.time_unit]

    def timestamp(self, days: Any) -> Any:
        """The inverse of `days`."""
        if self.events.time_unit is None:
            return self.start + as_timedelta(days)
        return self.start + days / DAYS_PER[self.events.time_unit]

    @cached_property
    def time(self) -> NDArray[np.float64]:
        """Of each event, in days since `start`. `events.time` has them as the catalog does."""
        return np.asarray(self.days(self.events.time), dtype=np.float64)

    @cached_property
    def duration(self) -> float:
        return float(self.days(self.end))

    @cached_property
    def excess(self) -> NDArray[np.float64]:
        """Magnitudes above the threshold."""
        return self.events.magnitude - self.min_magnitude

    @cached_property
    def first_target(self) -> int:
        return int(np.searchsorted(self.time, 0.0))

    @property
    def targets(self) -> int:
        return len(self.events) - self.first_target

    @property
    def is_of_a_site(self) -> bool:
        """Whether the events are those of a well or a mine, whose lengths are far below a region's."""
        return self.injection is not None or self.events.origin is not None

    @property
    def time_units(self) -> str:
        """The `units` of a stored time."""
        return self.events.time_unit[:-1] if self.events.time_unit else "UTC"

    @property
    def second(self) -> Any:
        """As a length of time on the catalog's clock."""
        return _second(self.events)

    @property
    def issue_time(self) -> Timestamp:
        """Where forecasts begin."""
        return max(self.end, self.gaps[-1].end) if self.gaps else self.end

    @property
    def lead(self) -> float:
        """The days from `end` to the issue time. Their events are unknown, and forecasts simulate them."""
        return float(self.days(self.issue_time)) - self.duration

    @cached_property
    def interior_gaps(self) -> NDArray[np.float64]:
        """The gaps before `end`, as rows of their first and last day."""
        days = [(self.days(gap.start), self.days(gap.end)) for gap in self.gaps if gap.start < self.end]
        return np.array(days, float).reshape(-1, 2)

    def observed_days(self, days: NDArray[np.float64]) -> NDArray[np.float64]:
        """Days since `start`, less those in holes."""
        observed = days
        for first, last in self.interior_gaps.tolist():
            observed = observed - (np.clip(days, first, last) - np.clip(0.0, first, last))
        return observed

    def with_gaps(self, gaps: Sequence[Gap]) -> Self:
        """For observations that have none yet, and that end at the issue time. Events in a gap are left out."""
        gaps = [Gap(gap.start, min(gap.end, self.end)) for gap in gaps if gap.start < self.end]
        if not gaps:
            return self
        recorded = np.ones(len(self.events), bool)
        for gap in gaps:
            recorded &= (self.events.time < gap.start) | (self.events.time >= gap.end)
        left_out = self.left_out if recorded.all() else {**self.left_out, "in a gap": int((~recorded).sum())}
        end = gaps[-1].start if gaps[-1].end == self.end else self.end
        return replace(self, events=self.events.take(recorded), end=end, left_out=left_out, gaps=tuple(gaps))

    def until(self, end: Timestamp) -> Self:
        """What was known at an earlier time."""

        def before(events: Catalog) -> Catalog:
            return events.take(slice(int(np.searchsorted(events.time, end))))

        whole, around = (each and before(each) for each in (self.whole, self.surroundings))
        known = replace(self, events=before(self.events), whole=whole, surroundings=around or None, end=end, gaps=())
        return known.with_gaps(self.gaps)

    def checksum(self) -> str:
        digest = hashlib.sha256()
        for events in (self.events, *filter(None, (self.whole, self.surroundings))):
            for column in (events.time, events.longitude, events.latitude, events.depth, events.magnitude):
                digest.update(np.where(np.isnan(column), np.zeros_like(column), column).tobytes())
            for name in sorted(events.extra):
                digest.update(repr(events.extra[name].tolist()).encode())
        return digest.hexdigest()


class Limits(NamedTuple):
    """What a job says of the events to select. None leaves none out."""

    min_magnitude: float | None = None
    magnitude_step: float | None = None
    region: Region | None = None
    history_start: Timestamp | None = None
    start: Timestamp | None = None
    end: Timestamp | None = None


def select(
    catalog: Catalog,
    *,
    min_magnitude: float | None = None,
    magnitude_step: float | None = None,
    region: Region | None = None,
    history_start: Timestamp | None = None,
    start: Timestamp | None = None,
    end: Timestamp | None = None,
) -> Observations:
    """Cut a catalog down to what a model is fitted to. A limit that is not given holds all events before `end`."""
    read, left_out = len(catalog), {}
    if not read:
        raise InputError("the catalog holds no events. Check the file, and the filters of its download.")

    def keep(kept: NDArray[np.bool_], reason: str, remedy: str, *settings: str) -> None:
        nonlocal catalog
        if not kept.any():
            rest = "all" if len(catalog) == read else f"the {len(catalog):,} that pass the other limits"
            raise SettingError(
                f"no events are left to fit. {read:,} were read; {rest} are {reason}. {remedy}", *settings
            )
        if not kept.all():
            left_out[reason] = int((~kept).sum())
        catalog = catalog.take(kept)

    span = f"The catalog runs from {isoformat(catalog.time[0])} to {isoformat(catalog.time[-1])}"
    if end is not None:
        keep(catalog.time < end, f"at or after end = {isoformat(end)}", f"{span}; set a later end.")
    if history_start is not None:
        reason = f"before history_start = {isoformat(history_start)}"
        keep(catalog.time >= history_start, reason, f"{span}; set an earlier history_start.")
    if end is None:
        end = catalog.time[-1] + _second(catalog)

    placed = np.isfinite(catalog.longitude) & np.isfinite(catalog.latitude)
    if region is not None or placed.any():
        keep(placed, "without coordinates", "Remove region, or name the columns in [catalog.columns].", "columns")
    if region is not None:
        extent = ", ".join(f"{edge:g}" for edge in Region.around(catalog.longitude, catalog.latitude).bounds)
        remedy = f"They lie within [{extent}] (west, east, south, north); correct region."
        keep(region.contains(catalog.longitude, catalog.latitude), "outside the region", remedy)

    threshold, step = math.nan, magnitude_step or 0.0
    sized = np.isfinite(catalog.magnitude)
    if min_magnitude is not None or sized.any():
        keep(sized, "without a magnitude", "Name the magnitude column in [catalog.columns].", "columns")
        step = detect_step(catalog.magnitude) if magnitude_step is None else magnitude_step
        catalog = replace(catalog, magnitude=round_magnitudes(catalog.magnitude, step))
        threshold = float(catalog.magnitude.min()) if min_magnitude is None else min_magnitude
        threshold = on_grid(threshold, step)
        reason = f"below min_magnitude = {threshold:g}"
        remedy = f'The largest is {catalog.magnitude.max():g}. Lower min_magnitude, or set it to "auto".'
        keep(catalog.magnitude >= threshold, reason, remedy)

    if region is None and placed.any():
        region = Region.around(catalog.longitude, catalog.latitude)
    if start is None:
        start = catalog.time[0] if history_start is None else history_start
    if not (catalog.time >= start).any():
        raise InputError(
            f"no events are left to fit. The last of the {len(catalog):,} selected is at "
            f"{isoformat(catalog.time[-1])}, before start = {isoformat(start)}. Set an earlier start."
        )
    return Observations(catalog, start, end, threshold, step, region, left_out)


def _second(catalog: Catalog) -> Any:
    return 1 / 86400 / DAYS_PER[catalog.time_unit] if catalog.time_unit else np.timedelta64(1, "s")


def isoformat(instant: Timestamp) -> str:
    """A time as it would be written in a job."""
    if isinstance(instant, np.datetime64):
        return str(np.datetime_as_string(instant, unit="auto"))
    return f"{instant:.10g}"
