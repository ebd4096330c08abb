"""Large shocks hide the small events that follow them.

How much they hide is set by an offset. Networks improve and sequences differ, so that is followed from event to
event, from the magnitudes of the earlier events alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import logs
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.triggered.detection import kernels
from ensemble.models.triggered.detection.curve import log_miss, recorded_share
from ensemble.models.triggered.detection.kernels import LEAST_OFFSET, LEVEL, LEVELS, SHOCK, SHORTEST

STEEPNESS = 4.0
USUAL_OFFSET = 5.0
_OFFSETS = LEAST_OFFSET + np.arange(46) / 10
_BETWEEN_CATALOGS, _BETWEEN_SEQUENCES = 0.7, 0.4  # standard deviations of the offset
_TELLING = 0.5  # an event tells of offsets up to so far above those at which it could have been missed


class Masking(NamedTuple):
    """A step function of time. Step n ends at edges[n], and owns that end. By default nothing is hidden."""

    edges: Floats = np.empty(0)
    delta_mc: Floats = np.zeros(1)
    offset: Floats = np.full(1, math.inf)

    @staticmethod
    def of(time: Floats, height: Floats, usual_offset: float, b_value: float) -> "Masking":
        """`height` is each event's above the completeness of its zone."""
        if usual_offset == math.inf:
            return Masking()
        levels = kernels.completeness_levels(time, height, time)
        telling = (levels > 0) & (height > 0)
        last_telling = np.searchsorted(_OFFSETS, LEAST_OFFSET + LEVEL * levels[telling] + _TELLING) - 1
        log_prior = -(((_OFFSETS - usual_offset) / _BETWEEN_SEQUENCES) ** 2) / 2
        log_likelihood = _log_likelihood(levels[telling], height[telling], b_value)
        waits = np.diff(time[telling], prepend=time[:1])
        offsets = _OFFSETS[kernels.likeliest_offsets(log_likelihood, log_prior, last_telling, waits)]

        edges = np.union1d(time[telling], _level_changes(time, height))
        middle = np.append((np.append(edges[:1] - 1, edges[:-1]) + edges) / 2, math.inf)
        offset = offsets[np.searchsorted(time[telling], middle)]
        delta_mc = raised_by(kernels.completeness_levels(time, height, middle), offset)
        changes = np.append((np.diff(delta_mc) != 0) | (np.diff(offset) != 0), True)
        return Masking(edges[changes[:-1]], delta_mc[changes], offset[changes])

    def delta_mc_at(self, time: Floats) -> Floats:
        return self.delta_mc[np.searchsorted(self.edges, time)]

    def offset_at(self, time: float) -> float:
        return float(self.offset[np.searchsorted(self.edges, time)])


def raised_by(levels: Ints, offset: Floats | float) -> Floats:
    """The delta_mc of these steps of `kernels.completeness_levels`."""
    return (LEVEL * levels + LEAST_OFFSET - offset).clip(0)


def usual_offset(time: Floats, height: Floats, b_value: float) -> float:
    """The one that best explains all the magnitudes; infinite if that is the highest."""
    levels = kernels.completeness_levels(time, height, time)
    telling = (levels > 0) & (height > 0)
    log_prior = -(((_OFFSETS - USUAL_OFFSET) / _BETWEEN_CATALOGS) ** 2) / 2
    best = int(np.argmax(log_prior + _log_likelihood(levels[telling], height[telling], b_value).sum(axis=0)))
    return math.inf if best == len(_OFFSETS) - 1 else float(_OFFSETS[best])


def _log_likelihood(levels: Ints, height: Floats, b_value: float) -> Floats:
    """Of each event's magnitude under each offset, up to a constant for each event."""
    delta_mc = raised_by(np.arange(LEVELS + 1)[:, None], _OFFSETS)
    log_share = logs(recorded_share(delta_mc.ravel(), STEEPNESS, b_value)).reshape(delta_mc.shape)
    return -log_miss(delta_mc[levels] - height[:, None], STEEPNESS, b_value) - log_share[levels]


def _level_changes(time: Floats, height: Floats) -> Floats:
    times = []
    for began, own in zip(time[height >= SHOCK].tolist(), height[height >= SHOCK].tolist(), strict=True):
        lags = (kernels.incomplete_days(own, level) for level in range(1, LEVELS + 1))
        times += [began, *(began + lag for lag in lags if lag >= SHORTEST)]
    return np.array(times, float)
