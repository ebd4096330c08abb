"""How much of a forecast is sampled: the far field, and the kept catalogs.

Sampling probabilities below a threshold t adds a variance of at most t S to a sum S over catalogs. So t = noise^2 S
keeps the relative standard error of S under `noise`. A pilot run of the largest events gives a low estimate of S.

Large catalogs cost more, and bring higher probabilities, which fewer of them can fix. So the work allowed is in
proportion to the number kept. It is counted in events and pairs, never in time, and so is the same everywhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.calculator import HazardCalculator
from ensemble.shaking.hazard_curve import TARGET
from ensemble.shaking.kernels.exceedance import Thresholds

NOISE, MAP_NOISE = 0.005, 0.03
"""Of the probability of each level that was asked for, at a site and in a cell."""
STEP = 500  # catalogs

_CURVE_NOISE = 0.02  # of a probability of TARGET at a site; it moves that level by about 0.015 units of intensity
_SURELY_ABOVE_TARGET = 0.15
_LEAST_ON_MAPS = 0.01  # a probability of one in as many as there are catalogs then has a noise of 10%
_LEAST = 1e-25  # times a draw, less would be a slow subnormal number
_EVENTS_PER_CATALOG, _PAIRS_PER_CATALOG = 250, 8_000
_PAIRS_LIKE_AN_EVENT = 40  # the cost of finding the places that it reaches
_USUAL_CATALOGS = 10_000  # a forecast that keeps fewer is allowed as much work


class Sampling(NamedTuple):
    map_catalogs: int
    everywhere: Sequence[Thresholds]
    at_sites: Sequence[Thresholds]
    """For the later catalogs, which the cells do not get."""

    def of_catalog(self, number: int) -> Sequence[Thresholds]:
        return self.everywhere if number < self.map_catalogs else self.at_sites


def far_field_thresholds(calculator: HazardCalculator, pilot: Floats, catalogs: int) -> Floats:
    """For so many catalogs. `pilot` is a low estimate of the probabilities."""
    noise, cells = np.full((calculator.shape[2], 1), NOISE), slice(calculator.receivers.cells)
    noise[cells] = MAP_NOISE
    for_asked = np.minimum(noise * noise * catalogs * pilot, 1)
    for_asked[for_asked < _LEAST] = 0
    for_asked[:, :, cells] = np.maximum(for_asked[:, :, cells], _LEAST_ON_MAPS)
    # A level of the hazard curve is of use only where it is the highest to reach TARGET, or the next.
    needed = np.ones(calculator.shape[1:], bool)
    needed[..., :-2] = pilot[0, ..., 1:-1] < _SURELY_ABOVE_TARGET
    curve_noise = np.maximum(noise, _CURVE_NOISE)
    for_curve = np.full(calculator.shape, np.inf)
    for_curve[0] = np.where(needed, np.minimum(curve_noise * curve_noise * TARGET * catalogs, 1), np.inf)
    is_asked = np.isin(calculator.levels, calculator.levels.flat[calculator.asked])[:, None, None]
    return np.where(is_asked, np.minimum(for_asked, for_curve), for_curve)


def catalogs_for_sites(sizes: Ints) -> int:
    """`sizes` are those of all the kept catalogs."""
    return _affordable(_EVENTS_PER_CATALOG * max(len(sizes), _USUAL_CATALOGS), float(sizes.mean()), len(sizes))


def catalogs_for_maps(kept: int, sizes: Ints, pairs_per_event: float) -> int:
    """`sizes` are those of the catalogs for sites."""
    cost = float(sizes.mean()) * (pairs_per_event + _PAIRS_LIKE_AN_EVENT)
    return _affordable(_PAIRS_PER_CATALOG * max(kept, _USUAL_CATALOGS), cost, len(sizes))


def _affordable(budget: float, cost: float, most: int) -> int:
    return most if cost * most <= budget else min(most, STEP * max(1, int(budget / cost / STEP)))
