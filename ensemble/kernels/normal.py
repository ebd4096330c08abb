"""The standard normal's tail and quantile as polynomials, which the compiler can vectorise."""

import math

from ensemble.kernels.elementary import exp, fma, log
from ensemble.kernels.jit import inline

# Chebyshev interpolants on [-1, 1], of the functions named where they are used: odd powers, then even ones,
# highest first. A loop over all of them at once is too long for the compiler to unroll, and would stay scalar.
# fmt: off
_TAIL_SERIES = (
    (
        -2.561137080192566e-09, 3.0765659175813195e-08, -3.253568138461558e-07, 3.974052197008859e-06,
        -4.97601835149908e-05, 0.0005448984446388749, -0.0029933766873966763, -0.06911863871165559,
        -0.3135331566712045, -0.6653825028900557,
    ),
    (
        -3.227032721042633e-08, 3.665598342195156e-07, -2.694535760383588e-06, 1.662974823375407e-05,
        -5.9353567155540074e-05, -0.0007978752486096139, 0.020795067691161507, 0.16502036610121376,
        0.49530561597206346, 0.7691930497500528,
    ),
)
_QUANTILE_SERIES = (
    (
        0.06189681154986223, -0.40430122722561157, 1.1860193411412183, -2.0745025385258495, 2.428023195858866,
        -2.0281716322692773, 1.2600621269325152, -0.5918808732340561, 0.1962519634317932, -0.015419459380060285,
        -0.06051546949866733, 0.11212575310996034,
    ),
    (
        0.01990087822196074, -0.11765098908714813, 0.2976213288749628, -0.40930432097396374, 0.30096921831913426,
        -0.043134324979440905, -0.16106815196379762, 0.21571805829032975, -0.1701213413350036, 0.10199761974721133,
        -0.037577491982689774, 1.3255516436592338,
    ),
)
# fmt: on


@inline
def _polynomial(series: tuple[tuple[float, ...], tuple[float, ...]], y: float) -> float:
    odd = even = 0.0
    for coefficient in series[0]:
        odd = fma(odd, y * y, coefficient)
    for coefficient in series[1]:
        even = fma(even, y * y, coefficient)
    return fma(odd, y, even)


@inline
def scaled_tail(z: float) -> float:
    """P(Z > z) e^(z^2 / 2) for z >= 0, to 1e-13 relative."""
    inverse = 1.0 / (z + 5.0)
    return _polynomial(_TAIL_SERIES, fma(-10.0, inverse, 1.0)) * inverse  # the series is (z + 5) times the result


@inline
def tail(z: float) -> float:
    """P(Z > |z|); it is 0 beyond 37."""
    return scaled_tail(abs(z)) * exp(-0.5 * z * z)


@inline
def quantile(p: float) -> float:
    """The z with P(Z < z) = p, to 1e-8. It stops at 11, where p is 1e-28."""
    root = math.sqrt(max(0.0, -log(max(4.0 * p * (1.0 - p), 4e-28))))
    ratio = _polynomial(_QUANTILE_SERIES, (3.0 * root - 8.0) / (root + 8.0))  # |z| / root
    return math.copysign(ratio * root, p - 0.5)


@inline
def log_cdf(z: float) -> float:
    """log P(Z < z), however far out."""
    if z < 0:
        return math.log(scaled_tail(-z)) - z * z / 2
    return math.log1p(-scaled_tail(z) * math.exp(-z * z / 2))


@inline
def quantile_of_log(log_p: float) -> float:
    """The inverse of `log_cdf`, by Newton's method in the smaller tail."""
    above_median = log_p > -math.log(2.0)
    log_tail = math.log(-math.expm1(log_p)) if above_median else log_p
    distance = abs(quantile(math.exp(log_tail))) if log_tail > -60 else math.sqrt(-2 * log_tail)
    for _ in range(4):
        scaled = scaled_tail(distance)
        distance += (math.log(scaled) - distance * distance / 2 - log_tail) * scaled * math.sqrt(math.tau)
    return distance if above_median else -distance
