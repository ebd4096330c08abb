"""Sums over all earlier events in linear time.

An exponential decay needs only a running total. The Omori-Utsu decay is a mixture of exponentials,

    (t + c)^-p = integral of s^(p-1) e^(-s c) e^(-s t) ds / Gamma(p),

and the trapezoid rule on some 60 rates s gives it to about 1e-9 at every lag. Events at one instant do not
trigger each other.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, inline, kernel


@kernel
def omori_mixture(longest: float, c: float, p: float) -> Floats:
    """For lags up to `longest`: the rates, their weights, and the weights' derivatives by c and p, as rows.

    With s = e^(u - e^-u) / reach, the integrand dies doubly exponentially at both ends of u.
    """
    reach, step = 5 * (longest + c), 0.42 / math.sqrt(1 + p / 6)
    lowest = math.floor(-math.log(max(24 / max(p, 1e-30), 3.0)) / step)
    highest = math.ceil(math.log((26 + 2.5 * p) * reach / c) / step)
    count = (highest - lowest + 8) // 8 * 8
    mixture, log_reach = np.empty((4, count)), math.log(reach)
    constant = math.log(step) - math.lgamma(max(p, 1e-30))
    for n in range(count):
        u = (lowest + n) * step
        log_rate = u - exp(-u) - log_reach
        mixture[0, n], mixture[3, n] = exp(log_rate), log_rate
        mixture[1, n] = (1 + exp(-u)) * exp(constant + p * log_rate - c * mixture[0, n])
    total = moment = 0.0
    for n in range(count):
        total += mixture[1, n]
        moment += mixture[1, n] * mixture[3, n]
    digamma = moment / total + math.log(c)  # because the derivative at lag 0 is known
    for n in range(count):
        mixture[2, n] = -mixture[0, n] * mixture[1, n]
        mixture[3, n] = (mixture[3, n] - digamma) * mixture[1, n]
    return mixture


@kernel
def omori_sums(time: Floats, excess: Floats, duration: float, alpha: float, c: float, p: float) -> Floats:
    """The sum of e^(alpha m) (t + c)^-p at each event, and last its integral over [0, duration].

    Shaped (event + 1, 4): the value, and its derivatives by alpha, c and p.
    """
    mixture = omori_mixture(duration - min(time[0], 0.0), c, p)
    rate, weight, by_c, by_p = mixture[0], mixture[1], mixture[2], mixture[3]
    sums, size = np.zeros((len(time) + 1, 4)), _sizes(excess, alpha)
    plain, tilted = np.zeros(len(rate)), np.zeros(len(rate))
    fresh = fresh_tilted = 0.0
    for i in range(1, len(time)):
        fresh, fresh_tilted = fresh + size[i - 1], fresh_tilted + size[i - 1] * excess[i - 1]
        gap = time[i] - time[i - 1]
        if gap > 0:
            for n in range(len(rate)):
                left = exp(-gap * rate[n])
                plain[n], tilted[n] = (plain[n] + fresh) * left, (tilted[n] + fresh_tilted) * left
            fresh = fresh_tilted = 0.0
        # Odd and even terms are added apart, so that each addition need not wait for the last.
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
        for half in range(len(rate) // 2):
            n, m = np.uint64(2 * half), np.uint64(2 * half + 1)  # type: ignore[assignment]
            a0, b0 = a0 + weight[n] * plain[n], b0 + weight[m] * plain[m]
            a1, b1 = a1 + weight[n] * tilted[n], b1 + weight[m] * tilted[m]
            a2, b2 = a2 + by_c[n] * plain[n], b2 + by_c[m] * plain[m]
            a3, b3 = a3 + by_p[n] * plain[n], b3 + by_p[m] * plain[m]
        sums[i, 0], sums[i, 1], sums[i, 2], sums[i, 3] = a0 + b0, a1 + b1, a2 + b2, a3 + b3
    area, area_by_c, area_by_p = np.empty(len(time)), np.empty(len(time)), np.empty(len(time))
    for j in range(len(time)):
        near, far = max(-time[j], 0.0) + c, duration - time[j] + c
        low, span = log(near), log(far / near)
        front, rise = exp((1 - p) * low), (1 - p) * span
        area[j] = front * span * exprel(rise)
        area_by_c[j] = front * (exp(rise) / far - 1 / near)
        area_by_p[j] = -low * area[j] - front * span * span * exprel_slope(rise)
    for j in range(len(time)):
        sums[-1, 0] += size[j] * area[j]
        sums[-1, 1] += size[j] * area[j] * excess[j]
        sums[-1, 2] += size[j] * area_by_c[j]
        sums[-1, 3] += size[j] * area_by_p[j]
    return sums


@kernel
def exponential_sums(time: Floats, excess: Floats, duration: float, alpha: float, rate: float) -> Floats:
    """As `omori_sums`, for e^(-rate t): the value, its derivatives by alpha and rate, and 0."""
    sums, size = np.zeros((len(time) + 1, 4)), _sizes(excess, alpha)
    plain = tilted = lagged = fresh = fresh_tilted = 0.0
    for j in range(len(time)):
        gap = time[j] - time[max(j - 1, 0)]
        if gap > 0:
            left = exp(-gap * rate)
            plain, tilted = (plain + fresh) * left, (tilted + fresh_tilted) * left
            lagged = lagged * left + gap * plain
            fresh = fresh_tilted = 0.0
        sums[j, 0], sums[j, 1], sums[j, 2] = plain, tilted, -lagged
        fresh, fresh_tilted = fresh + size[j], fresh_tilted + size[j] * excess[j]
        wait, span = max(-time[j], 0.0), duration - max(time[j], 0.0)
        front = size[j] * exp(-rate * wait) * span
        area = front * exprel(-rate * span)
        sums[-1, 0] += area
        sums[-1, 1] += area * excess[j]
        sums[-1, 2] -= wait * area + front * span * exprel_slope(-rate * span)
    return sums


@kernel
def log_likelihood(
    sums: Floats, first: int, duration: float, mu: float, k: float
) -> tuple[float, float, float, float, float, float]:
    """Of the events from `first` on; then its derivatives by mu, by log k, and by the three parameters of `sums`."""
    total, by_mu = -mu * duration - k * sums[-1, 0], -duration
    d0, d1, d2, d3 = -sums[-1, 0], -sums[-1, 1], -sums[-1, 2], -sums[-1, 3]
    for i in range(first, len(sums) - 1):
        rate = mu + k * sums[i, 0]
        share = 1 / rate
        total += log(rate) if 0 < rate < math.inf else -math.inf
        by_mu += share
        d0, d1 = d0 + share * sums[i, 0], d1 + share * sums[i, 1]
        d2, d3 = d2 + share * sums[i, 2], d3 + share * sums[i, 3]
    return total, by_mu, k * d0, k * d1, k * d2, k * d3


@kernel
def follow(time: Floats, size: Floats, mixture: Floats, mu: float, windows: Floats) -> Floats:
    """The intensity along points in time, of which those that are not events have size 0.

    Shaped (2 + window, point): the intensity just before the point; its integral since the point before; and
    its integral over each window after the point, were nothing more to happen.
    """
    rate, weight = mixture[0], mixture[1]
    result, state, areas = np.empty((2 + len(windows), len(time))), np.zeros(len(rate)), np.zeros(len(rate))
    ahead, fresh = np.empty((len(windows), len(rate))), 0.0
    for w in range(len(windows)):
        for n in range(len(rate)):
            ahead[w, n] = weight[n] * windows[w] * exprel(-rate[n] * windows[w])
    for i in range(len(time)):
        gap = time[i] - time[max(i - 1, 0)]
        if gap > 0:
            for n in range(len(rate)):
                areas[n] = (state[n] + fresh) * exprel(-gap * rate[n])
                state[n] = (state[n] + fresh) * exp(-gap * rate[n])
            fresh = 0.0
        fresh += size[i]
        now = mean = mu
        for n in range(len(rate)):
            now += weight[n] * state[n]
            mean += weight[n] * areas[n]
        result[0, i], result[1, i] = now, gap * mean
        for w in range(len(windows)):
            total = mu * windows[w]
            for n in range(len(rate)):
                total += ahead[w, n] * (state[n] + fresh)
            result[2 + w, i] = total
    return result


@inline
def exprel_slope(x: float) -> float:
    """The derivative of `exprel`: the integral of u e^(x u) over [0, 1]."""
    near = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * (1 / 144 + x / 840))))
    far = (exp(x) * (x - 1) + 1) / (x * x)
    return near if abs(x) < 0.03 else far


@inline
def _sizes(excess: Floats, alpha: float) -> Floats:
    size = np.empty(len(excess))
    for j in range(len(excess)):
        size[j] = exp(alpha * excess[j])
    return size
