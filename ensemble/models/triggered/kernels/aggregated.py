"""The log-likelihood of a self-exciting model with a constant background, condensed, in one call.

    log L = N log mu + sum over targets of log(u + aftershock rate / mu) - mu days - expected aftershocks

A point is `np.array(coefficients)`. The targets are a weighted sample, and the sources of the expected aftershocks are
merged. What each of the two loses by that is put back by a Taylor series.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.boundary import BoundaryQuadrature
from ensemble.kernels.coefficients import GRADIENT_SIZE, LOG_K, TAPER_RATE, from_vector
from ensemble.kernels.jit import Floats, Ints, kernel
from ensemble.kernels.pairs import Reals, log_intensity_sum
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering import RecordedLags, recorded_counts, source_terms


class Series(NamedTuple):
    """A Taylor series in the coefficients. It levels off far away, where a polynomial could make a false mode."""

    centre: Floats
    value: float
    gradient: Floats
    hessian: Floats
    longest_lag: float
    """That of the oldest sources that matter. The series is in log(1 + this * the change of the taper's rate)."""
    largest: float
    """The most that it can differ from `value`."""


class WeightedTargets(NamedTuple):
    rows: Reals
    first_row: Ints
    """Of `kernels.pairs`."""
    background: Floats
    weight: Floats
    """These two have an entry for each lane of each block."""


class WeightedSources(NamedTuple):
    sources: Sources
    quadrature: BoundaryQuadrature
    lags: RecordedLags


@kernel
def series_at(series: Series, point: Floats, addend: float) -> tuple[float, Floats, float]:
    """The value, its gradient, and its derivative by a term that is added before it levels off."""
    shift, gradient = np.empty(GRADIENT_SIZE), np.empty(GRADIENT_SIZE)
    for n in range(GRADIENT_SIZE):
        shift[n] = point[n] - series.centre[n]
    stretch = 1 + shift[TAPER_RATE] * series.longest_lag
    shift[TAPER_RATE] = math.log(stretch) / series.longest_lag
    change = addend
    for n in range(GRADIENT_SIZE):
        quadratic = 0.0
        for other in range(GRADIENT_SIZE):
            quadratic += series.hessian[n, other] * shift[other]
        change += (series.gradient[n] + quadratic / 2) * shift[n]
        gradient[n] = series.gradient[n] + quadratic
    gradient[TAPER_RATE] /= stretch
    damping = 1 / math.sqrt(1 + (change / series.largest) ** 2)
    d_change = damping * damping * damping  # the derivative of change * damping
    for n in range(GRADIENT_SIZE):
        gradient[n] *= d_change
    return series.value + change * damping, gradient, d_change


@kernel
def expected_aftershocks(point: Floats, weighted: WeightedSources) -> Floats:
    """The gradient of their number. That is proportional to k, and so is its own derivative by log k."""
    coefficients, sources = from_vector(point), weighted.sources
    terms = source_terms(coefficients, sources, weighted.quadrature)
    return recorded_counts(coefficients, sources.excess, sources.width_excess, terms, weighted.lags)[1]


@kernel
def log_likelihood(
    point: Floats,
    mu: float,
    count: float,
    days: float,
    targets: WeightedTargets,
    lost_logs: Series,
    sources: WeightedSources,
    lost_log_aftershocks: Series,
    with_gradient: bool,
) -> tuple[float, Floats, float]:
    """For `count` targets: the value, and its derivatives by the coefficients and by mu."""
    relative = point.copy()
    relative[LOG_K] -= math.log(mu)
    rows, first_row, background, weight = targets
    logs, gradient = log_intensity_sum(relative, rows, first_row, background, weight, with_gradient)
    lost, d_lost, _ = series_at(lost_logs, relative, 0.0)
    d_mu = (count - gradient[LOG_K] - d_lost[LOG_K]) / mu - days

    d_sampled = expected_aftershocks(point, sources)
    log_factor, d_log_factor, _ = series_at(lost_log_aftershocks, point, 0.0)
    factor = math.exp(log_factor)
    aftershocks = factor * d_sampled[LOG_K]
    for n in range(GRADIENT_SIZE):
        gradient[n] += d_lost[n] - factor * d_sampled[n] - aftershocks * d_log_factor[n]
    return count * math.log(mu) + logs + lost - mu * days - aftershocks, gradient, d_mu
