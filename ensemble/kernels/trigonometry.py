"""Trigonometry as polynomials, each on a limited range. They vectorise, and cost a fraction of the C library's."""

import math

from ensemble.kernels.elementary import fma
from ensemble.kernels.jit import inline

SMALL = 0.05
"""The largest argument of `small_atan` and `small_asin`."""

_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_ATAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(4, -1, -1))
_ASIN_SERIES = tuple(math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in range(4, -1, -1))


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = fma(total, x, coefficient)
    return total


@inline
def _odd_series(coefficients: tuple[float, ...], x: float) -> float:
    """Five terms, grouped so that few operations wait for one another."""
    ninth, seventh, fifth, third, _ = coefficients
    square = x * x
    fourth_power = square * square
    higher = fma(fourth_power, fma(square, ninth, seventh), fma(square, fifth, third))
    return fma(x * square, higher, x)


@inline
def sin_cos(angle: float) -> tuple[float, float]:
    """Both to 1e-14 absolute, for |angle| <= pi / 2."""
    square = angle * angle
    return angle * _polynomial(_SIN_SERIES, square), _polynomial(_COS_SERIES, square)


@inline
def small_atan(x: float) -> float:
    """To 1e-14 relative, for |x| <= SMALL."""
    return _odd_series(_ATAN_SERIES, x)


@inline
def small_asin(x: float) -> float:
    """To 1e-14 relative, for |x| <= SMALL."""
    return _odd_series(_ASIN_SERIES, x)
