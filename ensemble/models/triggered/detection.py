"""Which events a catalog misses: all below a period's completeness, many just after a large shock, and all in gaps.

delta_mc is the height of completeness above the threshold. After a shock it is raised as `kernels.completeness`
says. An event that lies m below it is recorded with the probability 10^(-2 b m). So with x = 10^(-b delta_mc),
a share 2 x - x^2 of all events is recorded.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.models.triggered.kernels.completeness import (
    LEVEL,
    LEVELS,
    SHORTEST,
    completeness_levels,
    incomplete_days,
    simulated_levels,
)

_SHOCK = 2.0 - 1e-9  # magnitude units above the threshold


@dataclass(frozen=True, eq=False)
class CompletenessPeriods:
    """Up to each time in `until`, the catalog starts `delta_mc` above the threshold."""

    until: Floats = field(default_factory=lambda: np.empty(0))
    delta_mc: Floats = field(default_factory=lambda: np.empty(0))

    def delta_mc_at(self, time: Floats) -> Floats:
        return np.append(self.delta_mc, 0.0)[np.searchsorted(self.until, time, side="right")]


@dataclass(frozen=True, eq=False)
class DetectionModel:
    """By default every event is recorded. Arrays of times must ascend."""

    observations: Observations
    periods: CompletenessPeriods = field(default_factory=CompletenessPeriods)
    offset: float = math.inf
    """Of `kernels.completeness`; infinite when shocks hide nothing."""
    b_value: float = 1.0
    least_excess: float = 0.0
    """`share` is that of the events from so far above the threshold."""

    def delta_mc_after_shocks(self, time: Floats) -> Floats:
        if self.offset == math.inf:
            return np.zeros(len(time))
        levels = completeness_levels(self.observations.time, self.observations.excess, self.offset, time, _SHOCK)
        return LEVEL * levels.astype(np.float64)

    def delta_mc(self, time: Floats) -> Floats:
        return np.maximum(self.delta_mc_after_shocks(time), self.periods.delta_mc_at(time))

    def share(self, time: Floats, *, shocks: bool = True) -> Floats:
        """The share of events that is recorded; without `shocks`, as if they hid nothing."""
        after_shocks = self.delta_mc_after_shocks(time) if shocks else np.zeros(len(time))
        in_gap = np.searchsorted(self.observations.interior_gaps.ravel(), time, side="right") % 2 == 1
        after_shocks, of_period = (np.array([after_shocks, self.periods.delta_mc_at(time)]) - self.least_excess).clip(0)
        return np.where(in_gap, 0.0, recorded_share(after_shocks, of_period, self.b_value))

    def pieces(self, start: float, stop: float, *more: Floats) -> tuple[Floats, Floats]:
        """The edges from start to stop, with `more`, between which the share is constant; and their midpoints."""
        edges = np.unique(np.concatenate([[start, stop], self._changes, *more]).clip(start, stop))
        return edges, (edges[:-1] + edges[1:]) / 2

    def heights(self) -> Floats:
        """How far each target lies above completeness."""
        observations, targets = self.observations, slice(self.observations.first_target, None)
        delta_mc = self.delta_mc(observations.time[targets])
        return observations.excess[targets] - rounded_up(delta_mc, observations.magnitude_step)

    def complete_part(self, magnitudes: GutenbergRichter) -> GutenbergRichter:
        """The distribution with, as its data, each target's height above completeness, if it has any."""
        height = self.heights()
        height = height[height > -1e-9]
        return magnitudes._replace(events=len(height), total=float(height.sum()))

    def recorded(self, batch: Batch, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Which simulated events a catalog would hold."""
        observations = self.observations
        age = observations.duration - observations.time
        shocks = np.array([-age, observations.excess])[:, observations.excess >= _SHOCK]
        still_hiding = [incomplete_days(size, self.offset, 1) > -time for time, size in shocks.T.tolist()]
        shocks = np.ascontiguousarray(shocks[:, still_hiding])
        excess = batch.magnitude - observations.min_magnitude
        levels = simulated_levels(batch.sizes, batch.time, excess, shocks, self.offset, _SHOCK)
        below = LEVEL * levels - excess - observations.magnitude_step / 2
        return rng.standard_exponential(len(below)) >= 2 * self.b_value * LN10 * below

    @cached_property
    def _changes(self) -> Floats:
        """The times at which the share can change."""
        shocks = (self.observations.excess >= _SHOCK) & (self.offset < math.inf)
        times = [*self.periods.until.tolist(), *self.observations.interior_gaps.ravel().tolist()]
        for time, excess in zip(self.observations.time[shocks], self.observations.excess[shocks], strict=True):
            lags = [incomplete_days(excess, self.offset, level) for level in range(1, LEVELS + 1)]
            if lags[0] >= SHORTEST:
                times.append(time)
                times += [time + lag for lag in lags if lag >= SHORTEST]
        return np.unique(times)


def recorded_share(after_shocks: Floats, of_period: Floats, b_value: float) -> Floats:
    """From the two kinds of delta_mc. Nothing below the period's is recorded."""
    above_completeness = exps(-b_value * LN10 * np.maximum(after_shocks, of_period))
    above_period = exps(-b_value * LN10 * of_period)
    return above_completeness * (2 - above_completeness / above_period)


def rounded_up(excess: Floats, step: float) -> Floats:
    """To the catalog's grid of magnitudes."""
    return np.ceil(excess / step - 1e-6) * step if step else excess
