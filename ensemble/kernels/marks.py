"""Random magnitudes and places for simulated events."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.smoothing import SMOOTHING_RHO
from ensemble.kernels.sphere import RADIAN, displace


class PlaceMixture(NamedTuple):
    """A density of epicentres to draw from: uniform boxes, and after them smoothed epicentres."""

    cumulative_weight: Floats = np.empty(0)
    west: Floats = np.empty(0)
    east: Floats = np.empty(0)
    sin_south: Floats = np.empty(0)
    sin_north: Floats = np.empty(0)
    """These four describe the boxes."""
    longitude: Floats = np.empty(0)
    latitude: Floats = np.empty(0)
    width2: Floats = np.empty(0)
    """These three describe the epicentres."""
    draws_per_event: float = 1.0
    """The mean number of draws for one that lands in the region."""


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
        excess %= span  # the exponential has no memory, so folding its tail back truncates it exactly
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
def draw_place(mixture: PlaceMixture, level: float, rng: np.random.Generator) -> tuple[float, float]:
    """A place from the component at a share `level` of the mixture's weight."""
    n = pick(mixture.cumulative_weight, level)
    if n >= len(mixture.west):
        n -= len(mixture.west)
        return draw_near(mixture.longitude[n], mixture.latitude[n], mixture.width2[n], SMOOTHING_RHO, rng)
    longitude = mixture.west[n] + rng.random() * (mixture.east[n] - mixture.west[n])
    sine = mixture.sin_south[n] + rng.random() * (mixture.sin_north[n] - mixture.sin_south[n])
    return longitude, math.asin(sine) / RADIAN
