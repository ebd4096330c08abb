"""Genz's (1992) separation of variables, as `inference.truncated` describes it."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference.parameters import Constrained
from ensemble.kernels.jit import Bools, Floats, borrowing, jitable, kernel
from ensemble.kernels.normal import log_cdf, quantile_of_log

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
    log_determinant: float = 0.0
    logarithmic: Bools = np.empty(0, np.bool_)
    origin: Floats = np.empty(0)
    unit: Floats = np.empty(0)
    """A parameter, or its logarithm, is origin + unit * natural."""


@kernel
def to_natural(truncation: Truncation, position: Floats, standard: Floats, natural: Floats) -> float:
    """Fills in the last two, and returns the log of the Jacobian."""
    log_jacobian = truncation.log_determinant
    for k in range(len(position)):
        z = standard[k] = position[k]
        if k < len(truncation.room):
            log_mass = log_cdf(limit_of(truncation, k, standard))
            w = standard[k] = quantile_of_log(log_cdf(z) + log_mass)
            log_jacobian += (w * w - z * z) / 2 + log_mass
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
        z, w, limit = position[k], standard[k], limit_of(truncation, k, standard)
        log_mass, d_w = log_cdf(limit), gradient[k] + w
        d_log_mass = math.exp(-limit * limit / 2 - _LOG_ROOT_TAU - log_mass)
        # dw/dz is Phi(b) phi(z) / phi(w), and dw/db is Phi(z) phi(b) / phi(w).
        d_limit = d_w * math.exp(log_cdf(z) + (w * w - limit * limit) / 2) + d_log_mass
        gradient[k] = d_w * math.exp(log_mass + (w * w - z * z) / 2) - z
        for earlier in range(k):
            gradient[earlier] -= d_limit * truncation.factor[k, earlier] / truncation.factor[k, k]


@borrowing
def on_natural_scale(truncation: Truncation, n: int, natural: float) -> Constrained:
    unit = truncation.unit[n]
    x = truncation.origin[n] + unit * natural
    jacobian, d_log_jacobian = unit, 0.0
    if truncation.logarithmic[n]:
        x = math.exp(x)
        jacobian, d_log_jacobian = x * unit, unit
    return Constrained(x, jacobian, d_log_jacobian)


@jitable
def limit_of(truncation: Truncation, k: int, standard: Floats) -> float:
    room = truncation.room[k]
    for earlier in range(k):
        room -= truncation.factor[k, earlier] * standard[earlier]
    return room / truncation.factor[k, k]
