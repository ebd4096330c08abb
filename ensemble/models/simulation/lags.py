"""Random lags of aftershocks, for `cascade`."""

import math
from typing import NamedTuple

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.random_numbers import GeneratorStates, fill_exponential, fill_uniform
from ensemble.kernels.triggering_law import Coefficients, omori_integral, omori_log_wait

POOL = 64
"""Lags are drawn for so many aftershocks at once, in loops that vectorise."""
GAP, _THINNING, LAG, POOL_SIZE = range(0, 4 * POOL, POOL)
"""Where each field starts in a pool.

GAP is a unit exponential variable. A lag is infinite if the taper has thinned its aftershock out.
"""


class OmoriDecay(NamedTuple):
    c: float
    p: float
    unit: float
    """c^(1 - p), in which `omori_wait` takes an area."""
    integral: float
    """Up to the longest lag, without the taper."""


@borrowing
def decay_of(coefficients: Coefficients, longest: float) -> OmoriDecay:
    c, p = math.exp(coefficients.log_c), coefficients.p
    return OmoriDecay(c, p, math.exp((1 - p) * coefficients.log_c), omori_integral(0.0, longest, c, p))


@borrowing
def fill_pool(pool: Floats, decay: OmoriDecay, taper_rate: float, generators: GeneratorStates) -> None:
    fill_exponential(generators, pool[GAP:LAG])
    fill_uniform(generators, pool[LAG:POOL_SIZE])
    area = decay.integral / decay.unit
    for n in range(POOL):
        pool[LAG + n] = omori_log_wait(pool[LAG + n] * area, decay.p)
    for n in range(POOL):
        lag = decay.c * (exp(pool[LAG + n]) - 1)
        pool[LAG + n] = lag if taper_rate * lag <= pool[_THINNING + n] else math.inf
