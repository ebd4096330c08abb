"""One sequence, cut from a catalog."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.mainshocks import days_after, zone_radius
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.models.aftershocks.kernels.plane import project
from ensemble.models.aftershocks.kernels.records import BRANCHING_DAYS, Events
from ensemble.models.aftershocks.kernels.survey import (
    BACKGROUND_DAYS,
    QUIET_DAYS,
    WORLD_THRESHOLD,
    Archive,
    depth_levels,
    rows_within,
)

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
    def archive(self) -> Archive:
        catalog = self.catalog
        return Archive(
            days=np.asarray(days_after(catalog, catalog.time[0]), float),
            xyz=positions(*map(_plain, (catalog.longitude, catalog.latitude))),
            depth_level=depth_levels(np.nan_to_num(catalog.depth, nan=USUAL_DEPTH)),
            magnitude=_plain(catalog.magnitude),
        )

    def events(
        self,
        row: int,
        *,
        threshold: float,
        step: float,
        radius: float,
        duration: float,
        last_news: float,
        interior_gaps: Floats | None = None,
    ) -> Events:
        """The sequence of the mainshock in this row, until `duration` days after it."""
        archive, catalog = self.archive, self.catalog
        window = np.searchsorted(archive.days, archive.days[row] + np.array([-BACKGROUND_DAYS, duration + 1]))
        rows = rows_within(archive, row, radius, *window.tolist())
        rows = rows[(rows != row) & (archive.magnitude[rows] >= threshold - 1e-9)]
        time = np.asarray(days_after(catalog.take(rows), catalog.time[row]), float)
        x, y = project(catalog.longitude[rows], catalog.latitude[rows], catalog.longitude[row], catalog.latitude[row])
        sources = (time > -BRANCHING_DAYS) & (time < duration)
        # One event from each week, so that an old sequence does not pass for background.
        _, of_each_week = np.unique(time[time < -QUIET_DAYS] // 7, return_index=True)
        background = of_each_week[-_MOST_BACKGROUND_EVENTS:]
        return Events(
            time=time[sources],
            x=x[sources],
            y=y[sources],
            magnitude=archive.magnitude[rows][sources],
            mainshock=float(archive.magnitude[row]),
            threshold=float(threshold),
            step=float(step),
            radius=float(radius),
            duration=float(duration),
            last_news=float(min(last_news, duration)),
            interior_gaps=np.empty((0, 2)) if interior_gaps is None else _plain(interior_gaps),
            background_x=x[background],
            background_y=y[background],
            background_width=1.5 * location_error(threshold) + radius / 20,
        )


def _plain(values: Floats) -> Floats:
    """Of the one type that the kernels are compiled for."""
    return np.array(values, dtype=float, order="C")
