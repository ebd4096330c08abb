"""The posterior density of etas with a condensed likelihood. It mirrors `inference.density.Density`."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels import condensed
from ensemble.kernels.coefficients import GRADIENT_SIZE
from ensemble.kernels.condensed import Series, WeightedSources, WeightedTargets
from ensemble.kernels.coordinates import Coordinates, constrain, log_prior_of
from ensemble.kernels.etas_parameters import (
    B_VALUE,
    BOOST,
    BRANCHING,
    MU,
    EtasConstants,
    fill_coefficients,
    log_magnitude_likelihood,
)
from ensemble.kernels.jit import Floats, inline, kernel
from ensemble.kernels.normal import log_cdf
from ensemble.kernels.truncated import Truncation, on_natural_scale, pull_back, to_natural

CEILING_SHARPNESS = 32
"""Of the smooth minimum that keeps both branching ratios below the prior's bound."""
_LOG_ROOT_TAU = math.log(math.tau) / 2


class EtasTarget(NamedTuple):
    coordinates: Coordinates
    truncation: Truncation
    under_ceiling: int
    """Which free parameter is the branching ratio, if its prior has a ceiling; or -1. That prior is lognormal."""
    constants: EtasConstants
    targets_in_all: float
    days: float
    targets: WeightedTargets
    lost_logs: Series
    sources: WeightedSources
    lost_log_aftershocks: Series
    """These six are the arguments of `condensed.log_likelihood`."""
    log_constant: float
    with_likelihood: bool
    with_gradient: bool


class _Lowered(NamedTuple):
    """The fields of `inference.density._UnderCeiling`."""

    value: float
    value_d_parameter: float
    value_d_other: float
    log_prior_change: float
    d_parameter: float
    d_other: float


@kernel
def evaluate_etas(target: EtasTarget, position: Floats, values: Floats, gradient: Floats) -> tuple[float, float]:
    """As `targets.evaluate`."""
    coordinates, truncation = target.coordinates, target.truncation
    size, truncated = len(position), len(truncation.mean) > 0
    standard, natural, jacobians, d_natural = np.empty(size), position.copy(), np.empty(size), np.empty(size)
    log_prior = to_natural(truncation, position, standard, natural) if truncated else 0.0
    log_prior += _fill_values(coordinates, truncation, natural, values, jacobians, d_natural)
    if not log_prior > -math.inf:
        return -math.inf, 0.0
    lowered = _Lowered(values[BRANCHING], 1.0, 0.0, 0.0, 0.0, 0.0)
    if target.under_ceiling >= 0:
        share = target.constants.sequence_share
        lowered = _lowered(coordinates, target.under_ceiling, share, values[BRANCHING], values[BOOST])
    values[BRANCHING] = lowered.value
    log_prior += lowered.log_prior_change
    if not target.with_likelihood:
        return log_prior, 0.0

    d_values = np.zeros(len(values))
    log_likelihood = _log_likelihood(target, values, d_values)
    if target.with_gradient:
        d_values[BOOST] += d_values[BRANCHING] * lowered.value_d_other + lowered.d_other
        d_values[BRANCHING] = d_values[BRANCHING] * lowered.value_d_parameter + lowered.d_parameter
        for n in range(size):
            d_natural[n] += d_values[coordinates.slot[n]] * jacobians[n]
            gradient[n] = d_natural[n]
        if truncated:
            pull_back(truncation, position, standard, d_natural, gradient)
    return log_prior, log_likelihood


@kernel
def _fill_values(
    coordinates: Coordinates,
    truncation: Truncation,
    natural: Floats,
    values: Floats,
    jacobians: Floats,
    d_natural: Floats,
) -> float:
    """As if there were no ceiling. Returns the log prior with its Jacobian, whose gradient goes into `d_natural`."""
    for slot in range(len(values)):
        values[slot] = coordinates.fixed[slot]
    log_prior = coordinates.log_constant
    for n in range(len(natural)):
        lower, upper = coordinates.lower[n], coordinates.upper[n]
        if len(truncation.mean):
            mapped = on_natural_scale(truncation, n, natural[n], lower, upper)
        else:
            mapped = constrain(natural[n], lower, upper, 0.0)
        if not mapped.possible:
            return -math.inf
        log_density, d_value = log_prior_of(coordinates, n, mapped.value)
        log_prior += log_density + math.log(mapped.jacobian)
        values[coordinates.slot[n]], jacobians[n] = mapped.value, mapped.jacobian
        d_natural[n] = d_value * mapped.jacobian + mapped.d_log_jacobian
    return log_prior


@kernel
def _lowered(coordinates: Coordinates, n: int, sequence_share: float, x: float, boost: float) -> _Lowered:
    upper, log_median, sigma = coordinates.upper[n], coordinates.first[n], coordinates.second[n]
    mean_boost = 1 + sequence_share * (boost - 1)
    power = (boost / mean_boost) ** float(CEILING_SHARPNESS)
    factor = (1 + power) ** (-1 / CEILING_SHARPNESS)
    d_log_factor = (sequence_share / mean_boost - 1 / boost) * power / (1 + power)

    nearness = (x / upper) ** 2
    squared_ratio = 1 / (1 + nearness * (1 / factor**2 - 1))
    value = x * math.sqrt(squared_ratio)
    ratio_d_x = (squared_ratio - 1) / x
    ratio_d_boost = squared_ratio * nearness / factor**2 * d_log_factor  # both are of log(value / x)
    value_d_x, value_d_boost = value / x * squared_ratio, value * ratio_d_boost

    score = (math.log(factor * upper) - log_median) / sigma
    log_mass, log_whole_mass = log_cdf(score), log_cdf((math.log(upper) - log_median) / sigma)
    d_log_mass = math.exp(-score * score / 2 - _LOG_ROOT_TAU - log_mass) / sigma * d_log_factor
    (before, d_before), (after, d_after) = log_prior_of(coordinates, n, x), log_prior_of(coordinates, n, value)
    return _Lowered(
        value,
        value_d_x,
        value_d_boost,
        after - before + math.log(value_d_x) + log_whole_mass - log_mass,
        d_after * value_d_x - d_before + 3 * ratio_d_x,
        d_after * value_d_boost + 3 * ratio_d_boost - d_log_mass,
    )


@inline
def _log_likelihood(target: EtasTarget, values: Floats, d_values: Floats) -> float:
    point, jacobian = np.empty(GRADIENT_SIZE + 2), np.zeros((len(values), GRADIENT_SIZE))
    fill_coefficients(target.constants, values, point, jacobian)
    value, d_coefficients, d_values[MU] = condensed.log_likelihood(
        point,
        values[MU],
        target.targets_in_all,
        target.days,
        target.targets,
        target.lost_logs,
        target.sources,
        target.lost_log_aftershocks,
        target.with_gradient,
    )
    of_magnitudes, d_values[B_VALUE] = log_magnitude_likelihood(target.constants.magnitudes, values[B_VALUE])
    for slot in range(len(values)):
        for n in range(GRADIENT_SIZE):
            d_values[slot] += jacobian[slot, n] * d_coefficients[n]
    return value + target.log_constant + of_magnitudes
