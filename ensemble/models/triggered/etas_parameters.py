"""From the parameters of etas to its coefficients, and the chain rule back.

`EtasParameterisation` and the feature `sequences` put the same pieces together in Python. Change them together.
"""

import math
from typing import NamedTuple

from ensemble.core.gutenberg_richter import GutenbergRichter, log_mean_productivity
from ensemble.kernels import coefficients as by
from ensemble.kernels.coefficients import GRADIENT_SIZE, LOG_ZERO
from ensemble.kernels.jit import Floats, kernel
from ensemble.models.productivity import log_lifetime_integral

NAMES = (
    *("mu", "branching_ratio", "k", "alpha", "c", "p", "tau", "d", "gamma", "rho"),
    *("sequence_boost", "sequence_c", "sequence_p", "b_value"),
)
MU, BRANCHING, K, ALPHA, C, P, TAU, D, GAMMA, RHO, BOOST, SEQUENCE_C, SEQUENCE_P, B_VALUE = range(len(NAMES))
"""The slots of a vector of values. A parameter that the model lacks is 0."""


class EtasConstants(NamedTuple):
    magnitudes: GutenbergRichter
    samples_k: bool
    sequence_share: float
    min_width2: float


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

    usual = log_lifetime_integral(c, p, taper_rate)
    sampled = K if constants.samples_k else BRANCHING
    log_k, jacobian[sampled, by.LOG_K] = math.log(values[sampled]), 1 / values[sampled]
    if not constants.samples_k:
        log_mean, d_alpha, d_b_value = log_mean_productivity(constants.magnitudes, values[ALPHA], values[B_VALUE])
        log_k -= log_mean + usual.value
        jacobian[ALPHA, by.LOG_K], jacobian[B_VALUE, by.LOG_K] = -d_alpha, -d_b_value
        jacobian[C, by.LOG_K], jacobian[P, by.LOG_K] = -usual.d_c, -usual.d_p
        jacobian[TAU, by.LOG_K] = -usual.d_taper_rate * d_taper_rate

    boost, own_c, own_p = values[BOOST], values[SEQUENCE_C], values[SEQUENCE_P]
    if boost:
        own = log_lifetime_integral(own_c, own_p, taper_rate)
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
