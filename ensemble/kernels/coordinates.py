"""Priors and the maps to unconstrained coordinates, for compiled densities. They mirror those of `inference`."""

import math
from typing import NamedTuple

from ensemble.kernels.jit import Floats, Ints, borrowing

NORMAL, LOG_NORMAL, GAMMA, INVERSE_GAMMA, UNIFORM = range(5)
FARTHEST = 100.0
"""Of a logarithmic coordinate; beyond it the density counts as zero."""


class Coordinates(NamedTuple):
    """The arrays have an entry for each free parameter, except `fixed`."""

    fixed: Floats
    """A vector of values, in which those of the fixed parameters are set."""
    slot: Ints
    """Where the parameter stands in such a vector."""
    lower: Floats
    upper: Floats
    cube_unit: Floats
    """0, or the unit of a positive parameter whose coordinate is its cube root."""
    family: Ints
    first: Floats
    second: Floats
    """The prior's mean and deviation (of the logarithm if lognormal), or its shape and rate (of 1 / x if inverse)."""
    log_constant: float
    """Normalises all the priors together."""


class Constrained(NamedTuple):
    value: float
    jacobian: float
    d_log_jacobian: float
    possible: bool


@borrowing
def constrain(z: float, lower: float, upper: float, cube_unit: float) -> Constrained:
    if lower == -math.inf and upper == math.inf:
        return Constrained(z, 1.0, 0.0, math.isfinite(z))
    grown = math.exp(z)
    share, rest = 1 / (1 + 1 / grown), 1 / (1 + grown)
    if cube_unit:
        root = math.log1p(grown)
        x, jacobian, d_log_jacobian = cube_unit * root**3, 3 * cube_unit * root**2 * share, 2 * share / root + rest
    elif upper == math.inf:
        x, jacobian, d_log_jacobian = lower + grown, grown, 1.0
    elif lower == -math.inf:
        x, jacobian, d_log_jacobian = upper - 1 / grown, 1 / grown, -1.0
    else:
        x, jacobian, d_log_jacobian = lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share
    return Constrained(x, jacobian, d_log_jacobian, abs(z) < FARTHEST and lower < x < upper)


@borrowing
def log_prior_of(coordinates: Coordinates, n: int, x: float) -> tuple[float, float]:
    """Of the free parameter n, up to a constant; and its derivative."""
    family, first, second = coordinates.family[n], coordinates.first[n], coordinates.second[n]
    if family == NORMAL:
        score = (x - first) / second
        return -score * score / 2, -score / second
    if family == UNIFORM:
        return 0.0, 0.0
    log_x = math.log(x)
    if family == LOG_NORMAL:
        score = (log_x - first) / second
        return -score * score / 2 - log_x, -(score / second + 1) / x
    if family == GAMMA:
        return (first - 1) * log_x - second * x, (first - 1) / x - second
    return -(first + 1) * log_x - second / x, (second / x - first - 1) / x
