"""Distributions of the time between events: densities, tails and draws, in logarithms so that tails stay finite."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel, piece
from ensemble.kernels.normal import scaled_tail

LOGNORMAL, BPT, WEIBULL, GAMMA = range(4)
MIN_INTERVAL = 1e-130
"""The shortest interval. With it, no exponential below overflows."""
MAX_LOG_INTERVAL = 299.0
"""Of the logarithm of an interval."""


class IntervalDistribution(NamedTuple):
    """With v = ln(interval) - location, every family gives ln(interval) a log density of one concave form:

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
def log_density_of_log(distribution: IntervalDistribution, u: float) -> tuple[float, float, float]:
    """The log density of u = ln(interval), its derivative, and minus its second derivative."""
    v = u - distribution.location
    up = distribution.rising * exp(min(distribution.power * v, 600.0))
    down = distribution.falling * exp(-v)
    return (
        distribution.constant + (distribution.linear - 0.5 * distribution.square * v) * v - up - down,
        distribution.linear - distribution.square * v - distribution.power * up + down,
        distribution.square + distribution.power * distribution.power * up + down,
    )


@inline
def log_density(distribution: IntervalDistribution, interval: float) -> float:
    u = log(max(interval, MIN_INTERVAL))
    value = log_density_of_log(distribution, u)[0] - u
    return value if interval > 0 else -math.inf


@inline
def _log1mexp(x: float) -> float:
    """ln(1 - e^x)."""
    if not x < 0:
        return -math.inf
    return math.log(-math.expm1(x)) if x > -0.7 else math.log1p(-math.exp(x))


@inline
def _logaddexp(a: float, b: float) -> float:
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
    c = 1e300
    d = 1 / b
    total = d
    for n in range(1, 10_000):
        a = n * (shape - n)
        b = b + 2
        c = b + a / c
        d = 1 / (b + a * d)
        total *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return total


@piece
def _tails(distribution: IntervalDistribution, u: float) -> tuple[float, float]:
    """ln P(ln interval < u) and ln P(ln interval > u). One is computed directly, and the other from it."""
    v = u - distribution.location
    if distribution.kind == LOGNORMAL:
        z = v * math.sqrt(distribution.square)
        upper = z > 0
        direct = math.log(scaled_tail(abs(z))) - 0.5 * z * z
    elif distribution.kind == BPT:
        # The usual e^(2 / aperiodicity^2) Phi(-far) overflows; here its exponent has cancelled.
        root = math.exp(v / 2)
        scale = math.sqrt(2 * distribution.rising)
        near = scale * (root - 1 / root)
        far = scale * (root + 1 / root)
        both = scaled_tail(abs(near)) + (-scaled_tail(far) if near > 0 else scaled_tail(far))
        upper = near > 0
        direct = math.log(max(both, 1e-300)) - 0.5 * near * near
    elif distribution.kind == WEIBULL:
        upper = distribution.power * v > -40
        direct = -math.exp(min(distribution.power * v, 600.0)) if upper else distribution.power * v
    else:
        x = distribution.rising * math.exp(v)
        upper = x >= distribution.linear + 1
        direct = log_density_of_log(distribution, u)[0] + math.log(_gamma_ratio(distribution.linear, x))
    return (_log1mexp(direct), direct) if upper else (direct, _log1mexp(direct))


@inline
def log_tails(distribution: IntervalDistribution, interval: float) -> tuple[float, float]:
    if interval <= 0:
        return -math.inf, 0.0
    if interval == math.inf:
        return 0.0, -math.inf
    return _tails(distribution, math.log(max(interval, MIN_INTERVAL)))


@piece
def truncated_quantile(
    distribution: IntervalDistribution, low: float, high: float, level: float
) -> tuple[float, float]:
    """The quantile `level` of the distribution cut to [low, high], and the logarithm of the mass there."""
    below_low, above_low = log_tails(distribution, low)
    below_high, above_high = log_tails(distribution, high)
    if below_high < above_low:
        mass = below_high + _log1mexp(below_low - below_high)
    else:
        mass = above_low + _log1mexp(above_high - above_low)
    if not mass > -math.inf:
        return max(low, 0.0), -math.inf
    target = _logaddexp(below_low, math.log(level) + mass)
    upper = target > -0.7
    if upper:
        target = _logaddexp(above_high, math.log1p(-level) + mass)
    if distribution.kind == WEIBULL:
        v = target if target < -40 and not upper else math.log(-(target if upper else _log1mexp(target)))
        u = distribution.location + v / distribution.power
    else:
        # Both log tails are concave in u, so Newton's method cannot cycle.
        width = 1 / math.sqrt(log_density_of_log(distribution, distribution.location)[2])
        u = min(max(distribution.location, math.log(max(low, MIN_INTERVAL))), math.log(high))
        for _ in range(200):
            reached = _tails(distribution, u)[1 if upper else 0]
            step = (target - reached) * math.exp(reached - log_density_of_log(distribution, u)[0])
            u = max(u + max(-3 * width, min(3 * width, -step if upper else step)), -MAX_LOG_INTERVAL)
            if not abs(step) > 1e-5 * width:
                break
    return min(max(math.exp(u), low), high), mass


@inline
def uniform(rng: np.random.Generator) -> float:
    """Never 0 or 1."""
    return max(rng.random(), 1e-17)


@kernel
def log_densities(distribution: IntervalDistribution, intervals: Floats) -> Floats:
    values = np.empty(len(intervals))
    for i in range(len(intervals)):
        values[i] = log_density(distribution, intervals[i])
    return values


@kernel
def log_survivals(distribution: IntervalDistribution, intervals: Floats) -> Floats:
    values = np.empty(len(intervals))
    for i in range(len(intervals)):
        values[i] = log_tails(distribution, intervals[i])[1]
    return values


@kernel
def hazards(distribution: IntervalDistribution, intervals: Floats) -> Floats:
    values = np.empty(len(intervals))
    for i in range(len(intervals)):
        if distribution.kind == WEIBULL and intervals[i] > 0:  # its two logarithms can be too large to subtract
            exponent = distribution.power * (log(intervals[i]) - distribution.location)
            values[i] = distribution.power / intervals[i] * math.exp(min(exponent, 300.0))
        else:
            values[i] = math.exp(log_density(distribution, intervals[i]) - log_tails(distribution, intervals[i])[1])
    return values


@kernel
def continue_sequences(
    distribution: IntervalDistribution,
    last: Floats,
    cumulative_weights: Floats,
    number: int,
    horizon: float,
    cap: int,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Counts and times of so many sequences in [0, horizon), each from a `last` event and with none before 0.

    `cumulative_weights` holds the cumulative probabilities of `last`.
    """
    event_counts = np.zeros(number, np.int64)
    times = []
    for sequence in range(number):
        particle = int(np.searchsorted(cumulative_weights, uniform(rng)))
        time = last[min(particle, len(last) - 1)]
        while event_counts[sequence] < cap:
            interval, _ = truncated_quantile(distribution, max(0.0, -time), math.inf, uniform(rng))
            time = max(0.0, time + interval)
            if time >= horizon:
                break
            times.append(time)
            event_counts[sequence] += 1
    return event_counts, np.array(times)
