"""Incompleteness: a detection model for the catalog, and sources for the events that it missed."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from ensemble.catalog.durations import Period
from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import LN10
from ensemble.errors import InputError
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources
from ensemble.models.triggered.detection import CompletenessPeriods, DetectionModel, recorded_share, rounded_up
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.table import FeatureKeys
from ensemble.models.triggered.windows import TYPICAL_ALPHA

_OFFSETS = np.arange(30, 76) / 10
_B_VALUES = np.arange(15, 101) / 50
_MOST_MISSED = 100.0  # for each recorded event
_MISSED_WIDTH_EXCESS = 3.5  # their places are unknown, so their aftershocks spread as those of a large event do


class IncompletenessKeys(FeatureKeys):
    incompleteness: bool = False
    completeness: tuple[Period, ...] = ()

    def feature(self, observations: Observations) -> Feature | None:
        if not self.incompleteness and not self.completeness:
            return None
        feature = Incompleteness(self._periods(observations))
        selected = feature.select_events(observations)
        if observations.targets and not selected.targets:
            raise InputError("model.completeness leaves no events to fit. Lower its magnitudes.")
        return feature.estimated(selected, after_shocks=self.incompleteness)

    def seen(self, observations: Observations) -> Observations:
        if not self.completeness:
            return observations
        return Incompleteness(self._periods(observations)).select_events(observations)

    def _periods(self, observations: Observations) -> CompletenessPeriods:
        if any(isinstance(each.until, float) != isinstance(observations.start, float) for each in self.completeness):
            raise InputError("model.completeness: write each `until` as catalog.start is written, a date or a number.")
        until = [float(observations.days(each.until)) for each in self.completeness]
        if not all(early < late for early, late in pairwise([*until, observations.duration])):
            raise InputError("model.completeness: list the periods oldest first, and end them before catalog.end.")
        delta_mc = np.array([each.magnitude - observations.min_magnitude for each in self.completeness]).clip(0)
        return CompletenessPeriods(np.array(until), rounded_up(delta_mc, observations.magnitude_step))


@dataclass(frozen=True, eq=False)
class Incompleteness(Feature):
    """The fields are those of `DetectionModel`."""

    periods: CompletenessPeriods
    offset: float = math.inf
    b_value: float = 1.0

    def select_events(self, observations: Observations) -> Observations:
        kept = observations.excess > self.periods.delta_mc_at(observations.time) - 1e-9
        if kept.all():
            return observations
        left_out = {**observations.left_out, "below their period's completeness": int((~kept).sum())}
        return replace(observations, events=observations.events.take(kept), left_out=left_out)

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        detection = DetectionModel(history.observations, self.periods, self.offset, self.b_value)
        sources = Sources.join([history.sources, _missed_events(detection, history.points)])
        return replace(history, detection=detection, sources=sources)

    def estimated(self, observations: Observations, *, after_shocks: bool) -> Self:
        """With the offset and b-value that best explain the magnitudes. Both have weak normal priors."""
        time = observations.time
        excess = observations.excess + observations.magnitude_step / 2
        of_period = self.periods.delta_mc_at(time)
        candidates = [(-math.inf, math.inf, 1.0)]
        for offset in _OFFSETS.tolist() if after_shocks else [math.inf]:
            raised = DetectionModel(observations, offset=offset).delta_mc_after_shocks(time)
            exponent = (excess + 2 * (raised - excess).clip(0)).sum() * LN10
            # The share is computed once for each pair of heights, held as one complex number.
            heights, count = np.unique(raised + 1j * of_period, return_counts=True)
            offset_prior = -(((offset - 5.0) / 0.7) ** 2) / 2 if after_shocks else 0.0
            for b_value in _B_VALUES.tolist():
                log_shares = (count * logs(recorded_share(heights.real, heights.imag, b_value))).sum()
                log_likelihood = len(time) * math.log(b_value) - b_value * exponent - log_shares
                log_posterior = log_likelihood + offset_prior - ((b_value - 1) / 0.2) ** 2 / 2
                candidates.append((log_posterior, offset, b_value))
        _, offset, b_value = max(candidates)
        return replace(self, offset=offset, b_value=b_value)


def _missed_events(detection: DetectionModel, points: Sources) -> Sources:
    """Each recorded event stands for those that were missed at its time and place."""
    share = detection.share(points.time)
    incomplete = share < 1
    weight = np.minimum(1 / share[incomplete] - 1, _MOST_MISSED)
    return as_missed(points.take(incomplete), weight, detection.delta_mc(points.time)[incomplete], detection)


def as_missed(imputed: Sources, weight: Floats, delta_mc: Floats, detection: DetectionModel) -> Sources:
    """Sources at these times and places, each for `weight` missed events of up to `delta_mc` above the threshold."""
    beta = detection.b_value * LN10
    # Their magnitude is the one with the mean productivity of those below completeness, for a typical alpha.
    rate = beta - TYPICAL_ALPHA if abs(beta - TYPICAL_ALPHA) > 1e-3 else 1e-3
    mean_productivity = beta / rate * (1 - exps(-rate * delta_mc)) / (1 - exps(-beta * delta_mc))
    excess = logs(mean_productivity) / TYPICAL_ALPHA - detection.observations.magnitude_step / 2
    return imputed._replace(
        excess=excess.clip(0),
        width_excess=np.full(len(excess), _MISSED_WIDTH_EXCESS),
        weight=weight,
    )
