"""Random magnitudes and places for simulated events."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.smoothing import SMOOTHING_RHO
from ensemble.kernels.sphere import RADIAN, displace


@borrowing
def pick(totals: Floats, level: float) -> int:
    """The first index whose running total passes a share of the whole: a bisection with no branch to mispredict."""
    goal, low, length = level * totals[-1], np.uint64(0), np.uint64(len(totals))
    while length > np.uint64(1):
        half = length >> np.uint64(1)
        low += half * np.uint64(totals[low + half - np.uint64(1)] <= goal)
        length -= half
    return np.int64(low)  # type: ignore[return-value]


@borrowing
def draw_excess(beta: float, span: float, step: float, rng: np.random.Generator) -> float:
    """A magnitude above the threshold: exponential at rate beta below `span`, rounded down to the step."""
    excess = rng.standard_exponential() / beta
    if excess >= span:
        excess %= span  # the law has no memory, so folding its tail back truncates it exactly
    return np.floor(excess / step) * step if step > 0 else excess


@borrowing
def draw_near(
    longitude: float, latitude: float, width2: float, rho: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A place from the power-law density on the sphere; or for rho = 0, from the Gaussian in plain degrees."""
    if rho:
        return displace(longitude, latitude, width2 * (math.exp(rng.standard_exponential() / rho) - 1), rng)
    deviation = math.sqrt(width2 / 2)
    return longitude + deviation * rng.standard_normal(), latitude + deviation * rng.standard_normal()


@borrowing
def draw_place(mixture: Floats, level: float, rng: np.random.Generator) -> tuple[float, float]:
    """A place from the component at a share `level` of a mixture shaped (5, component).

    Its first row is the running total of the weights. The others are west, east, and the sines of south and
    north for a uniform box; or longitude, latitude, D and NaN for a smoothed epicentre.
    """
    n = pick(mixture[0], level)
    if math.isnan(mixture[4, n]):
        return draw_near(mixture[1, n], mixture[2, n], mixture[3, n], SMOOTHING_RHO, rng)
    longitude = mixture[1, n] + rng.random() * (mixture[2, n] - mixture[1, n])
    return longitude, math.asin(mixture[3, n] + rng.random() * (mixture[4, n] - mixture[3, n])) / RADIAN
