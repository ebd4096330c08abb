"""exp and log as polynomials, which the compiler can vectorise; the C library's stay scalar."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from ensemble.kernels.jit import inline

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_LOG_SERIES = tuple(2 / n for n in range(17, 0, -2))


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    real = types.float32 if a == b == c == types.float32 else types.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


def _reinterpret(typing_context: Any, value: Any) -> Any:
    floats, integers = (types.float64, types.float32), (types.int64, types.int32)
    other = dict(zip(floats + integers, integers + floats, strict=True))[value]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(other))

    return other(value), emit


# An explicit fused multiply-add rounds alike on every processor; one left to the compiler does not.
fma = intrinsic(_multiply_add)
cast_bits = intrinsic(_reinterpret)


@inline
def exp(x: float) -> float:
    """e^x to 1e-14 relative. It is 0 below -690, so that no slow subnormal numbers arise."""
    shifted = fma(x, 1 / math.log(2), _ROUNDER)
    whole = shifted - _ROUNDER
    rest = fma(whole, -_LN2_LOW, fma(whole, -_LN2_HIGH, x))
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = fma(series, rest, coefficient)
    value = series * cast_bits((cast_bits(shifted) + 1023) << 52)
    value = math.inf if x > 709.0 else value
    return 0.0 if x < -690.0 else value


@inline
def log(x: float) -> float:
    """ln x to 1e-15, for finite x > 0 only: the caller rules out the rest."""
    bits = cast_bits(x)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = cast_bits(bits - (exponent << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _LOG_SERIES:
        series = fma(series, ratio * ratio, coefficient)
    return fma(cast_bits(exponent + cast_bits(_ROUNDER)) - _ROUNDER, math.log(2), series * ratio)


@inline
def exprel(x: float) -> float:
    """(e^x - 1) / x, smooth through 0."""
    near = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    far = (exp(x) - 1.0) / x
    return near if abs(x) < 0.03 else far
