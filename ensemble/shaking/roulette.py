"""Below which probability an event's effect on a place is sampled, and no longer added exactly.

Sampling below a threshold t adds a variance of at most t S to a sum S over catalogs. So t = noise^2 S keeps the
relative standard error of S under `noise`, and any lower bound on S will do for choosing it.
"""

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.kernels.shaking import Roulette, least_in_balls
from ensemble.shaking.tasks import ShakingPlan

NOISE = 0.004
"""Of the probability of each level that was asked for."""
TARGET = 0.1
"""The probability whose level is mapped."""
_LADDER_NOISE = 0.02  # of a probability of TARGET; it moves that level by about 0.015 units of intensity
_SURELY_ABOVE_TARGET = 0.12
_MOST, _MOST_ON_LADDER = 0.1, 0.5
_LEAST = 1e-25  # times a lot, less would be a slow subnormal number


def exact(plan: ShakingPlan) -> list[Roulette]:
    """Nothing is sampled."""
    return _roulettes(plan, np.zeros(plan.shape))


def from_pilot(plan: ShakingPlan, asked: Floats, pilot: Floats, catalogs: int) -> list[Roulette]:
    """`pilot` is a lower bound on the sums over so many catalogs. The first pass is the ladder."""
    threshold = np.minimum(NOISE * NOISE * pilot, _MOST)
    threshold[threshold < _LEAST] = 0
    # A level of the ladder is of use only where it is the highest to reach TARGET, or the next.
    loose = np.full(plan.shape, np.inf)
    passed = pilot[0] >= _SURELY_ABOVE_TARGET * catalogs
    needed = np.ones_like(passed)
    needed[..., :-2] = ~passed[..., 1:-1]
    loose[0, needed] = min(_LADDER_NOISE * _LADDER_NOISE * TARGET * catalogs, _MOST_ON_LADDER)
    is_asked = np.isin(plan.lanes, asked)[:, None, None]
    return _roulettes(plan, np.where(is_asked, threshold, loose))


def _roulettes(plan: ShakingPlan, thresholds: Floats) -> list[Roulette]:
    return [Roulette(each, least_in_balls(each, plan.receivers.spans)) for each in thresholds.astype(np.float32)]
