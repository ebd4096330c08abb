"""Random magnitudes and places for simulated events."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.random_numbers import RandomLanes, fill_exponential, fill_uniform
from ensemble.kernels.smoothing import SMOOTHING_RHO
from ensemble.kernels.sphere import RADIAN, Epicentre, displace, place_at
from ensemble.kernels.trigonometry import sin_cos

POOL = 64
"""Marks are drawn for so many proposed events at once, in loops that vectorise."""
EXCESS, EAST, REACH, GAP, NORTH, PRODUCTIVITY, WIDTH, POOL_SIZE = range(0, 8 * POOL, POOL)
"""Where each field starts in a pool.

EXCESS is the magnitude above the threshold, PRODUCTIVITY is e^(alpha excess), and WIDTH is of the aftershock zone.
The event lies along the unit vector (EAST, NORTH) from its parent, at REACH times the parent's width.
GAP is a unit exponential variable.
"""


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
def fill_pool(
    pool: Floats, coefficients: Coefficients, beta: float, span: float, step: float, lanes: RandomLanes
) -> None:
    """Magnitudes are exponential at rate beta below `span`, and rounded down to the step."""
    fill_uniform(lanes, pool[EXCESS:REACH])
    fill_exponential(lanes, pool[REACH:NORTH])
    mass, highest = -math.expm1(-beta * span), span * (1 - 1e-12)
    for n in range(POOL):
        excess = min(log(1 - mass * pool[EXCESS + n]) * (-1 / beta), highest)
        pool[EXCESS + n] = np.floor(excess * (1 / step)) * step if step > 0 else excess
    for n in range(POOL):
        pool[PRODUCTIVITY + n] = exp(coefficients.alpha * pool[EXCESS + n])
    for n in range(POOL):
        log_width2 = coefficients.log_d + coefficients.gamma * pool[EXCESS + n]
        pool[WIDTH + n] = math.sqrt(coefficients.min_width2 + exp(log_width2))
    for n in range(POOL):
        sine, cosine = sin_cos(math.pi * (pool[EAST + n] - 0.5))  # of half the bearing
        pool[EAST + n], pool[NORTH + n] = 2 * sine * cosine, 1 - 2 * sine * sine
    # An exponential variable is the squared reach of the Gaussian, and gives that of the power law.
    for n in range(POOL):
        power_law = exp(pool[REACH + n] * (1 / coefficients.rho)) - 1
        pool[REACH + n] = math.sqrt(pool[REACH + n] if coefficients.gaussian else power_law)


@borrowing
def zone_width(coefficients: Coefficients, excess: float) -> float:
    """The root of D in `kernels.coefficients`."""
    return math.sqrt(coefficients.min_width2 + math.exp(coefficients.log_d + coefficients.gamma * excess))


@borrowing
def place_near(parent: Epicentre, width: float, gaussian: bool, pool: Floats, mark: int) -> Epicentre:
    """From the power-law density on the sphere, or from the Gaussian in plain degrees."""
    distance = width * pool[np.uint64(REACH + mark)]
    east, north = distance * pool[np.uint64(EAST + mark)], distance * pool[np.uint64(NORTH + mark)]
    if gaussian:
        return place_at(parent.longitude + east, parent.latitude + north)
    return displace(parent, east, north)


@borrowing
def draw_place(mixture: PlaceMixture, level: float, pool: Floats, mark: int, rng: np.random.Generator) -> Epicentre:
    """A place from the component at a share `level` of the mixture's weight."""
    n = pick(mixture.cumulative_weight, level)
    if n >= len(mixture.west):
        n -= len(mixture.west)
        distance = math.sqrt(mixture.width2[n] * (math.exp(rng.standard_exponential() * (1 / SMOOTHING_RHO)) - 1))
        centre = place_at(mixture.longitude[n], mixture.latitude[n])
        return displace(centre, distance * pool[EAST + mark], distance * pool[NORTH + mark])
    longitude = mixture.west[n] + rng.random() * (mixture.east[n] - mixture.west[n])
    sine = mixture.sin_south[n] + rng.random() * (mixture.sin_north[n] - mixture.sin_south[n])
    return Epicentre(longitude, math.asin(sine) / RADIAN, sine, math.sqrt(1 - sine * sine))
