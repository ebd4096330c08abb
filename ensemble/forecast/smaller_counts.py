"""Counts below a forecast's lowest magnitude, from its counts at that magnitude.

Each catalog's count is taken as Poisson, at a rate that is a steady part plus a lognormal one. A gamma law would not
do: with the variance of a clustered forecast it puts most of its mass near 0, and a catalog without a large event
would then have no small ones either.
"""

import math

import numpy as np

from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats, Ints

_NORMAL_SCORES = np.arange(-600, 801) / 100
"""The law of the rate is held on this grid."""
_LOG_WEIGHTS = -_NORMAL_SCORES * _NORMAL_SCORES / 2
_MOST_STEADY = 0.99  # of the mean
_HALVINGS = 40


def with_smaller(counts: Ints, factor: float, rng: np.random.Generator) -> Ints:
    """The counts from a lower magnitude, at which the rate is `factor` times as high."""
    least = 0.5 / len(counts)  # stands for what no catalog shows
    mean = max(float(counts.mean()), least)
    variance_of_rate = max(float(counts.var()) - mean, 1e-6 * mean)
    steady = _steady_rate(mean, variance_of_rate, max(float((counts == 0).mean()), least))
    rates = _rates_behind(counts, _grid_of_rates(steady, mean, variance_of_rate), rng)
    rates *= mean / rates.mean()  # so that the mean follows Gutenberg-Richter exactly
    return counts + rng.poisson(rates * (factor - 1))


def _grid_of_rates(steady: float, mean: float, variance: float) -> Floats:
    varying = mean - steady
    sigma = math.sqrt(math.log1p(variance / (varying * varying)))
    return steady + varying * exps(sigma * _NORMAL_SCORES - sigma * sigma / 2)


def _steady_rate(mean: float, variance: float, empty_share: float) -> float:
    """That which comes nearest to the share of catalogs without an event, by bisection."""
    weights = exps(_LOG_WEIGHTS)
    low, high = 0.0, _MOST_STEADY * mean
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if np.average(exps(-_grid_of_rates(middle, mean, variance)), weights=weights) > empty_share:
            low = middle
        else:
            high = middle
    return low


def _rates_behind(counts: Ints, grid: Floats, rng: np.random.Generator) -> Floats:
    """For each catalog, a draw from the posterior of its rate."""
    rates, log_grid, order = np.empty(len(counts)), logs(grid), np.argsort(counts, kind="stable")
    distinct, starts = np.unique(counts[order], return_index=True)
    for count, catalogs in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
        log_posterior = _LOG_WEIGHTS + count * log_grid - grid
        posterior = exps(log_posterior - log_posterior.max())
        rates[catalogs] = rng.choice(grid, len(catalogs), p=posterior / posterior.sum())
    return rates
