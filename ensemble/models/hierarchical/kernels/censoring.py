"""Normal noise that is seen only above a limit.

Arrays are (step, cell), and row 0, the time before the first step, is never observed. `bound` is the limit
where `censored` is 1, and the observed magnitude elsewhere.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, inline, kernel, piece
from ensemble.kernels.normal import scaled_tail, tail

Flags = NDArray[np.uint8]
SignedRng = tuple[np.random.Generator, float]
"""A generator, and the sign of its normal numbers. Kernels draw them row by row, so that they stay in the cache."""
_LOG_ROOT_TAU = math.log(math.tau) / 2
_RUN = 64  # cells that are checked at once for a number above its limit


@inline
def normal_survival(z: float) -> float:
    """1 - Phi(z)."""
    beyond = tail(z)
    return beyond if z > 0 else 1.0 - beyond


@inline
def _log_cdf(z: float) -> float:
    """log Phi(z)."""
    scaled = scaled_tail(abs(z))
    exponent = -0.5 * z * z
    near = 1.0 - scaled * exp(exponent)
    return log(near if z > 0 else scaled) + (0.0 if z > 0 else exponent)


@inline
def _inverse_mills_ratio(z: float) -> float:
    """The derivative of log Phi."""
    scaled = scaled_tail(abs(z))
    gaussian = exp(-0.5 * z * z)
    return (gaussian if z > 0 else 1.0) / ((1.0 - scaled * gaussian if z > 0 else scaled) * math.sqrt(math.tau))


@kernel
def fill_normal(normals: SignedRng, flat: Floats) -> None:
    rng, sign = normals
    for i in range(len(flat)):
        flat[i] = sign * rng.standard_normal()


@kernel
def dot(one: Floats, other: Floats) -> float:
    """In 64 partial sums, so that the order is fixed and the loop is still vectorised."""
    partial_sums = np.zeros(64)
    for start in range(0, len(one), 64):
        left, right = one[start : start + 64], other[start : start + 64]
        for i in range(len(left)):
            partial_sums[i] += left[i] * right[i]
    total = 0.0
    for i in range(64):
        total += partial_sums[i]
    return total


def sum_of_squares(values: Floats) -> float:
    return dot(values.reshape(-1), values.reshape(-1))


@kernel
def log_likelihood(mean: Floats, bound: Floats, censored: Flags, sd: float) -> Floats:
    """For each cell, with the fictitious magnitudes integrated out."""
    total = np.zeros(mean.shape[1])
    scale = 1.0 / sd
    constant = math.log(sd) + _LOG_ROOT_TAU
    for t in range(1, len(mean)):
        for x in range(len(total)):
            z = (bound[t, x] - mean[t, x]) * scale
            log_cdf = _log_cdf(z)
            total[x] += log_cdf if censored[t, x] else -0.5 * z * z - constant
    return total


@kernel
def to_gradient(mean: Floats, bound: Floats, censored: Flags, sd: float) -> tuple[Floats, Floats]:
    """Replace each mean by the log-likelihood's derivative by it. Returns each cell's by a shift and by log sd."""
    d_shift = np.zeros(mean.shape[1])
    d_log_sd = np.zeros(mean.shape[1])
    scale = 1.0 / sd
    for t in range(1, len(mean)):
        for x in range(len(d_log_sd)):
            z = (bound[t, x] - mean[t, x]) * scale
            mills = _inverse_mills_ratio(z)
            d_z = mills if censored[t, x] else -z
            mean[t, x] = -d_z * scale
            d_shift[x] -= d_z * scale
            d_log_sd[x] -= d_z * z + (0.0 if censored[t, x] else 1.0)
    for x in range(len(d_log_sd)):
        mean[0, x] = 0.0
    return d_shift, d_log_sd


@kernel
def curvatures(score: Floats, censored: Flags) -> Floats:
    """Minus the second derivative of each log-likelihood term in its score, (bound - mean) / sd."""
    weight = np.zeros(score.shape)
    for t in range(1, len(score)):
        for x in range(score.shape[1]):
            mills = _inverse_mills_ratio(score[t, x])
            weight[t, x] = mills * (mills + score[t, x]) if censored[t, x] else 1.0
    return weight


@piece
def _truncated_normal(edge: float, rng: np.random.Generator) -> float:
    """A standard normal number below an edge; in the lower tail, by Robert's (1995) exponential proposals."""
    if edge >= 0:
        trial = rng.standard_normal()
        while trial > edge:
            trial = rng.standard_normal()
        return trial
    rate = math.hypot(edge / 2, 1.0) - edge / 2
    excess = rng.standard_exponential() / rate
    while 2 * rng.standard_exponential() < (excess - 1 / rate) ** 2:
        excess = rng.standard_exponential() / rate
    return edge - excess


@kernel
def draw_noise(
    mean: Floats, bound: Floats, censored: Flags, sd: float, normals: SignedRng, rng: np.random.Generator
) -> None:
    """Replace each mean by the noise that gives the magnitude: the observed one, or a fictitious one below the limit.

    `normals` gives the first tries. Only the few that exceed the limit take further numbers, from `rng`.
    """
    for x in range(mean.shape[1]):
        mean[0, x] = 0.0
    rooms = np.empty(mean.shape[1])
    for t in range(1, len(mean)):
        fill_normal(normals, rooms)
        for x in range(len(rooms)):
            room = bound[t, x] - mean[t, x]
            noise = sd * rooms[x]
            rooms[x] = room
            mean[t, x] = noise if censored[t, x] else room
        for start in range(0, len(rooms), _RUN):
            noises = mean[t, start : start + _RUN]
            limits = rooms[start : start + _RUN]
            over = 0
            for x in range(len(noises)):
                over += noises[x] > limits[x]
            if not over:
                continue
            for x in range(len(noises)):
                if noises[x] > limits[x]:
                    noises[x] = min(limits[x], sd * _truncated_normal(limits[x] / sd, rng))
