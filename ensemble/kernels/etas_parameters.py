"""From the parameters of etas to its coefficients, and the chain rule back.

This mirrors `models.etas`, `models.productivity` and the feature `sequences`. Change them together.
"""

import math
from typing import NamedTuple

from ensemble.kernels import coefficients as by
from ensemble.kernels.coefficients import GRADIENT_SIZE, LOG_ZERO
from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, borrowing, inline, kernel
from ensemble.kernels.omori import decay_integral

NAMES = (
    *("mu", "branching_ratio", "k", "alpha", "c", "p", "tau", "d", "gamma", "rho"),
    *("sequence_boost", "sequence_c", "sequence_p", "b_value"),
)
MU, BRANCHING, K, ALPHA, C, P, TAU, D, GAMMA, RHO, BOOST, SEQUENCE_C, SEQUENCE_P, B_VALUE = range(len(NAMES))
"""The slots of a vector of values. A parameter that the model lacks is 0."""
_LN10 = math.log(10)


class Magnitudes(NamedTuple):
    """The fields of `core.gutenberg_richter.GutenbergRichter`."""

    step: float
    span: float
    targets: float
    total: float


class EtasConstants(NamedTuple):
    magnitudes: Magnitudes
    samples_k: bool
    sequence_share: float
    min_width2: float
    lifetime: float
    """The days over which the branching ratio counts aftershocks."""


@kernel
def fill_coefficients(constants: EtasConstants, values: Floats, point: Floats, jacobian: Floats) -> None:
    """`point` becomes the coefficients. `jacobian[slot, coefficient]` must hold zeros, and gets their derivatives."""
    c, p = values[C], values[P]
    taper_rate = 1 / values[TAU] if values[TAU] else 0.0
    d_taper_rate = -taper_rate * taper_rate
    point[by.ALPHA], jacobian[ALPHA, by.ALPHA] = values[ALPHA], 1.0
    point[by.LOG_C], jacobian[C, by.LOG_C] = math.log(c), 1 / c
    point[by.P], jacobian[P, by.P] = p, 1.0
    point[by.TAPER_RATE], jacobian[TAU, by.TAPER_RATE] = taper_rate, d_taper_rate
    point[by.LOG_D], jacobian[D, by.LOG_D] = math.log(values[D]), 1 / values[D]
    point[by.GAMMA], jacobian[GAMMA, by.GAMMA] = values[GAMMA], 1.0
    point[by.RHO], jacobian[RHO, by.RHO] = values[RHO], 1.0
    point[by.DELTA_LOG_K] = point[by.DELTA_LOG_C] = point[by.DELTA_P] = 0.0
    point[GRADIENT_SIZE], point[GRADIENT_SIZE + 1] = constants.min_width2, 0.0

    usual = _log_decay_integral(constants.lifetime, c, p, taper_rate)
    sampled = K if constants.samples_k else BRANCHING
    log_k, jacobian[sampled, by.LOG_K] = math.log(values[sampled]), 1 / values[sampled]
    if not constants.samples_k:
        magnitudes, beta = constants.magnitudes, values[B_VALUE] * _LN10
        weighted_mean = _mean(magnitudes, beta - values[ALPHA])
        log_k -= _log_sum(magnitudes, beta - values[ALPHA]) - _log_sum(magnitudes, beta) + usual.value
        jacobian[ALPHA, by.LOG_K] = -weighted_mean
        jacobian[B_VALUE, by.LOG_K] = _LN10 * (weighted_mean - _mean(magnitudes, beta))
        jacobian[C, by.LOG_K], jacobian[P, by.LOG_K] = -usual.d_c, -usual.d_p
        jacobian[TAU, by.LOG_K] = -usual.d_taper_rate * d_taper_rate

    boost, own_c, own_p = values[BOOST], values[SEQUENCE_C], values[SEQUENCE_P]
    if boost:
        own = _log_decay_integral(constants.lifetime, own_c, own_p, taper_rate)
        point[by.DELTA_LOG_K], jacobian[BOOST, by.DELTA_LOG_K] = math.log(boost) + usual.value - own.value, 1 / boost
        jacobian[C, by.DELTA_LOG_K], jacobian[SEQUENCE_C, by.DELTA_LOG_K] = usual.d_c, -own.d_c
        jacobian[P, by.DELTA_LOG_K], jacobian[SEQUENCE_P, by.DELTA_LOG_K] = usual.d_p, -own.d_p
        jacobian[TAU, by.DELTA_LOG_K] = (usual.d_taper_rate - own.d_taper_rate) * d_taper_rate
        point[by.DELTA_LOG_C] = math.log(own_c / c)
        jacobian[C, by.DELTA_LOG_C], jacobian[SEQUENCE_C, by.DELTA_LOG_C] = -1 / c, 1 / own_c
        point[by.DELTA_P] = own_p - p
        jacobian[P, by.DELTA_P], jacobian[SEQUENCE_P, by.DELTA_P] = -1.0, 1.0
        if not constants.samples_k:
            mean_boost = 1 + constants.sequence_share * (boost - 1)
            log_k -= math.log(mean_boost)
            jacobian[BOOST, by.LOG_K] = -constants.sequence_share / mean_boost
    point[by.LOG_K] = max(log_k, LOG_ZERO)


@borrowing
def log_magnitude_likelihood(magnitudes: Magnitudes, b_value: float) -> tuple[float, float]:
    """And its derivative."""
    beta = b_value * _LN10
    d_b_value = _LN10 * (magnitudes.targets * _mean(magnitudes, beta) - magnitudes.total)
    return -beta * magnitudes.total - magnitudes.targets * _log_sum(magnitudes, beta), d_b_value


class _LogIntegral(NamedTuple):
    value: float
    d_c: float
    d_p: float
    d_taper_rate: float


@inline
def _log_decay_integral(lifetime: float, c: float, p: float, taper_rate: float) -> _LogIntegral:
    integral, d_log_c, d_p, d_taper_rate = decay_integral(lifetime, c, p, taper_rate)
    return _LogIntegral(math.log(integral), d_log_c / (c * integral), d_p / integral, d_taper_rate / integral)


@kernel
def _log_sum(magnitudes: Magnitudes, rate: float) -> float:
    """log of step * sum(e^(-rate m)) over the grid."""
    return math.log(magnitudes.span * exprel(-rate * magnitudes.span) / exprel(-rate * magnitudes.step))


@kernel
def _mean(magnitudes: Magnitudes, rate: float) -> float:
    """The mean of m under probabilities proportional to e^(-rate m)."""
    return magnitudes.span * _unit_mean(rate * magnitudes.span) - magnitudes.step * _unit_mean(rate * magnitudes.step)


@inline
def _unit_mean(rate: float) -> float:
    return 0.5 - rate / 12 if abs(rate) < 1e-4 else 1 / rate - 1 / math.expm1(rate)
