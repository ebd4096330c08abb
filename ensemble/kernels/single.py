"""exp and log in the precision of their argument. In single precision they take a third of the time.

A kernel that serves both precisions must convert its constants: with one double, numba makes a whole expression double.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ensemble.kernels import elementary
from ensemble.kernels.elementary import cast_bits, fma
from ensemble.kernels.jit import inline

_ROUNDER = np.float32(1.5 * 2.0**23)  # adding it leaves the nearest integer in the low bits
_LN2, _LOG2_E, _ONE = np.float32(math.log(2)), np.float32(1 / math.log(2)), np.float32(1)
_EXP_SERIES = tuple(np.float32(1 / math.factorial(n)) for n in range(6, -1, -1))
_LOG_SERIES = tuple(np.float32(2 / n) for n in range(7, 0, -2))


def _choose_by_type(typing_context: Any, like: Any, single: Any, double: Any) -> Any:
    chosen = 1 if like == types.float32 else 2
    return like(like, single, double), lambda context, builder, signature, args: args[chosen]


_of_same_type = intrinsic(_choose_by_type)  # the compiler drops the work for the other one


@inline
def exp(x: Any) -> Any:
    return _of_same_type(x, _single_exp(np.float32(x)), elementary.exp(np.float64(x)))


@inline
def log(x: Any) -> Any:
    """For finite x > 0 only."""
    return _of_same_type(x, _single_log(np.float32(x)), elementary.log(np.float64(x)))


@inline
def _single_exp(x: np.float32) -> np.float32:
    """To 3e-7 relative. It is 0 below -60, so that its products are seldom slow subnormal numbers."""
    shifted = fma(x, _LOG2_E, _ROUNDER)
    rest = fma(shifted - _ROUNDER, -_LN2, x)
    series = _EXP_SERIES[0]
    for coefficient in _EXP_SERIES[1:]:
        series = fma(series, rest, coefficient)
    value = series * cast_bits(np.int32((cast_bits(shifted) + 127) << 23))
    value = np.float32(math.inf) if x > np.float32(88) else value
    return np.float32(0) if x < np.float32(-60) else value


@inline
def _single_log(x: np.float32) -> np.float32:
    """To 3e-7 relative."""
    bits = cast_bits(x)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = cast_bits(np.int32(bits - (exponent << 23)))
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    series = _LOG_SERIES[0]
    for coefficient in _LOG_SERIES[1:]:
        series = fma(series, ratio * ratio, coefficient)
    return fma(np.float32(exponent), _LN2, series * ratio)
