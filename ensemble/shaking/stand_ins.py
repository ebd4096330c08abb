"""Weighted events that stand in for those which a forecast does not simulate: smaller ones, and those around it.

They are of the first generation, and give an expected number of exceedances. `exceedance.py` turns that into a chance.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.catalog.region import KM_PER_DEGREE, Grid
from ensemble.kernels.arrays import normal_quantiles
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.sphere import RADIUS, positions
from ensemble.shaking.equations import exp
from ensemble.shaking.magnitudes import MagnitudeLaw
from ensemble.shaking.surroundings import MissingRates, Raster

_CELLS_PER_DEGREE = 20
_PER_CELL = 2  # of a block's events in one period, on average, whose smaller companions are evaluated
_MOST_BLUR, _BLURRED_TOGETHER = 4.0, 20  # km, and events
_AROUND = 20_000  # stand-ins around the region, in each period


class Smaller(NamedTuple):
    like: Ints
    """The simulated event whose time, depth and kind it has."""
    longitude: Floats
    latitude: Floats
    magnitude: Floats
    weight: Floats


class SmallerEvents(NamedTuple):
    law: MagnitudeLaw
    grid: Grid
    blur: Floats
    """By cell, the km that they scatter about a simulated event, so that it takes few of those to fix their map."""

    @classmethod
    def of(cls, law: MagnitudeLaw, raster: Raster, counts: Floats) -> "SmallerEvents":
        """`counts` are the first-generation events of all catalogs, by cell."""
        density = raster.smoothed(counts, _MOST_BLUR) / math.prod(raster.cell_km)
        return cls(law, raster.grid, np.sqrt(1 / (math.pi * density / _BLURRED_TOGETHER + _MOST_BLUR**-2)))


class Around(NamedTuple):
    period: Ints
    longitude: Floats
    latitude: Floats
    is_aftershock: Bools
    magnitude: Floats
    weight: Floats
    """In one catalog."""


def smaller_events(
    period: Ints, longitude: Floats, latitude: Floats, about: SmallerEvents, rng: np.random.Generator
) -> Smaller:
    """Small events happen where and when larger ones do. Where those are dense, a sample of them is enough."""
    row, column = (np.floor(each * _CELLS_PER_DEGREE).astype(np.int64) for each in (latitude + 90, longitude % 360))
    cell = np.ravel_multi_index((period, row, column), (period.max(initial=0) + 1, *[361 * _CELLS_PER_DEGREE] * 2))
    _, cell_of, sizes = np.unique(cell, return_inverse=True, return_counts=True)
    stands_for = np.maximum(sizes[cell_of] / _PER_CELL, 1)
    sample = np.flatnonzero(rng.random(len(cell)) * stands_for < 1)
    edges = about.law.smaller_bins
    like, bins = sample.repeat(len(edges) - 1), np.tile(np.arange(len(edges) - 1), len(sample))
    magnitude, events = _in_bins(about.law, edges, bins, rng)
    degrees = about.blur[about.grid.locate(longitude[like], latitude[like])] / KM_PER_DEGREE
    north, east = degrees * normal_quantiles(rng.uniform(1e-4, 1 - 1e-4, 2 * len(like))).reshape(2, -1)
    x, y, _ = positions(longitude[like], latitude[like]) / RADIUS
    moved = longitude[like] + east / np.sqrt(x * x + y * y + 1e-4), (latitude[like] + north).clip(-90, 90)
    return Smaller(like, *moved, magnitude, events * stands_for[like])


def events_around(raster: Raster, rates: MissingRates, law: MagnitudeLaw, rng: np.random.Generator) -> Around:
    """An importance sample of cells and magnitudes: dense near the edge for small events, and where rates are high."""
    edges = law.all_bins
    inside = raster.within(raster.region)
    distance, _ = raster.nearest(inside)
    near_outside = raster.nearest(~inside)[0] <= math.hypot(*raster.cell_km) if not inside.all() else ~inside
    reach = np.maximum(exp(math.log(10) * 0.4 * (edges[1:, None] - 2.5)), raster.cell_km[0])  # 10 km at M 5
    squared = reach * reach + distance * distance
    importance = reach / (squared * np.sqrt(squared))

    parts = []
    for period, (outside, anywhere) in enumerate(zip(*rates, strict=True)):
        rate = outside * near_outside + anywhere
        if not rate.any():
            continue
        # Half of them go by the rate, and half evenly to the cells whose rate is not negligible.
        usual = rate[rate > 0].mean()
        chance = (importance * (rate + np.minimum(1000 * rate, usual))).ravel()
        cumulative = np.cumsum(chance)
        stride = cumulative[-1] / _AROUND
        chosen = np.searchsorted(cumulative, (np.arange(_AROUND) + rng.uniform(0.01, 0.99)) * stride)
        bins, cell = np.divmod(chosen, len(rate))
        longitude, latitude = _in_cells(raster, cell, rng)
        counted = anywhere[cell] + outside[cell] * ~raster.region.contains(longitude, latitude)
        magnitude, events = _in_bins(law, edges, bins, rng)
        is_aftershock = rng.random(_AROUND) * counted < anywhere[cell]
        weight = counted * events * stride / chance[chosen]
        columns = np.full(_AROUND, period), longitude, latitude, is_aftershock, magnitude, weight
        parts.append([each[weight > 0] for each in columns])
    none = np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0), np.empty(0)
    return Around._make(np.concatenate(each) for each in zip(none, *parts, strict=True))


def _in_bins(law: MagnitudeLaw, edges: Floats, bins: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A magnitude in each of these bins, and the events that it stands for, for each simulated one."""
    width = np.diff(edges)[bins]
    magnitude = edges[bins] + width * rng.random(len(bins))
    return magnitude, width * law.density(magnitude)


def _in_cells(raster: Raster, cell: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    grid = raster.grid
    row, column = np.divmod(cell, grid.shape[1])
    east, north = (grid.east[1] - grid.east[0]) * rng.random((2, len(cell)))
    return grid.east[column] + east, (grid.north[row] + north).clip(-90, 90)
