"""Genz's (1992) separation of variables, as `inference.truncated` describes it."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference.parameters import Constrained
from ensemble.kernels.jit import Bools, Floats, borrowing, jitable, kernel, piece
from ensemble.kernels.normal import log_cdf, quantile_of_log

_MARGIN = 1e-11  # standard deviations; rounding would put a value that is nearer to a bound beyond it
_LOG_ROOT_TAU = math.log(math.tau) / 2


class Truncation(NamedTuple):
    """Without entries it stands for the usual coordinates."""

    mean: Floats = np.empty(0)
    scale: Floats = np.empty((0, 0))
    """natural = mean + scale @ standard."""
    factor: Floats = np.empty((0, 0))
    """The rows of `scale`, turned and reordered into the Cholesky factor."""
    room: Floats = np.empty(0)
    """From the mean to each bound that is near."""
    width: Floats = np.empty(0)
    """From that bound to the other one."""
    log_determinant: float = 0.0
    logarithmic: Bools = np.empty(0, np.bool_)
    origin: Floats = np.empty(0)
    unit: Floats = np.empty(0)
    power: Floats = np.empty(0)
    """These four are the fields of each parameter's `NaturalScale`."""


@piece
def to_natural(truncation: Truncation, position: Floats, standard: Floats, natural: Floats) -> float:
    """Fills in the last two, and returns the log of the Jacobian."""
    log_jacobian = truncation.log_determinant
    for k in range(len(position)):
        z = standard[k] = position[k]
        if k < len(truncation.room):
            lower, upper = limits_of(truncation, k, standard)
            log_below, log_mass = _log_masses(lower, upper)
            w = standard[k] = quantile_of_log(np.logaddexp(log_below, log_cdf(z) + log_mass))
            log_jacobian += (w * w - z * z) / 2 + log_mass
            inside = _MARGIN * min(upper - lower, 1.0)
            standard[k] = min(max(w, lower + inside), upper - inside)
    for n in range(len(position)):
        natural[n] = truncation.mean[n]
        for k in range(len(position)):
            natural[n] += truncation.scale[n, k] * standard[k]
    return log_jacobian


@kernel
def pull_back(truncation: Truncation, position: Floats, standard: Floats, d_natural: Floats, gradient: Floats) -> None:
    """The gradient by the position, with that of the log Jacobian, from the one by the natural coordinates."""
    for k in range(len(position)):
        gradient[k] = 0.0
        for n in range(len(position)):
            gradient[k] += truncation.scale[n, k] * d_natural[n]
    for k in range(len(truncation.room) - 1, -1, -1):
        z, w, (lower, upper) = position[k], standard[k], limits_of(truncation, k, standard)
        log_mass, d_w = _log_masses(lower, upper)[1], gradient[k] + w
        # With the limits a and b, dw/dz is mass phi(z) / phi(w), dw/db is Phi(z) phi(b) / phi(w), and dw/da its mirror.
        d_limit = 0.0  # both move together
        for limit, side in ((lower, -1.0), (upper, 1.0)):
            d_limit += d_w * math.exp(log_cdf(side * z) + (w * w - limit * limit) / 2)
            d_limit += side * math.exp(-limit * limit / 2 - _LOG_ROOT_TAU - log_mass)
        gradient[k] = d_w * math.exp(log_mass + (w * w - z * z) / 2) - z
        for earlier in range(k):
            gradient[earlier] -= d_limit * truncation.factor[k, earlier] / truncation.factor[k, k]


@borrowing
def on_natural_scale(truncation: Truncation, n: int, natural: float) -> Constrained:
    origin, unit, power = truncation.origin[n], truncation.unit[n], truncation.power[n]
    shift = unit * natural
    if not truncation.logarithmic[n]:
        return Constrained(origin + shift, unit, 0.0)
    x = math.exp(origin + (math.log1p(power * shift) / power if power else shift))
    d_log_x = unit / (1 + power * shift)
    return Constrained(x, x * d_log_x, (1 - power) * d_log_x)


@jitable
def limits_of(truncation: Truncation, k: int, standard: Floats) -> tuple[float, float]:
    room = truncation.room[k]
    for earlier in range(k):
        room -= truncation.factor[k, earlier] * standard[earlier]
    return (room - truncation.width[k]) / truncation.factor[k, k], room / truncation.factor[k, k]


@piece
def _log_masses(lower: float, upper: float) -> tuple[float, float]:
    """Of the standard normal distribution: below the limits, and between them."""
    log_below, log_up_to = log_cdf(lower), log_cdf(upper)
    return log_below, log_up_to + math.log(-math.expm1(log_below - log_up_to))
