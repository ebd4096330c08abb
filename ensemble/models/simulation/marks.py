"""Random magnitudes and places for simulated events."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble.core.gutenberg_richter import GutenbergRichter, e_folds, excess_at
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.random_numbers import GeneratorStates, fill_exponential, fill_uniform
from ensemble.kernels.smoothing import SMOOTHING_RHO
from ensemble.kernels.sphere import RADIAN, Epicentre, displace, place_at
from ensemble.kernels.triggering_law import Coefficients, log_productivity, spread, squared_reach
from ensemble.kernels.trigonometry import sin_cos

POOL = 64
"""Marks are drawn for so many proposed events at once, in loops that vectorise."""
EXCESS, EAST, REACH, NORTH, PRODUCTIVITY, WIDTH, POOL_SIZE = range(0, 7 * POOL, POOL)
"""Where each field starts in a pool.

EXCESS is the magnitude above the threshold, PRODUCTIVITY is k e^(alpha excess), and WIDTH is of the aftershock zone.
The event lies along the unit vector (EAST, NORTH) from its parent, at REACH times the parent's width.
"""


class PlaceMixture(NamedTuple):
    """A density of epicentres to draw from. Each component is a uniform box, or a smoothed epicentre."""

    cumulative_weight: Floats = np.empty(0)
    """It ends at the mean number of draws for one that lands in the region."""
    components: Floats = np.empty((0, 5))
    """West, east and the sines of south and north; or longitude, latitude, D and NaN. Last is a depth, or NaN."""

    @property
    def draws_per_event(self) -> float:
        return float(self.cumulative_weight[-1]) if len(self.cumulative_weight) else 1.0

    @staticmethod
    def of_boxes(weight: ArrayLike, *sides: ArrayLike) -> "PlaceMixture":
        return PlaceMixture(np.cumsum(weight), np.column_stack([*sides, np.nan * np.asarray(weight)]))

    @staticmethod
    def of_epicentres(
        weight: Floats, longitude: Floats, latitude: Floats, width2: Floats, depth: Floats
    ) -> "PlaceMixture":
        return PlaceMixture(np.cumsum(weight), np.column_stack([longitude, latitude, width2, np.nan * width2, depth]))

    @staticmethod
    def joined(mixtures: Sequence["PlaceMixture"], factors: Sequence[float]) -> "PlaceMixture":
        """With the weights of each multiplied by its factor."""
        weights = [
            factor * np.diff(each.cumulative_weight, prepend=0.0)
            for each, factor in zip(mixtures, factors, strict=True)
        ]
        return PlaceMixture(np.cumsum(np.concatenate(weights)), np.vstack([each.components for each in mixtures]))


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
    pool: Floats, coefficients: Coefficients, beta: float, law: GutenbergRichter, generators: GeneratorStates
) -> None:
    """`beta` is the b-value times ln 10."""
    fill_uniform(generators, pool[EXCESS:REACH])
    fill_exponential(generators, pool[REACH:NORTH])
    mass, highest, step = -math.expm1(-e_folds(law, beta, law.span)), law.span * (1 - 1e-12), law.step
    for n in range(POOL):
        excess = min(excess_at(law, beta, -log(1 - mass * pool[EXCESS + n])), highest)
        pool[EXCESS + n] = np.floor(excess * (1 / step)) * step if step > 0 else excess
    for n in range(POOL):
        pool[PRODUCTIVITY + n] = exp(log_productivity(coefficients.log_k, coefficients.alpha, pool[EXCESS + n]))
    for n in range(POOL):
        pool[WIDTH + n] = zone_width(coefficients, pool[EXCESS + n])
    for n in range(POOL):
        sine, cosine = sin_cos(math.pi * (pool[EAST + n] - 0.5))  # of half the bearing
        pool[EAST + n], pool[NORTH + n] = 2 * sine * cosine, 1 - 2 * sine * sine
    for n in range(POOL):
        power_law = squared_reach(pool[REACH + n], coefficients.rho)
        pool[REACH + n] = math.sqrt(pool[REACH + n] if coefficients.gaussian else power_law)


@borrowing
def zone_width(coefficients: Coefficients, excess: float) -> float:
    """The root of D in the triggering law."""
    return math.sqrt(coefficients.min_width2 + spread(coefficients.log_d, coefficients.gamma, excess))


@borrowing
def place_near(parent: Epicentre, width: float, gaussian: bool, pool: Floats, mark: int) -> Epicentre:
    """From the power-law density on the sphere, or from the Gaussian in plain degrees."""
    distance = width * pool[np.uint64(REACH + mark)]
    east, north = distance * pool[np.uint64(EAST + mark)], distance * pool[np.uint64(NORTH + mark)]
    if gaussian:
        return place_at(parent.longitude + east, parent.latitude + north)
    return displace(parent, east, north)


@borrowing
def draw_place(mixture: PlaceMixture, n: int, pool: Floats, mark: int, rng: np.random.Generator) -> Epicentre:
    """From one of the components."""
    parts = mixture.components
    if math.isnan(parts[n, 3]):
        distance = math.sqrt(parts[n, 2] * squared_reach(rng.standard_exponential(), SMOOTHING_RHO))
        centre = place_at(parts[n, 0], parts[n, 1])
        return displace(centre, distance * pool[EAST + mark], distance * pool[NORTH + mark])
    longitude = parts[n, 0] + rng.random() * (parts[n, 1] - parts[n, 0])
    sine = parts[n, 2] + rng.random() * (parts[n, 3] - parts[n, 2])
    return Epicentre(longitude, math.asin(sine) / RADIAN, sine, math.sqrt(1 - sine * sine))
