"""Weights from their logarithms, by the C library: NumPy's exp and log differ from one processor to another."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, kernel


@kernel
def exp_each(values: Floats) -> Floats:
    result = np.empty(len(values))
    for n in range(len(values)):
        result[n] = math.exp(values[n])
    return result


def log_mean_exp(values: Floats) -> float:
    top = float(values.max())
    return top + math.log(exp_each(values - top).mean()) if math.isfinite(top) else top


@kernel
def log_each(values: Floats) -> Floats:
    result = np.empty(len(values))
    for n in range(len(values)):
        result[n] = math.log(values[n])
    return result
