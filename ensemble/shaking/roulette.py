"""Below which probability an event's effect on a place is sampled, and no longer added exactly.

Sampling below a threshold t adds a variance of at most t S to a sum S over catalogs. So t = noise^2 S keeps the
relative standard error of S under `noise`. A pilot run of the largest events gives a low estimate of S.
"""

from collections.abc import Sequence

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.kernels.exceedance import Roulette, least_in_balls
from ensemble.shaking.plan import ShakingPlan

NOISE, MAP_NOISE = 0.005, 0.03
"""Of the probability of each level that was asked for, at a site and in a cell."""
TARGET = 0.1
"""The probability whose level is mapped."""
_LADDER_NOISE = 0.02  # of a probability of TARGET at a site; it moves that level by about 0.015 units of intensity
_SURELY_ABOVE_TARGET = 0.15
_MOST = 1.0
_LEAST_ON_MAPS = 0.01  # a chance of one in as many as there are catalogs then has a noise of 10%
_LEAST = 1e-25  # times a lot, less would be a slow subnormal number


def exact(plan: ShakingPlan) -> list[Roulette]:
    """Nothing is sampled."""
    return _roulettes(plan, np.zeros(plan.shape))


def from_pilot(plan: ShakingPlan, asked: Floats, pilot: Floats, catalogs: int, cells: Ints) -> list[Roulette]:
    """For so many catalogs. `pilot` is a low estimate of the probabilities, and `cells` are receivers."""
    noise = np.full((plan.shape[2], 1), NOISE)
    noise[cells] = MAP_NOISE
    threshold = np.minimum(noise * noise * catalogs * pilot, _MOST)
    threshold[threshold < _LEAST] = 0
    threshold[:, :, cells] = np.maximum(threshold[:, :, cells], _LEAST_ON_MAPS)
    # The first pass is the ladder. A level of it is of use only where it is the highest to reach TARGET, or the next.
    loose = np.full(plan.shape, np.inf)
    passed = pilot[0] >= _SURELY_ABOVE_TARGET
    needed = np.ones_like(passed)
    needed[..., :-2] = ~passed[..., 1:-1]
    ladder_noise = np.maximum(noise, _LADDER_NOISE)
    loose[0] = np.where(needed, np.minimum(ladder_noise * ladder_noise * TARGET * catalogs, _MOST), np.inf)
    is_asked = np.isin(plan.lanes, asked)[:, None, None]
    return _roulettes(plan, np.where(is_asked, np.minimum(threshold, loose), loose))


def without(plan: ShakingPlan, roulettes: Sequence[Roulette], receivers: Ints) -> list[Roulette]:
    """In these, no event wins at those receivers."""
    thresholds = np.array([each.threshold for each in roulettes], float)
    thresholds[:, :, receivers] = np.inf
    return _roulettes(plan, thresholds)


def _roulettes(plan: ShakingPlan, thresholds: Floats) -> list[Roulette]:
    return [Roulette(each, least_in_balls(each, plan.receivers.spans)) for each in thresholds.astype(np.float32)]
