"""Functions of arrays whose NumPy versions differ in the last bit from one processor to another."""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.normal import quantile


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
def sum_of_logs(values: Floats) -> float:
    """sum(log(values)); -inf unless all are positive and finite."""
    terms, total = np.empty(len(values)), 0.0
    for n in range(len(values)):
        terms[n] = log(values[n]) if (values[n] > 0) & (values[n] < math.inf) else -math.inf
    for term in terms:
        total += term
    return total


@kernel
def erfs(x: Floats) -> Floats:
    result = np.empty(len(x))
    for n in range(len(x)):
        result[n] = math.erf(x[n])
    return result


@kernel
def normal_quantiles(p: Floats) -> Floats:
    result = np.empty(len(p))
    for n in range(len(p)):
        result[n] = quantile(p[n])
    return result


def log_mean_exp(values: Floats) -> float:
    top = float(values.max())
    return top + math.log(exps(values - top).mean()) if math.isfinite(top) else top
