"""Depths for simulated events that have none: those of the known events that they lie near, or follow."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.catalog.region import KM_PER_DEGREE, Grid, Region
from ensemble.kernels.jit import Bools, Floats
from ensemble.kernels.sphere import positions
from ensemble.shaking.known_events import KnownEvents, aftershock_density
from ensemble.shaking.places import cell_centres

USUAL_DEPTH = 10.0
"""Km, if the catalog has no depths."""
_CELLS = 64  # along the region's longer side
_NEIGHBOURS = 16
_PARENTS = 128


@dataclass(frozen=True, eq=False)
class DepthPools:
    grid: Grid
    pools: Floats
    """(2, cell, member): equally likely depths of a background event, and of an aftershock."""
    known: bool

    @classmethod
    def of(cls, events: KnownEvents, region: Region, days: float) -> Self:
        """For a forecast of so many days."""
        from scipy.spatial import KDTree

        grid = region.divided(_CELLS)
        events = events.where(np.isfinite(events.depth))
        if not len(events.depth):
            return cls(grid, np.full((2, grid.shape[0] * grid.shape[1], 1), USUAL_DEPTH), known=False)
        centres, xyz = positions(*cell_centres(grid)), positions(events.longitude, events.latitude)
        count = min(_NEIGHBOURS, len(events.depth))
        distance, nearest = KDTree(xyz.T).query(centres.T, list(range(1, count + 1)))
        cell_size = (grid.north[1] - grid.north[0]) * KM_PER_DEGREE
        # An aftershock follows a known event, or else a future one like those nearby: each by its events per km^2.
        steady = days / max(days, events.age.max()) / (math.pi * (distance[:, -1:] ** 2 + cell_size * cell_size))
        aftershocks = events.expected_aftershocks(0.0, days)
        parents = np.argsort(-aftershocks, kind="stable")[:_PARENTS]
        spread = np.maximum(events.spread[parents], cell_size / 2)
        squared = ((centres[:, :, None] - xyz[:, None, parents]) ** 2).sum(axis=0)
        triggered = aftershocks[parents] * aftershock_density(squared, spread)

        candidates = np.hstack([nearest, np.broadcast_to(parents, triggered.shape)])
        cumulative = np.cumsum(np.hstack([np.broadcast_to(steady, nearest.shape), triggered]), axis=1)
        shares = cumulative / cumulative[:, -1:]
        picks = np.column_stack([(shares < (n + 0.5) / count).sum(axis=1) for n in range(count)])
        return cls(grid, events.depth[np.array([nearest, np.take_along_axis(candidates, picks, axis=1)])], known=True)

    def draw(self, longitude: Floats, latitude: Floats, is_aftershock: Bools, uniform: Floats) -> Floats:
        member = (uniform * self.pools.shape[2]).astype(np.int64)
        return self.pools[is_aftershock.astype(np.int64), self.grid.locate(longitude, latitude), member]
