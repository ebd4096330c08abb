"""Random lags of aftershocks, for `cascade`."""

import math
from typing import NamedTuple

from ensemble.kernels.coefficients import Coefficients, omori_of_kind
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, borrowing, inline
from ensemble.kernels.omori import omori_integral
from ensemble.kernels.random_numbers import RandomLanes, fill_exponential, fill_uniform

POOL = 64
"""Lags are drawn for so many aftershocks at once, in loops that vectorise."""
GAP, _THINNING, LAG, _LAG_OF_KIND_1, POOL_SIZE = range(0, 5 * POOL, POOL)
"""Where each field starts in a pool.

GAP is a unit exponential variable. The lag after a parent of either kind is at LAG + kind * POOL, and is infinite if
the taper has thinned the aftershock out.
"""


class OmoriDecay(NamedTuple):
    """Of one kind of simulated event. The last two fields are in units of c^(1 - p)."""

    c: float
    p: float
    k: float
    integral: float
    """Up to the longest lag, without the taper."""


@borrowing
def decay_of(coefficients: Coefficients, kind: float, longest: float) -> OmoriDecay:
    c, p = omori_of_kind(coefficients, kind)
    log_unit = (1 - p) * (coefficients.log_c + kind * coefficients.delta_log_c)
    log_k = coefficients.log_k + kind * coefficients.delta_log_k + log_unit
    return OmoriDecay(c, p, math.exp(log_k), omori_integral(0.0, longest, c, p) * math.exp(-log_unit))


@inline
def log_span(area: float, p: float) -> float:
    """The log(1 + u) at which the integral of (1 + u)^-p from 0 reaches `area`."""
    shifted = max(1 + (1 - p) * area, 1e-300)
    # The rounding of `shifted` cancels in this quotient, which keeps it smooth through p = 1.
    return area if shifted == 1 else area * log(shifted) / (shifted - 1)


@borrowing
def fill_pool(pool: Floats, decays: tuple[OmoriDecay, OmoriDecay], taper_rate: float, lanes: RandomLanes) -> None:
    plain, other = decays
    fill_exponential(lanes, pool[GAP:LAG])
    fill_uniform(lanes, pool[LAG:_LAG_OF_KIND_1])
    for n in range(POOL):
        pool[_LAG_OF_KIND_1 + n] = log_span(pool[LAG + n] * other.integral, other.p)
    for n in range(POOL):
        pool[LAG + n] = log_span(pool[LAG + n] * plain.integral, plain.p)
    for n in range(POOL):
        pool[_LAG_OF_KIND_1 + n] = _tapered(other.c, pool[_LAG_OF_KIND_1 + n], taper_rate, pool[_THINNING + n])
    for n in range(POOL):
        pool[LAG + n] = _tapered(plain.c, pool[LAG + n], taper_rate, pool[_THINNING + n])


@inline
def _tapered(c: float, span: float, taper_rate: float, exponential: float) -> float:
    lag = c * (exp(span) - 1)
    return lag if taper_rate * lag <= exponential else math.inf
