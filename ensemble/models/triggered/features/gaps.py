"""Gaps: sources for the events that a catalog missed while it recorded nothing.

They are taken to have come at the rate of the events just after the gap, or at the geometric mean of that and the rate
just before if that is higher, and at those later events' places. None is taken to have been a large shock.
"""

import math
from dataclasses import replace

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.sources import Sources
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.table import FeatureKeys
from ensemble.models.triggered.windows import TYPICAL_ALPHA

_NEIGHBOURS = 16  # events on each side that give the rate
_SOURCES = 32
_LARGEST_EXCESS = 2.0
_WIDTH_EXCESS = 3.5  # their places are unknown, so their aftershocks spread as those of a large event do


class GapKeys(FeatureKeys):
    """It has no key of its own: gaps belong to the catalog."""

    def feature(self, observations: Observations) -> Feature | None:
        return Gaps()


class Gaps(Feature):
    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        missed = [_missed_between(start, stop, history) for start, stop in history.observations.interior_gaps.tolist()]
        return replace(history, sources=Sources.join([history.sources, *missed])) if missed else history

    def looks_ahead(self, later: Observations) -> bool:
        return bool(later.gaps)


def _missed_between(start: float, stop: float, history: SourceHistory) -> Sources:
    observations, points = history.observations, history.points
    split = int(np.searchsorted(points.time, stop))
    before = np.arange(max(0, split - _NEIGHBOURS), split)
    after = np.arange(split, min(points.size, split + _NEIGHBOURS))
    if not len(before) and not len(after):
        return points.take(after)

    def rate(events: np.ndarray, first: float, last: float) -> float:
        """Of all events, also those that shocks hid."""
        days = float(np.diff(observations.observed_days(np.array([first, last])))[0])
        return float((1 / history.detection.event_shares[events]).sum()) / max(days, 1e-4)

    # With few events on a side, the quiet beyond them counts too.
    earliest = points.time[before[0] - 1] if split > _NEIGHBOURS else min(0.0, float(points.time[0]))
    latest = points.time[after[-1] + 1] if points.size > split + _NEIGHBOURS else observations.duration
    rate_before, rate_after = rate(before, earliest, start), rate(after, stop, latest)
    typical_rate = max(rate_after, math.sqrt(rate_before * rate_after)) if len(after) else rate_before

    imputed = points.take(np.resize(after if len(after) else before, _SOURCES))
    imputed = imputed._replace(time=start + (stop - start) * (np.arange(_SOURCES) + 0.5) / _SOURCES)
    weight = np.full(_SOURCES, typical_rate * (stop - start) / _SOURCES)
    excess = np.full(
        _SOURCES, max(0.0, _typical_excess(history.detection.zones.b_value) - observations.magnitude_step / 2)
    )
    return imputed._replace(excess=excess, width_excess=np.full(_SOURCES, _WIDTH_EXCESS), weight=weight)


def _typical_excess(b_value: float) -> float:
    """The magnitude with the mean productivity of the missed events, for a typical alpha."""
    beta = b_value * LN10
    rate = beta - TYPICAL_ALPHA if abs(beta - TYPICAL_ALPHA) > 1e-3 else 1e-3
    mean_productivity = beta / rate * math.expm1(-rate * _LARGEST_EXCESS) / math.expm1(-beta * _LARGEST_EXCESS)
    return math.log(mean_productivity) / TYPICAL_ALPHA
