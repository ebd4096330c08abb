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
    do, it leans on the hits around it, smoothed along the pattern of the rate.
    """
    hits = cells.hits.reshape(rate.shape)
    unclustered = probability_of_any(rate.ravel()).reshape(rate.shape)
    prior_mean = np.zeros(rate.shape)
    for each in np.ndindex(rate.shape[:2]):
        # Hits are added as if from more catalogs without clusters, which decide where there are hardly any.
        more_catalogs = _PRIOR_HITS / max(unclustered[each].sum(), 1e-100)
        padded = hits[each] + more_catalogs * unclustered[each]
        prior_mean[each] = _smooth(padded, padded, unclustered[each]) / (catalogs + more_catalogs)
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
    """Spread each cell's count over the least neighbourhood that is well sampled, in proportion to the guide.

    Cells that needed a smaller one get none of it: they gave less away, and would drain the quiet cells.
    """
    smooth = np.zeros(count.shape)
    waiting = np.ones(count.shape, bool)
    for reach in _REACHES:
        taper = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
        settled = _blur(squares, taper * taper) < (_NOISE * _blur(count, taper)) ** 2
        chosen = waiting & (settled | (reach == _REACHES[-1]))
        if count[chosen].any():
            weight = guide * waiting
            smooth += _blur(np.where(chosen, count / _blur(weight, taper).clip(1e-300), 0.0), taper) * weight
        waiting &= ~chosen
    return smooth


def _blur(field: Floats, taper: Floats) -> Floats:
    return correlate1d(correlate1d(field, taper, axis=0, mode="constant"), taper, axis=1, mode="constant")
