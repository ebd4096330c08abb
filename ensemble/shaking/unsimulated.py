"""Importance samples of the events that a forecast does not simulate: smaller ones, and those around its region.

They are of the first generation, and give an expected number of exceedances. `exceedance.py` makes that a probability.
"""

import math

import numpy as np

from ensemble.core.batch import BACKGROUND, DIRECT
from ensemble.forecast.kept import KeptParts
from ensemble.forecast.stored import StoredForecast
from ensemble.shaking.calculator import UNIFORMS, shaking_events
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.equations import exp
from ensemble.shaking.kernels.exceedance import ShakingEvents
from ensemble.shaking.known_events import KnownEvents, covered_area
from ensemble.shaking.magnitudes import MagnitudeLaw
from ensemble.shaking.surroundings import MissingRates, Raster, missing_rates

SUBSAMPLES = 5
"""Of the events around a region, each as a catalog. Their spread gives the error."""

_SURVEYED_EVENTS = 100_000
_LARGEST_MAGNITUDE = 8.0  # unless the model says, or simulates a larger one
_CELLS_PER_DEGREE = 20
_PER_CELL = 2  # of a block's events in one period, on average, that get small ones beside them
_OUTSIDE_EVENTS = 20_000  # in each period


def small_events(events: ShakingEvents, law: MagnitudeLaw, rng: np.random.Generator) -> ShakingEvents:
    """They happen where and when these larger ones do. Where those are dense, a sample of them is enough."""
    row, column = (_CELLS_PER_DEGREE * np.array([events.latitude + 90, events.longitude % 360])).astype(np.int64)
    side = 361 * _CELLS_PER_DEGREE
    _, cell, sizes = np.unique((events.period * side + row) * side + column, return_inverse=True, return_counts=True)
    thinning = np.maximum(sizes[cell] / _PER_CELL, 1)
    sample = np.flatnonzero(rng.random(len(cell)) * thinning < 1)
    edges = law.smaller_bins
    rows, bins = sample.repeat(len(edges) - 1), np.tile(np.arange(len(edges) - 1), len(sample))
    magnitude, weight = law.sample(edges, bins, rng)
    draw, dither = rng.random((2, len(rows)))
    return events.where(rows)._replace(
        magnitude=magnitude, weight=weight * thinning[rows], draw=1 - draw, dither=dither
    )


def unsimulated_events(
    forecast: StoredForecast, known: KnownEvents, blocks: KeptParts, rng: np.random.Generator
) -> tuple[MagnitudeLaw, ShakingEvents]:
    """The law of magnitudes, and the events around the region. Both follow from the first kept catalogs."""
    raster, horizons = Raster(forecast.grid.region), np.array(list(forecast.days.values()))
    surveyed = min(int(np.searchsorted(blocks.first_event, _SURVEYED_EVENTS)), len(blocks))
    counts, magnitudes = np.zeros((2, len(raster.areas))), []
    for number in range(surveyed):
        columns = blocks.read(number).columns
        magnitudes.append(columns["magnitude"])
        for row, origin in enumerate((BACKGROUND, DIRECT)):
            counts[row] += raster.count(columns["longitude"], columns["latitude"], columns["origin"] == origin)
    background, direct = counts / blocks.first_catalog[surveyed]
    largest = forecast.job["model"].get("max_magnitude", _LARGEST_MAGNITUDE)
    law = MagnitudeLaw.fitted(
        np.concatenate(magnitudes, dtype=float), forecast.job["catalog"]["magnitude_step"], largest
    )
    rates = missing_rates(raster, known, covered_area(forecast), horizons, background, direct)
    depths = DepthPools.of(known, raster.grid.region, horizons[-1])
    return law, _outside_events(raster, rates, law, depths, rng)


def _outside_events(
    raster: Raster, rates: MissingRates, law: MagnitudeLaw, depths: DepthPools, rng: np.random.Generator
) -> ShakingEvents:
    """Of one catalog. The sample is dense near the edge for small events, and where rates are high."""
    edges, grid = law.all_bins, raster.grid
    inside = raster.within(raster.region)
    distance, _ = raster.nearest(inside)
    near_outside = raster.nearest(~inside)[0] <= math.hypot(*raster.cell_km) if not inside.all() else ~inside
    reach = np.maximum(exp(math.log(10) * 0.4 * (edges[1:, None] - 2.5)), raster.cell_km[0])  # 10 km at M 5
    squared = reach * reach + distance * distance
    by_period = rates.outside * near_outside + rates.anywhere
    rate = (by_period / np.maximum(by_period.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0) + 1e-30
    # Half of them go by the rate, and half evenly to the cells whose rate is not negligible.
    usual = rate.sum() / max(1, np.count_nonzero(by_period.any(axis=0)))
    proposal = (reach / (squared * np.sqrt(squared)) * (rate + np.minimum(1000 * rate, usual))).ravel()

    cumulative = np.cumsum(proposal)
    stride = cumulative[-1] / _OUTSIDE_EVENTS
    chosen = np.searchsorted(cumulative, (np.arange(_OUTSIDE_EVENTS) + rng.uniform(0.01, 0.99)) * stride)
    period, member = np.divmod(np.arange(len(by_period) * _OUTSIDE_EVENTS), _OUTSIDE_EVENTS)
    bins, cell = np.divmod(chosen[member], len(rate))
    row, column = np.divmod(cell, grid.shape[1])
    east, north = (grid.east[1] - grid.east[0]) * rng.random((2, len(cell)))
    longitude, latitude = grid.east[column] + east, (grid.north[row] + north).clip(-90, 90)
    magnitude, weight = law.sample(edges, bins, rng)

    aftershocks = rates.anywhere[period, cell]
    counted = aftershocks + rates.outside[period, cell] * ~raster.region.contains(longitude, latitude)
    uniform = rng.random((len(cell), UNIFORMS + 2))
    depth = depths.draw(longitude, latitude, uniform[:, -2] * counted < aftershocks, uniform[:, -1])
    weight *= counted * stride / proposal[chosen[member]]
    events = shaking_events(member % SUBSAMPLES, period, (longitude, latitude, depth), magnitude, weight, uniform)
    return events.where(weight > 0)
