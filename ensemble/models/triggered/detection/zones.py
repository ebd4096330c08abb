"""Boxes of time and place, each with its own detection curve."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.region import Grid
from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.models.triggered.detection.curve import SHARP, recorded_share

TIME, LONGITUDE, LATITUDE = range(3)
_TYPICAL_BRANCHING, _TYPICAL_ALPHA = 0.5, 1.5
_KNEE = 0.2  # magnitude units above a fitted completeness, within which a real network may still miss a few
Zone = tuple[Floats, Floats, float, float]
"""One row of each field."""


@dataclass(frozen=True, eq=False)
class DetectionZones:
    """They fill all time and space. By default there is one, which is complete."""

    lower: Floats = field(default_factory=lambda: np.full((1, 3), -np.inf))
    upper: Floats = field(default_factory=lambda: np.full((1, 3), np.inf))
    """Shaped (zone, TIME ...). A zone owns its lower edges. Longitudes continue those of the region."""
    delta_mc: Floats = field(default_factory=lambda: np.zeros(1))
    steepness: Floats = field(default_factory=lambda: np.full(1, SHARP))
    b_value: float = 1.0
    least_excess: float = 0.0
    """`share` is that of the events from so far above the threshold."""

    @classmethod
    def of_periods(cls, until: Floats, delta_mc: Floats) -> Self:
        """Up to each time, the catalog is cut so far above the threshold. After the last it is complete."""
        lower, upper = np.full((len(until) + 1, 3), -np.inf), np.full((len(until) + 1, 3), np.inf)
        lower[1:, TIME] = upper[:-1, TIME] = until
        return cls(lower, upper, np.append(delta_mc, 0.0), np.full(len(lower), SHARP))

    @classmethod
    def of_rows(cls, rows: Iterable[Zone], b_value: float = 1.0) -> Self:
        lower, upper, delta_mc, steepness = map(np.array, zip(*rows, strict=True))
        return cls(lower, upper, delta_mc, steepness, b_value)

    def rows(self) -> Iterator[Zone]:
        return zip(self.lower, self.upper, self.delta_mc, self.steepness, strict=True)

    @cached_property
    def share(self) -> Floats:
        """Of the events, those that each zone records."""
        return recorded_share(self.delta_mc - self.least_excess, self.steepness, self.b_value)

    @cached_property
    def gain(self) -> Floats:
        """The events that are missed have aftershocks too. They multiply the background, and the aftershocks of the
        recorded events, by so much (Sornette and Werner, 2005)."""
        by_productivity = max(self.b_value - _TYPICAL_ALPHA / LN10, 0.1)
        recorded = recorded_share(self.delta_mc, self.steepness * self.b_value / by_productivity, by_productivity)
        return 1 / (1 - _TYPICAL_BRANCHING * (1 - recorded))

    @cached_property
    def complete_from(self) -> Floats:
        """The height above the threshold from which each zone's magnitudes can be trusted."""
        return self.delta_mc + _KNEE * ((self.delta_mc > 0) & (self.steepness < SHARP))

    @cached_property
    def vary_by_place(self) -> bool:
        return bool(np.isfinite(self.lower[:, LONGITUDE:]).any())

    @cached_property
    def changes(self) -> Floats:
        """The times at which a zone begins."""
        return np.unique(self.lower[np.isfinite(self.lower[:, TIME]), TIME])

    def above(self, excess: float) -> Self:
        """For the events from so far above the threshold."""
        return replace(self, least_excess=excess)

    def locate(self, time: Floats, longitude: Floats, latitude: Floats) -> Ints:
        zone = np.zeros(len(time), np.int64)
        begun = self.lower[:, TIME] <= time.max(initial=-np.inf)
        for number in np.flatnonzero(begun & (self.upper[:, TIME] > time.min(initial=np.inf))).tolist():
            zone[self._within(number, TIME, time) & self.covers(number, longitude, latitude)] = number
        return zone

    def in_cells(self, time: float, grid: Grid) -> Ints:
        """The zone of each cell's centre."""
        longitude, latitude, _ = grid.point_masses(grid.coverage)
        return self.locate(np.full(len(longitude), time), longitude, latitude).reshape(grid.shape)

    def covers(self, zone: int, longitude: Floats, latitude: Floats) -> Bools:
        """Whether places lie in a zone's area."""
        return self._within(zone, LONGITUDE, longitude) & self._within(zone, LATITUDE, latitude)

    def areas(self, longitude: Floats, latitude: Floats) -> Iterator[Bools]:
        """For each zone, which of the places lie in its area."""
        return (self.covers(zone, longitude, latitude) for zone in range(len(self.lower)))

    def mean_over_time(self, start: float, stop: float, longitude: Floats, latitude: Floats) -> Floats:
        """At each place, the share recorded times the gain."""
        days = self.upper[:, TIME].clip(start, stop) - self.lower[:, TIME].clip(start, stop)
        pairs = zip(self.share * self.gain * days, self.areas(longitude, latitude), strict=True)
        parts = (part * inside for part, inside in pairs)
        return sum(parts, np.zeros(len(longitude))) / (stop - start)

    def mean_over_places(self, mass: Floats, time: Floats) -> Floats:
        """The share recorded at each time, of a density that has this mass in each zone's area."""
        starts = np.append(-np.inf, self.changes)[:, None]
        in_force = (self.lower[:, TIME] <= starts) & (starts < self.upper[:, TIME])
        return (in_force * mass * self.share).sum(axis=1)[np.searchsorted(self.changes, time, side="right")]

    def _within(self, zone: int, axis: int, values: Floats) -> Bools:
        return ~((values < self.lower[zone, axis]) | (values >= self.upper[zone, axis]))


COMPLETE = DetectionZones()
