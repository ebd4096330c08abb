"""Laws of the time between events: densities, tails and draws, in logarithms so that far tails stay finite."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.normal import scaled_tail

LOGNORMAL, PASSAGE, WEIBULL, GAMMA = range(4)
LEAST = 1e-130
"""The shortest interval. With it, no exponential below overflows."""
REACH = 299.0
"""Of the logarithm of an interval."""


class Law(NamedTuple):
    """With v = ln(interval) - location, every law gives ln(interval) a log density of one concave form:

    constant + linear v - square v^2 / 2 - rising e^(power v) - falling e^(-v).
    """

    kind: int
    location: float
    constant: float
    linear: float = 0.0
    square: float = 0.0
    rising: float = 0.0
    power: float = 0.0
    falling: float = 0.0


@inline
def curve(law: Law, u: float) -> tuple[float, float, float]:
    """The log density of u = ln(interval), its slope, and minus its second derivative."""
    v = u - law.location
    up, down = law.rising * exp(min(law.power * v, 600.0)), law.falling * exp(-v)
    return (
        law.constant + (law.linear - 0.5 * law.square * v) * v - up - down,
        law.linear - law.square * v - law.power * up + down,
        law.square + law.power * law.power * up + down,
    )


@inline
def log_density(law: Law, interval: float) -> float:
    u = log(max(interval, LEAST))
    value = curve(law, u)[0] - u
    return value if interval > 0 else -math.inf


@inline
def _log_rest(x: float) -> float:
    """ln(1 - e^x)."""
    if not x < 0:
        return -math.inf
    return math.log(-math.expm1(x)) if x > -0.7 else math.log1p(-math.exp(x))


@inline
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@inline
def _gamma_ratio(shape: float, x: float) -> float:
    """The lower tail (below shape + 1, by its series) or the upper (by Lentz's method), over x^shape e^-x / Gamma."""
    if x < shape + 1:
        term = total = 1 / shape
        while term > 1e-16 * total:
            shape += 1
            term *= x / shape
            total += term
        return total
    b = x + 1 - shape
    c, d = 1e300, 1 / b
    total = d
    for n in range(1, 10_000):
        a, b = n * (shape - n), b + 2
        c, d = b + a / c, 1 / (b + a * d)
        total *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return total


@kernel
def _tails(law: Law, u: float) -> tuple[float, float]:
    """ln P(ln interval < u) and ln P(ln interval > u). One is computed directly, and the other from it."""
    v = u - law.location
    if law.kind == LOGNORMAL:
        z = v * math.sqrt(law.square)
        upper, direct = z > 0, math.log(scaled_tail(abs(z))) - 0.5 * z * z
    elif law.kind == PASSAGE:
        # The usual e^(2 / aperiodicity^2) Phi(-far) overflows; here its exponent has cancelled.
        root, scale = math.exp(v / 2), math.sqrt(2 * law.rising)
        near, far = scale * (root - 1 / root), scale * (root + 1 / root)
        both = scaled_tail(abs(near)) + (-scaled_tail(far) if near > 0 else scaled_tail(far))
        upper, direct = near > 0, math.log(max(both, 1e-300)) - 0.5 * near * near
    elif law.kind == WEIBULL:
        upper = law.power * v > -40
        direct = -math.exp(min(law.power * v, 600.0)) if upper else law.power * v
    else:
        x = law.rising * math.exp(v)
        upper, direct = x >= law.linear + 1, curve(law, u)[0] + math.log(_gamma_ratio(law.linear, x))
    return (_log_rest(direct), direct) if upper else (direct, _log_rest(direct))


@inline
def log_tails(law: Law, interval: float) -> tuple[float, float]:
    if interval <= 0:
        return -math.inf, 0.0
    if interval == math.inf:
        return 0.0, -math.inf
    return _tails(law, math.log(max(interval, LEAST)))


@kernel
def between(law: Law, low: float, high: float, level: float) -> tuple[float, float]:
    """The quantile `level` of the law cut to [low, high], and the logarithm of the mass there."""
    below_low, above_low = log_tails(law, low)
    below_high, above_high = log_tails(law, high)
    if below_high < above_low:
        mass = below_high + _log_rest(below_low - below_high)
    else:
        mass = above_low + _log_rest(above_high - above_low)
    if not mass > -math.inf:
        return max(low, 0.0), -math.inf
    target = _log_sum(below_low, math.log(level) + mass)
    upper = target > -0.7
    if upper:
        target = _log_sum(above_high, math.log1p(-level) + mass)
    if law.kind == WEIBULL:
        v = target if target < -40 and not upper else math.log(-(target if upper else _log_rest(target)))
        u = law.location + v / law.power
    else:
        # Both log tails are concave in u, so Newton's method cannot cycle.
        width = 1 / math.sqrt(curve(law, law.location)[2])
        u = min(max(law.location, math.log(max(low, LEAST))), math.log(high))
        for _ in range(200):
            reached = _tails(law, u)[1 if upper else 0]
            step = (target - reached) * math.exp(reached - curve(law, u)[0])
            u = max(u + max(-3 * width, min(3 * width, -step if upper else step)), -REACH)
            if not abs(step) > 1e-5 * width:
                break
    return min(max(math.exp(u), low), high), mass


@inline
def uniform(rng: np.random.Generator) -> float:
    """Never 0 or 1."""
    return max(rng.random(), 1e-17)


@kernel
def log_densities(law: Law, intervals: Floats) -> Floats:
    values = np.empty(len(intervals))
    for i in range(len(intervals)):
        values[i] = log_density(law, intervals[i])
    return values


@kernel
def log_survivals(law: Law, intervals: Floats) -> Floats:
    values = np.empty(len(intervals))
    for i in range(len(intervals)):
        values[i] = log_tails(law, intervals[i])[1]
    return values


@kernel
def hazards(law: Law, intervals: Floats) -> Floats:
    values = np.empty(len(intervals))
    for i in range(len(intervals)):
        if law.kind == WEIBULL and intervals[i] > 0:  # its two logarithms can be too large to subtract
            values[i] = law.power / intervals[i] * math.exp(min(law.power * (log(intervals[i]) - law.location), 300.0))
        else:
            values[i] = math.exp(log_density(law, intervals[i]) - log_tails(law, intervals[i])[1])
    return values


@kernel
def continue_sequences(
    law: Law, last: Floats, chances: Floats, number: int, horizon: float, cap: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Sizes and times of so many sequences in [0, horizon), each from a `last` event and with none before 0.

    `chances` holds the cumulative probabilities of `last`.
    """
    sizes, times = np.zeros(number, np.int64), []
    for sequence in range(number):
        time = last[min(int(np.searchsorted(chances, uniform(rng))), len(last) - 1)]
        while sizes[sequence] < cap:
            time = max(0.0, time + between(law, max(0.0, -time), math.inf, uniform(rng))[0])
            if time >= horizon:
                break
            times.append(time)
            sizes[sequence] += 1
    return sizes, np.array(times)
