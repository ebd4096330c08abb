"""Which events a catalog misses: all below a period's completeness, and many just after a large shock.

After a shock, completeness is raised as `kernels.sequences` says. An event that lies m below it is recorded
with the chance 10^(-2 b m). So with x = 10^(-b raise), a share 2 x - x^2 of all events is recorded.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.kernels import triggering
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.sequences import LEVEL, LEVELS, SHORTEST, blind_levels, blind_time, simulated_levels

_SHOCK = 2.0 - 1e-9  # magnitude units above the threshold
_OFFSETS = np.arange(30, 76) / 10
_B_VALUES = np.arange(15, 101) / 50
_MOST_UNSEEN = 100.0
_ALPHA = 1.5
_UNSEEN_REACH = 3.5  # their places are unknown, so their aftershocks spread as those of a large event do


@dataclass(frozen=True, eq=False)
class Detection:
    observations: Observations
    until: Floats
    lifts: Floats
    """Up to each time in `until`, the catalog starts so far above the threshold."""
    offset: float = math.inf
    """Of `kernels.sequences`; infinite when shocks hide nothing."""
    b_value: float = 1.0

    def estimated(self, *, blind: bool) -> Self:
        """With the offset and b-value that best explain the magnitudes. Both have weak normal priors."""
        if not blind and not len(self.until):
            return self
        time, excess = self.observations.time, self.observations.excess + self.observations.magnitude_step / 2
        floor, best = self.floor(time), (-math.inf, math.inf, 1.0)
        for offset in _OFFSETS.tolist() if blind else [math.inf]:
            raised = LEVEL * blind_levels(time, self.observations.excess, offset, time, _SHOCK)
            cost = (excess + 2 * (raised - excess).clip(0)).sum() * LN10
            pairs, count = np.unique(raised + 1j * floor, return_counts=True)
            prior = -(((offset - 5.0) / 0.7) ** 2) / 2 if blind else 0.0
            for b in _B_VALUES.tolist():
                fit = len(time) * math.log(b) - b * cost - (count * logs(_share(pairs.real, pairs.imag, b))).sum()
                best = max(best, (fit + prior - ((b - 1) / 0.2) ** 2 / 2, offset, b))
        return replace(self, offset=best[1], b_value=best[2])

    def floor(self, time: Floats) -> Floats:
        """The period's lift."""
        return np.append(self.lifts, 0.0)[np.searchsorted(self.until, time, side="right")]

    def raised(self, time: Floats) -> Floats:
        """The lift by earlier shocks, at ascending times."""
        levels = blind_levels(self.observations.time, self.observations.excess, self.offset, time, _SHOCK)
        return LEVEL * levels.astype(np.float64)

    def share(self, time: Floats, *, shocks: bool = True) -> Floats:
        """The share of events that is recorded, at ascending times."""
        return _share(self.raised(time) if shocks else np.zeros(len(time)), self.floor(time), self.b_value)

    @cached_property
    def changes(self) -> Floats:
        """The times at which that share can change."""
        shocks = self.observations.excess >= _SHOCK
        times = self.until.tolist()
        for time, excess in zip(self.observations.time[shocks], self.observations.excess[shocks], strict=True):
            lags = [blind_time(excess, self.offset, level) for level in range(1, LEVELS + 1)]
            times += [time + lag for lag in (0.0, *lags) if lags[0] >= SHORTEST and not 0 < lag < SHORTEST]
        return np.unique(times)

    def pieces(self, start: float, stop: float, *more: Floats) -> tuple[Floats, Floats]:
        """The edges from start to stop, with `more`, between which the share is constant; and their midpoints."""
        edges = np.unique(np.concatenate([[start, stop], self.changes, *more]).clip(start, stop))
        return edges, (edges[:-1] + edges[1:]) / 2

    def unseen(self, points: Floats) -> Floats:
        """Sources for the events that were missed: each recorded event stands for those of its time and place."""
        time = self.observations.time
        share = self.share(time)
        table = points[:, share < 1].copy()
        lift = np.maximum(self.raised(time), self.floor(time))[share < 1]
        beta = self.b_value * LN10
        # Their magnitude is the one with the mean productivity of those below the lift, for a typical alpha.
        gap = beta - _ALPHA if abs(beta - _ALPHA) > 1e-3 else 1e-3
        mean = logs(beta / gap * (1 - exps(-gap * lift)) / (1 - exps(-beta * lift))) / _ALPHA
        table[triggering.EXCESS] = (mean - self.observations.magnitude_step / 2).clip(0)
        table[triggering.REACH] = _UNSEEN_REACH
        table[triggering.WEIGHT] = np.minimum(1 / share[share < 1] - 1, _MOST_UNSEEN)
        return table

    def complete_part(self, magnitudes: GutenbergRichter) -> GutenbergRichter:
        """The law with, as its data, each target's height above completeness, if it has any."""
        targets, step = slice(self.observations.first_target, None), magnitudes.step
        time = self.observations.time[targets]
        lift = np.maximum(self.raised(time), self.floor(time))
        height = self.observations.excess[targets] - (np.ceil(lift / step - 1e-6) * step if step else lift)
        height = height[height > -1e-9]
        return replace(magnitudes, count=len(height), total=float(height.sum()))

    def recorded(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """Which simulated events a catalog would hold."""
        observations = self.observations
        age, excess = observations.duration - observations.time, batch.magnitude - observations.min_magnitude
        past = np.array([-age, observations.excess])[:, observations.excess >= _SHOCK]
        past = past[:, [blind_time(size, self.offset, 1) > -time for time, size in past.T.tolist()]]
        levels = simulated_levels(batch.sizes, batch.time, excess, np.ascontiguousarray(past), self.offset, _SHOCK)
        below = LEVEL * levels - excess - observations.magnitude_step / 2
        return rng.standard_exponential(len(below)) >= 2 * self.b_value * LN10 * below


def _share(raised: Floats, floor: Floats, b_value: float) -> Floats:
    x, x_floor = exps(-b_value * LN10 * np.maximum(raised, floor)), exps(-b_value * LN10 * floor)
    return x * (2 - x / x_floor)
