"""One sequence, cut from a catalog."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.mainshocks import days_after, zone_radius
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.sphere import within
from ensemble.models.aftershocks.kernels.plane import project
from ensemble.models.aftershocks.kernels.records import BRANCHING_DAYS, WORLD_THRESHOLD, Events

BACKGROUND_DAYS = 20 * 365.25
QUIET_DAYS = 30.0
"""The last days before a mainshock may belong to its sequence, and say nothing of the background."""
USUAL_DEPTH = 12.0
"""Km, for an event that has none."""
_MOST_BACKGROUND_EVENTS = 200
_LARGEST_AREA_KM = 1500.0


def rupture_length(magnitude: float) -> float:
    """Km, below the surface (Wells and Coppersmith, 1994)."""
    return 10 ** (-2.44 + 0.59 * magnitude)


def location_error(threshold: float) -> float:
    """Km, as a first guess: a network that records smaller events also locates them better."""
    return 10 * 10 ** (0.5 * min(0.0, threshold - WORLD_THRESHOLD))


def area_radius(magnitude: float, threshold: float) -> float:
    """Km round the epicentre, within which the sequence is modelled."""
    length = max(zone_radius(magnitude), rupture_length(magnitude))
    return round(min(1.5 * length + 20 + 3 * location_error(threshold), _LARGEST_AREA_KM), 1)


@dataclass(frozen=True, eq=False)
class SequenceSource:
    """A catalog whose events all have epicentres and rounded magnitudes, ready to be cut many times."""

    catalog: Catalog

    @cached_property
    def days(self) -> Floats:
        return np.asarray(days_after(self.catalog, self.catalog.time[0]), float)

    @cached_property
    def _epicentres(self) -> tuple[Floats, Floats]:
        return _plain(self.catalog.longitude), _plain(self.catalog.latitude)

    def near(self, row: int, radius: float, start: float, stop: float, least: float) -> Ints:
        """The other events within so many km of the one in `row`, so many days after it, from this magnitude up."""
        first, last = np.searchsorted(self.days, self.days[row] + np.array([start, stop]))
        longitude, latitude = self._epicentres
        inside = within(longitude[first:last], latitude[first:last], longitude[row], latitude[row], float(radius))
        rows = first + np.flatnonzero(inside)
        return rows[(rows != row) & (self.catalog.magnitude[rows] >= least - 1e-9)]

    def source_rows(self, row: int, threshold: float, radius: float, duration: float) -> Ints:
        """Where the events of `events` stand in the catalog."""
        rows, time = self._around(row, threshold, radius, duration)
        return rows[_may_trigger(time, duration)]

    def _around(self, row: int, threshold: float, radius: float, duration: float) -> tuple[Ints, Floats]:
        """Rows, and their days after the mainshock."""
        rows = self.near(row, radius, -BACKGROUND_DAYS, duration + 1, threshold)
        return rows, np.asarray(days_after(self.catalog.take(rows), self.catalog.time[row]), float)

    def events(
        self,
        row: int,
        *,
        threshold: float,
        step: float,
        radius: float,
        duration: float,
        recorded_until: float,
        interior_gaps: Floats | None = None,
    ) -> Events:
        """The sequence of the mainshock in this row, until `duration` days after it."""
        catalog, (rows, time) = self.catalog, self._around(row, threshold, radius, duration)
        x, y = project(catalog.longitude[rows], catalog.latitude[rows], catalog.longitude[row], catalog.latitude[row])
        sources = _may_trigger(time, duration)
        # One event from each week, so that an old sequence does not pass for background.
        _, of_each_week = np.unique(time[time < -QUIET_DAYS] // 7, return_index=True)
        background = of_each_week[-_MOST_BACKGROUND_EVENTS:]
        return Events(
            time=time[sources],
            x=x[sources],
            y=y[sources],
            magnitude=_plain(catalog.magnitude[rows][sources]),
            mainshock=float(catalog.magnitude[row]),
            threshold=float(threshold),
            step=float(step),
            radius=float(radius),
            duration=float(duration),
            recorded_until=float(min(recorded_until, duration)),
            interior_gaps=np.empty((0, 2)) if interior_gaps is None else _plain(interior_gaps),
            background_x=x[background],
            background_y=y[background],
            background_width=1.5 * location_error(threshold) + radius / 20,
        )


def _may_trigger(time: Floats, duration: float) -> Bools:
    return (time > -BRANCHING_DAYS) & (time < duration)


def _plain(values: Floats) -> Floats:
    """Of the one type that the kernels are compiled for."""
    return np.array(values, dtype=float, order="C")
