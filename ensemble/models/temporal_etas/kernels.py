"""Sums over all earlier events in linear time.

An exponential decay needs only a running total, and a mixture of some 60 gives the Omori-Utsu decay to about 1e-9 at
every lag. Events at one instant do not trigger each other.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, inline, kernel
from ensemble.kernels.omori import RATE, WEIGHT, WEIGHT_D_C, WEIGHT_D_P, exponential_mixture

VALUE, D_ALPHA, D_DECAY, D_P = range(4)
"""The columns of the sums: each sum, and its derivatives by alpha, by c or the rate of decay, and by p."""
INTENSITY, INTEGRAL, AHEAD = range(3)
"""The rows of a path. From AHEAD on there is one for each window."""


@kernel
def omori_mixture(longest: float, c: float, p: float) -> Floats:
    """The decay as a mixture of exponentials, for lags up to `longest`."""
    reach = 5 * (longest + c)
    step = 0.42 / math.sqrt(1 + p / 6)
    lowest = math.floor(-math.log(max(24 / max(p, 1e-30), 3.0)) / step)
    highest = math.ceil(math.log((26 + 2.5 * p) * reach / c) / step)
    count = (highest - lowest + 8) // 8 * 8
    return exponential_mixture(reach, step, lowest, count, c, p)


@kernel
def omori_sums(time: Floats, excess: Floats, duration: float, alpha: float, c: float, p: float) -> Floats:
    """The sum of e^(alpha m) (t + c)^-p at each event, and last its integral over [0, duration].

    Shaped (event + 1, 4). `state` holds each exponential's running total, and `pending` what the events of the
    latest instant will add to it.
    """
    mixture = omori_mixture(duration - min(time[0], 0.0), c, p)
    rate = mixture[RATE]
    weight = mixture[WEIGHT]
    d_weight_c = mixture[WEIGHT_D_C]
    d_weight_p = mixture[WEIGHT_D_P]
    sums = np.zeros((len(time) + 1, 4))
    productivity = _productivities(excess, alpha)
    state, state_d_alpha = np.zeros(len(rate)), np.zeros(len(rate))
    pending = pending_d_alpha = 0.0
    for i in range(1, len(time)):
        pending = pending + productivity[i - 1]
        pending_d_alpha = pending_d_alpha + productivity[i - 1] * excess[i - 1]
        gap = time[i] - time[i - 1]
        if gap > 0:
            for n in range(len(rate)):
                decay = exp(-gap * rate[n])
                state[n] = (state[n] + pending) * decay
                state_d_alpha[n] = (state_d_alpha[n] + pending_d_alpha) * decay
            pending = pending_d_alpha = 0.0
        # Odd and even terms are added apart, so that each addition need not wait for the last.
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
        for half in range(len(rate) // 2):
            n, m = np.uint64(2 * half), np.uint64(2 * half + 1)  # type: ignore[assignment]
            a0, b0 = a0 + weight[n] * state[n], b0 + weight[m] * state[m]
            a1 = a1 + weight[n] * state_d_alpha[n]
            b1 = b1 + weight[m] * state_d_alpha[m]
            a2, b2 = a2 + d_weight_c[n] * state[n], b2 + d_weight_c[m] * state[m]
            a3, b3 = a3 + d_weight_p[n] * state[n], b3 + d_weight_p[m] * state[m]
        sums[i, VALUE] = a0 + b0
        sums[i, D_ALPHA] = a1 + b1
        sums[i, D_DECAY] = a2 + b2
        sums[i, D_P] = a3 + b3
    area = np.empty(len(time))
    area_d_c = np.empty(len(time))
    area_d_p = np.empty(len(time))
    for j in range(len(time)):
        near = max(-time[j], 0.0) + c
        far = duration - time[j] + c
        low = log(near)
        span = log(far / near)
        factor = exp((1 - p) * low)
        exponent = (1 - p) * span
        area[j] = factor * span * exprel(exponent)
        area_d_c[j] = factor * (exp(exponent) / far - 1 / near)
        area_d_p[j] = -low * area[j] - factor * span * span * exprel_derivative(exponent)
    for j in range(len(time)):
        sums[-1, VALUE] += productivity[j] * area[j]
        sums[-1, D_ALPHA] += productivity[j] * area[j] * excess[j]
        sums[-1, D_DECAY] += productivity[j] * area_d_c[j]
        sums[-1, D_P] += productivity[j] * area_d_p[j]
    return sums


@kernel
def exponential_sums(time: Floats, excess: Floats, duration: float, alpha: float, rate: float) -> Floats:
    """As `omori_sums`, for e^(-rate t): the value, its derivatives by alpha and rate, and 0."""
    sums = np.zeros((len(time) + 1, 4))
    productivity = _productivities(excess, alpha)
    state = state_d_alpha = lagged = pending = pending_d_alpha = 0.0
    for j in range(len(time)):
        gap = time[j] - time[max(j - 1, 0)]
        if gap > 0:
            decay = exp(-gap * rate)
            state = (state + pending) * decay
            state_d_alpha = (state_d_alpha + pending_d_alpha) * decay
            lagged = lagged * decay + gap * state
            pending = pending_d_alpha = 0.0
        sums[j, VALUE] = state
        sums[j, D_ALPHA] = state_d_alpha
        sums[j, D_DECAY] = -lagged
        pending = pending + productivity[j]
        pending_d_alpha = pending_d_alpha + productivity[j] * excess[j]
        wait = max(-time[j], 0.0)
        span = duration - max(time[j], 0.0)
        factor = productivity[j] * exp(-rate * wait) * span
        area = factor * exprel(-rate * span)
        sums[-1, VALUE] += area
        sums[-1, D_ALPHA] += area * excess[j]
        sums[-1, D_DECAY] -= wait * area + factor * span * exprel_derivative(-rate * span)
    return sums


@kernel
def log_likelihood(
    sums: Floats, first: int, duration: float, mu: float, k: float
) -> tuple[float, float, float, float, float, float]:
    """Of the events from `first` on; then its derivatives by mu, by log k, and by the three parameters of `sums`."""
    total = -mu * duration - k * sums[-1, VALUE]
    d_mu = -duration
    d_k = -sums[-1, VALUE]
    d_alpha = -sums[-1, D_ALPHA]
    d_decay = -sums[-1, D_DECAY]
    d_p = -sums[-1, D_P]
    for i in range(first, len(sums) - 1):
        rate = mu + k * sums[i, VALUE]
        inverse = 1 / rate
        total += log(rate) if 0 < rate < math.inf else -math.inf
        d_mu += inverse
        d_k = d_k + inverse * sums[i, VALUE]
        d_alpha = d_alpha + inverse * sums[i, D_ALPHA]
        d_decay = d_decay + inverse * sums[i, D_DECAY]
        d_p = d_p + inverse * sums[i, D_P]
    return total, d_mu, k * d_k, k * d_alpha, k * d_decay, k * d_p


@kernel
def intensity_path(time: Floats, productivity: Floats, mixture: Floats, mu: float, windows: Floats) -> Floats:
    """The intensity along points in time, of which those that are not events have no productivity.

    Shaped (2 + window, point): the intensity just before the point; its integral since the point before; and
    its integral over each window after the point, were nothing more to happen.
    """
    rate, weight = mixture[RATE], mixture[WEIGHT]
    result = np.empty((AHEAD + len(windows), len(time)))
    state = np.zeros(len(rate))
    areas = np.zeros(len(rate))
    ahead = np.empty((len(windows), len(rate)))
    pending = 0.0
    for w in range(len(windows)):
        for n in range(len(rate)):
            ahead[w, n] = weight[n] * windows[w] * exprel(-rate[n] * windows[w])
    for i in range(len(time)):
        gap = time[i] - time[max(i - 1, 0)]
        if gap > 0:
            for n in range(len(rate)):
                areas[n] = (state[n] + pending) * exprel(-gap * rate[n])
                state[n] = (state[n] + pending) * exp(-gap * rate[n])
            pending = 0.0
        pending += productivity[i]
        now = mean = mu
        for n in range(len(rate)):
            now += weight[n] * state[n]
            mean += weight[n] * areas[n]
        result[INTENSITY, i] = now
        result[INTEGRAL, i] = gap * mean
        for w in range(len(windows)):
            total = mu * windows[w]
            for n in range(len(rate)):
                total += ahead[w, n] * (state[n] + pending)
            result[AHEAD + w, i] = total
    return result


@inline
def exprel_derivative(x: float) -> float:
    """The derivative of `exprel`: the integral of u e^(x u) over [0, 1]."""
    near = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * (1 / 144 + x / 840))))
    far = (exp(x) * (x - 1) + 1) / (x * x)
    return near if abs(x) < 0.03 else far


@inline
def _productivities(excess: Floats, alpha: float) -> Floats:
    productivity = np.empty(len(excess))
    for j in range(len(excess)):
        productivity[j] = exp(alpha * excess[j])
    return productivity
