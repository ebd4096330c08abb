"""Incompleteness: a detection model that is learned from the catalog, and the aftershocks of what that missed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ensemble.catalog.durations import Period
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter
from ensemble.kernels.jit import Bools
from ensemble.models.triggered.detection import kernels, masking
from ensemble.models.triggered.detection.curve import b_value_of
from ensemble.models.triggered.detection.error import error_parameters
from ensemble.models.triggered.detection.masking import Masking
from ensemble.models.triggered.detection.model import DetectionModel, event_points, heights_in_zones, rounded_up
from ensemble.models.triggered.detection.outputs import detection_group
from ensemble.models.triggered.detection.partition import followed, learned_zones
from ensemble.models.triggered.detection.thresholds import present_delta_mc, usual_delta_mc
from ensemble.models.triggered.detection.zones import COMPLETE, LATITUDE, LONGITUDE, TIME, DetectionZones
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup
from ensemble.models.triggered.table import FeatureKeys

_FEWEST_FOR_A_THRESHOLD = 500  # events; fewer cannot tell the zones
_CAUTIOUS_OFFSET = 4.5
_BURST = 5  # times the mean number of events in a day, or times one


class IncompletenessKeys(FeatureKeys):
    incompleteness: bool = True
    completeness: tuple[Period, ...] = ()

    @property
    def has_steady_background(self) -> bool:
        return True

    def lowest_threshold(self, observations: Observations) -> float | None:
        if not self._learns_zones(observations) or len(observations.events) < _FEWEST_FOR_A_THRESHOLD:
            return None
        return round(observations.min_magnitude + usual_delta_mc(self._zones(observations), observations), 9)

    def complete_from(self, observations: Observations) -> float:
        delta_mc = present_delta_mc(self._zones(observations), observations) if self._learns_zones(observations) else 0
        return round(observations.min_magnitude + delta_mc, 9)

    def _learns_zones(self, observations: Observations) -> bool:
        events = observations.events
        is_located = observations.region is not None and len(events) > 0 and np.ptp(events.latitude) > 0
        return bool(self.incompleteness and not self.completeness and observations.injection is None and is_located)

    def feature(self, observations: Observations) -> Feature | None:
        if observations.injection is not None or not (self.incompleteness or self.completeness):
            return None
        seen = self.seen(observations)
        if observations.targets and not seen.targets:
            raise InputError("model.completeness leaves no events to fit. Lower its magnitudes.")
        zones, offset = self._zones(seen), math.inf
        if self.incompleteness:
            offset = masking.usual_offset(seen.time, heights_in_zones(seen, zones), zones.b_value)
        if self.completeness:
            return Incompleteness(zones, offset, is_stated=True)
        errors = error_parameters(zones.share[zones.locate(*event_points(seen)[:, seen.first_target :])])
        until = seen.duration if seen.targets else math.inf
        return Incompleteness(zones, offset, learned_until=until, keys=self, errors=errors)

    def seen(self, observations: Observations) -> Observations:
        if not self.completeness:
            return observations
        return Incompleteness(self._periods(observations), is_stated=True).select_events(observations)

    def _zones(self, observations: Observations) -> DetectionZones:
        step, excess, calm = observations.magnitude_step, observations.excess, _is_calm(observations)
        if self.completeness:
            zones = self._periods(observations)
            return replace(zones, b_value=b_value_of(heights_in_zones(observations, zones)[calm]))
        # Strain builds up by the days that are recorded, which must be the same everywhere.
        axes = [TIME, LONGITUDE, LATITUDE] if self.has_steady_background else [TIME]
        return learned_zones(event_points(observations)[:, calm], excess[calm], step, axes)

    def _periods(self, observations: Observations) -> DetectionZones:
        if any(isinstance(each.until, float) != isinstance(observations.start, float) for each in self.completeness):
            raise InputError("model.completeness: write each `until` as catalog.start is written, a date or a number.")
        until = [float(observations.days(each.until)) for each in self.completeness]
        if not all(early < late for early, late in pairwise([*until, observations.duration])):
            raise InputError("model.completeness: list the periods oldest first, and end them before catalog.end.")
        delta_mc = np.array([each.magnitude - observations.min_magnitude for each in self.completeness]).clip(0)
        return DetectionZones.of_periods(np.array(until), rounded_up(delta_mc, observations.magnitude_step))


@dataclass(frozen=True, eq=False)
class Incompleteness(Feature):
    zones: DetectionZones = COMPLETE
    offset: float = math.inf
    """The usual one of `Masking`."""
    is_stated: bool = False
    """Whether the job gave the zones. The events below their completeness are then left out."""
    learned_until: float = math.inf
    """After that day the zones follow the events."""
    keys: IncompletenessKeys | None = None
    """What learned the zones."""
    errors: Sequence[Parameter] = ()

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.errors

    def learned_from(self, earlier: Observations) -> Feature:
        if self.keys is None or self.is_stated:
            return self
        return IncompletenessKeys.feature(self.keys, earlier) or self

    def select_events(self, observations: Observations) -> Observations:
        if not self.is_stated or (kept := heights_in_zones(observations, self.zones) > -1e-9).all():
            return observations
        left_out = {**observations.left_out, "below their period's completeness": int((~kept).sum())}
        return replace(observations, events=observations.events.take(kept), left_out=left_out)

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        observations, zones = history.observations, self.zones
        if observations.duration > self.learned_until:
            later = _is_calm(observations) & (observations.time >= self.learned_until)
            points, excess = event_points(observations)[:, later], observations.excess[later]
            zones = followed(zones, points, excess, observations.magnitude_step)
        hidden = Masking.of(observations.time, heights_in_zones(observations, zones), self.offset, zones.b_value)
        detection = DetectionModel(observations, zones, hidden)
        factor = np.append(detection.event_gains, np.ones(history.sources.size - history.points.size))
        return replace(history, detection=detection, sources=history.sources.scaled(factor))

    def looks_ahead(self, later: Observations) -> bool:
        return False

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        return {"detection": detection_group(at_medians.history.detection)} if self.zones.delta_mc.any() else {}


def _is_calm(observations: Observations) -> Bools:
    """Which events came when no shock could have hidden any, and outside bursts. Only they tell of the network."""
    time, height = observations.time, observations.excess + observations.magnitude_step / 2
    is_masked = masking.raised_by(kernels.completeness_levels(time, height, time), _CAUTIOUS_OFFSET) > 0
    earlier = np.arange(len(time))
    in_last_day, usual = earlier - np.searchsorted(time, time - 1), earlier / (time - time[:1]).clip(1)
    return ~is_masked & (in_last_day <= _BURST * usual.clip(1))
