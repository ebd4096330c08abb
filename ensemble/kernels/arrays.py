"""Functions of arrays whose NumPy versions differ in the last bit from one processor to another."""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, kernel


@kernel
def exps(x: Floats) -> Floats:
    result = np.empty(len(x))
    for n in range(len(x)):
        result[n] = exp(x[n])
    return result


@kernel
def logs(x: Floats) -> Floats:
    result = np.empty(len(x))
    for n in range(len(x)):
        result[n] = log(x[n]) if 0 < x[n] < math.inf else math.log(x[n])
    return result


@kernel
def erfs(x: Floats) -> Floats:
    result = np.empty(len(x))
    for n in range(len(x)):
        result[n] = math.erf(x[n])
    return result
