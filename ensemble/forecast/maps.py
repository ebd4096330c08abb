"""Smooth maps from a finite ensemble.

Background events and direct aftershocks of observed events are integrated, not counted, so they carry no
noise and are nowhere zero. Only later generations come from the simulations, and those are smoothed just as
far as their noise requires, along the pattern of the first. With more catalogs both maps tend to the plain counts.
"""

import numpy as np
from scipy.ndimage import correlate1d

from ensemble.catalog.region import Grid
from ensemble.forecast.blocks import Cells
from ensemble.forecast.tally import probability_of_any
from ensemble.kernels.jit import Floats, Ints

_NOISE = 0.15  # the relative Monte Carlo error at which smoothing stops
_REACHES = (0, 1, 2, 4, 8, 16, 32)  # cells
_PRIOR_HITS = 50


def cell_rates(first_generation: Floats, cells: Cells, catalogs: int, shares: Floats, grid: Grid) -> Floats:
    """Expected events, (horizon, level, latitude, longitude). `shares` are the fractions above each level."""
    counts, squares = (
        each.astype(float).reshape(first_generation.shape) for each in (cells.later, cells.later_squares)
    )
    guides = [each if (each[grid.coverage > 0] > 0).all() else grid.coverage for each in first_generation]
    later = list(map(_smooth, counts, squares, guides))
    # Horizons are smoothed apart, which could leave a longer one with less than a shorter one.
    rate = first_generation + np.maximum.accumulate(np.array(later), axis=0) / catalogs
    # A short-tailed model can leave a cell with nothing. It gets its share of half a simulated event.
    least = np.where(rate[0] == 0, grid.areas / grid.areas.sum() / (2 * catalogs), 0.0)
    rate = np.maximum(rate, least)
    return rate[:, None] * shares[:, None, None]


def as_simulated(expected: Floats, simulated: Ints, catalogs: int) -> Floats:
    """Each horizon's map, scaled to the number of such events in all catalogs, as far as that is beyond noise."""
    factor = (simulated + _PRIOR_HITS) / (catalogs * expected.sum(axis=(1, 2)) + _PRIOR_HITS)
    return np.maximum.accumulate(expected * factor[:, None, None], axis=0)


def cell_probabilities(rate: Floats, cells: Cells, catalogs: int) -> Floats:
    """The chance of one or more events in each cell.

    Events cluster, so this is below 1 - e^-rate. Where many catalogs hit a cell it is their share. Where few
    do, it leans on the rate, divided by the number of events per hit that such cells have in general.
    """
    hits = cells.hits.reshape(rate.shape)
    events = cells.events.reshape(rate.shape)
    sparse = rate * catalogs < 10 * _PRIOR_HITS
    pooled_hits = np.where(sparse, hits, 0).sum(axis=(2, 3), keepdims=True)
    pooled_events = np.where(sparse, events, 0).sum(axis=(2, 3), keepdims=True)
    clusters = rate * (pooled_hits + _PRIOR_HITS) / (pooled_events + _PRIOR_HITS)
    prior_mean = probability_of_any(clusters.ravel()).reshape(rate.shape)
    posterior_mean = prior_mean * (hits + _PRIOR_HITS) / (prior_mean * catalogs + _PRIOR_HITS)
    probability = np.minimum(posterior_mean, np.minimum(rate, 1.0))
    # It may neither fall with the horizon nor rise with the magnitude.
    return np.minimum.accumulate(np.maximum.accumulate(probability, axis=0), axis=1)


def extrapolated(rate: Floats, probability: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Both maps, with each level's events multiplied by its factor.

    The odds of any event grow by that factor too, as they do if a cell's rate is exponentially distributed.
    """
    factor = factors[:, None, None]
    return rate * factor, probability * factor / (1 + probability * (factor - 1))


def _smooth(count: Floats, squares: Floats, guide: Floats) -> Floats:
    """Spread each cell's count over the least neighbourhood that is well sampled, in proportion to the guide."""
    smooth = np.zeros(count.shape)
    waiting = count > 0
    for reach in _REACHES:
        taper = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
        settled = _blur(squares, taper * taper) <= (_NOISE * _blur(count, taper)) ** 2
        chosen = waiting & (settled | (reach == _REACHES[-1]))
        if chosen.any():
            smooth += _blur(np.where(chosen, count / _blur(guide, taper).clip(1e-300), 0.0), taper) * guide
        waiting &= ~chosen
    return smooth


def _blur(field: Floats, taper: Floats) -> Floats:
    return correlate1d(correlate1d(field, taper, axis=0, mode="constant"), taper, axis=1, mode="constant")
