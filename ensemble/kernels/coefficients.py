"""The coefficients of the rate that one earthquake adds at a later time and place.

    g = k e^(alpha m) (t + c)^-p e^(-taper_rate t) f(r),   D = min_width2 + d e^(gamma m)
    f = (rho / pi) D^rho (r^2 + D)^(-1 - rho),   or if `gaussian`, e^(-r^2 / D) / (pi D)

m is the magnitude above the threshold, t is in days, and r is in the units of the sources' coordinates.
"""

import math
from typing import NamedTuple

from ensemble.kernels.jit import Floats, inline

LOG_ZERO = -1e4
"""A log k that triggers nothing, and that differences can still be taken of."""


class Coefficients(NamedTuple):
    """By default nothing is triggered. Give floats: an int would make numba compile every kernel again."""

    log_k: float = LOG_ZERO
    alpha: float = 0.0
    log_c: float = 0.0
    p: float = 1.0
    taper_rate: float = 0.0
    """1 / tau, or 0 for no taper."""
    log_d: float = 0.0
    gamma: float = 0.0
    rho: float = 1.0
    delta_log_k: float = 0.0
    """Sources of kind 1 add this and the next two to log k, log c and p."""
    delta_log_c: float = 0.0
    delta_p: float = 0.0
    min_width2: float = 0.0
    gaussian: bool = False


GRADIENT_SIZE = Coefficients._fields.index("min_width2")
GRADIENT_FIELDS = Coefficients._fields[:GRADIENT_SIZE]
"""A gradient is a vector of the derivatives by these coefficients. The others are constants."""
LOG_K, ALPHA, LOG_C, P, TAPER_RATE, LOG_D, GAMMA, RHO, DELTA_LOG_K, DELTA_LOG_C, DELTA_P = range(GRADIENT_SIZE)
"""Where each derivative stands in that vector."""


@inline
def from_vector(row: Floats) -> Coefficients:
    """The inverse of `np.array(coefficients)`. Kernels that loop over many sets take them as the rows of an array."""
    return Coefficients(
        log_k=row[LOG_K],
        alpha=row[ALPHA],
        log_c=row[LOG_C],
        p=row[P],
        taper_rate=row[TAPER_RATE],
        log_d=row[LOG_D],
        gamma=row[GAMMA],
        rho=row[RHO],
        delta_log_k=row[DELTA_LOG_K],
        delta_log_c=row[DELTA_LOG_C],
        delta_p=row[DELTA_P],
        min_width2=row[GRADIENT_SIZE],
        gaussian=row[GRADIENT_SIZE + 1] != 0,
    )


@inline
def omori_of_kind(coefficients: Coefficients, kind: float) -> tuple[float, float]:
    """c and p for sources of kind 0 or 1."""
    c = math.exp(coefficients.log_c + kind * coefficients.delta_log_c)
    p = coefficients.p + kind * coefficients.delta_p
    return c, p
