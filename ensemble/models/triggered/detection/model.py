"""The share of events that a catalog records, as the product of a regional factor and a local one.

The regional factor has the gaps and the masking by shocks, and also the zones if they are only periods. The local one
has the zones otherwise.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.models.triggered.detection import kernels
from ensemble.models.triggered.detection.curve import log_miss, recorded_share
from ensemble.models.triggered.detection.masking import STEEPNESS, Masking, raised_by
from ensemble.models.triggered.detection.zones import COMPLETE, DetectionZones

_LONGEST_MASKING = 365.0  # days


@dataclass(frozen=True, eq=False)
class DetectionModel:
    """By default every event is recorded."""

    observations: Observations
    zones: DetectionZones = COMPLETE
    masking: Masking = field(default_factory=Masking)

    @property
    def local(self) -> DetectionZones:
        """The zones of the local factor."""
        return self.zones if self.zones.vary_by_place else COMPLETE

    def share(self, time: Floats) -> Floats:
        """The regional factor."""
        share = recorded_share(self.masking.delta_mc_at(time), STEEPNESS, self.zones.b_value)
        if not self.zones.vary_by_place:
            share *= self.zones.mean_over_places(np.ones(1), time)
        in_gap = np.searchsorted(self.observations.interior_gaps.ravel(), time, side="right") % 2 == 1
        return np.where(in_gap, 0.0, share)

    def background_factor(self, mass: Floats, time: Floats) -> Floats:
        """The mean of the local factor and the gain, for a density that has this mass in each zone's area."""
        zones = self.zones
        factor = zones.mean_over_places(mass * zones.gain, time)
        return factor if zones.vary_by_place else factor / zones.mean_over_places(mass, time)

    def pieces(self, start: float, stop: float, *more: Floats) -> tuple[Floats, Floats]:
        """The edges from start to stop, with `more`, between which both factors are constant; and their midpoints."""
        masking = self.masking.edges[slice(*np.searchsorted(self.masking.edges, [start, stop]))]
        changes = [self.zones.changes, self.observations.interior_gaps.ravel(), masking]
        edges = np.unique(np.concatenate([[start, stop], *changes, *more]).clip(start, stop))
        return edges, (edges[:-1] + edges[1:]) / 2

    def above(self, excess: float) -> Self:
        """For the events from so far above the threshold, which are missed less often."""
        masking = self.masking._replace(delta_mc=(self.masking.delta_mc - excess).clip(0))
        return replace(self, zones=self.zones.above(excess), masking=masking)

    # At the observed events

    @cached_property
    def event_zones(self) -> Ints:
        return self.zones.locate(*event_points(self.observations))

    @cached_property
    def event_shares(self) -> Floats:
        """The product of both factors."""
        local = self.zones.share[self.event_zones] if self.zones.vary_by_place else 1.0
        return self.share(self.observations.time) * local

    @cached_property
    def event_gains(self) -> Floats:
        return self.zones.gain[self.event_zones]

    def heights(self) -> Floats:
        """How far each target lies above the magnitude from which the catalog can be trusted there."""
        observations = self.observations
        complete_from = self.zones.complete_from[self.event_zones] + self.masking.delta_mc_at(observations.time)
        heights = observations.excess - rounded_up(complete_from, observations.magnitude_step)
        return heights[observations.first_target :]

    # At simulated events

    def recorded(self, batch: Batch, rng: np.random.Generator) -> Bools:
        """Which of them a catalog would hold."""
        observations, zones, now = self.observations, self.zones, self.observations.duration
        zone = zones.locate(np.full(len(batch.time), now), batch.longitude, batch.latitude)
        height = batch.magnitude - observations.min_magnitude + observations.magnitude_step / 2 - zones.delta_mc[zone]
        log_missed = log_miss(-height, zones.steepness[zone], zones.b_value)
        if (offset := self.masking.offset_at(now)) < np.inf:
            levels, order = kernels.simulated_levels(batch.sizes, batch.time, height), np.argsort(batch.time)
            of_observed = kernels.completeness_levels(*self._latest_shocks, now + batch.time[order])
            levels[order] = np.maximum(levels[order], of_observed)
            log_missed += log_miss(raised_by(levels, offset) - height.clip(0), STEEPNESS, zones.b_value)
        return rng.standard_exponential(len(height)) >= log_missed

    @cached_property
    def _latest_shocks(self) -> tuple[Floats, Floats]:
        observations = self.observations
        first = int(np.searchsorted(observations.time, observations.duration - _LONGEST_MASKING))
        shocks = first + np.flatnonzero(observations.excess[first:] + observations.magnitude_step / 2 >= kernels.SHOCK)
        latest = replace(observations, events=observations.events.take(shocks))
        return latest.time, heights_in_zones(latest, self.zones)


def event_points(observations: Observations) -> Floats:
    """Shaped (TIME ..., event)."""
    events, region = observations.events, observations.region
    return np.array([observations.time, region.wrap(events.longitude) if region else events.longitude, events.latitude])


def heights_in_zones(observations: Observations, zones: DetectionZones) -> Floats:
    """Of each event above its zone's completeness."""
    delta_mc = zones.delta_mc[zones.locate(*event_points(observations))]
    return observations.excess + observations.magnitude_step / 2 - delta_mc


def rounded_up(excess: Floats, step: float) -> Floats:
    """To the catalog's grid of magnitudes."""
    return np.ceil(excess / step - 1e-6) * step if step else excess
