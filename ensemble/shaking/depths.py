"""Depths for simulated events that have none: those of the nearest events of the catalog."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from ensemble.catalog.region import Grid, Region
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions

USUAL_DEPTH = 10.0
"""Km, if the catalog has no depths."""
_CELLS = 64  # along the region's longer side
_NEIGHBOURS = 16


@dataclass(frozen=True, eq=False)
class DepthPools:
    grid: Grid
    pools: Floats
    """(cell, neighbour)"""
    known: bool

    @classmethod
    def of(cls, observed: xr.Dataset, region: Region) -> Self:
        from scipy.spatial import KDTree

        grid = region.divided(_CELLS)
        longitude, latitude, depth = (observed[name].to_numpy() for name in ("longitude", "latitude", "depth"))
        usable = np.isfinite(longitude + latitude + depth)
        if not usable.any():
            return cls(grid, np.full((grid.shape[0] * grid.shape[1], 1), USUAL_DEPTH), known=False)
        east, north = np.meshgrid(grid.centres["longitude"], grid.centres["latitude"])
        tree = KDTree(positions(longitude[usable], latitude[usable]).T)
        ranks = list(range(1, min(_NEIGHBOURS, int(usable.sum())) + 1))
        _, nearest = tree.query(positions(east.ravel(), north.ravel()).T, ranks)
        return cls(grid, depth[usable][nearest], known=True)

    def draw(self, longitude: Floats, latitude: Floats, uniform: Floats) -> Floats:
        return self.pools[self.grid.locate(longitude, latitude), (uniform * self.pools.shape[1]).astype(np.int64)]
