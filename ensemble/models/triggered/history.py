"""A catalog, prepared for a self-exciting model. Nothing here depends on the parameters."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.observations import Observations, Timestamp
from ensemble.kernels.boundary import NO_BOUNDARY, BoundaryQuadrature
from ensemble.kernels.jit import Floats
from ensemble.kernels.reach import reach_region
from ensemble.kernels.sources import OUTSIDE, Sources, Targets
from ensemble.models.point_sources import point_sources
from ensemble.models.simulation.depths import DepthLaw
from ensemble.models.triggered.detection.model import DetectionModel
from ensemble.models.triggered.geometry import SourceGeometry
from ensemble.models.triggered.kernels.expected import LagWindows
from ensemble.models.triggered.kernels.timeline import Timeline
from ensemble.models.triggered.windows import recorded_windows, timeline_of


class TriggeringRules(NamedTuple):
    """What a model says about any catalog."""

    geometry: SourceGeometry
    memory: float = math.inf
    """The days for which an event triggers."""
    only_smaller: bool = False
    """Whether an event triggers only smaller ones."""
    whole_plane: bool = False
    """Whether aftershocks are expected to be seen outside the region too."""
    since: float = 0.0
    """Where integrals over time begin."""
    depths: DepthLaw = DepthLaw()


@dataclass(frozen=True, eq=False)
class SourceHistory:
    rules: TriggeringRules
    detection: DetectionModel
    points: Sources
    """Each event as a point source."""
    sources: Sources
    """All that triggers."""
    effects: tuple[str, ...] = ()
    """The parameter that multiplies each of the sources' covariates."""

    @classmethod
    def of(cls, observations: Observations, rules: TriggeringRules) -> Self:
        """Without features: every event is recorded, and is a point source. Those around the region come last."""
        sources = points = point_sources(observations, rules.geometry.coordinates(observations), rules.memory)
        if (events := observations.surroundings) is not None:
            around = replace(observations, events=events.take(events.time < observations.end))
            outside = point_sources(around, rules.geometry.coordinates(around), rules.memory)
            sources = Sources.join([points, outside._replace(event=np.full(outside.size, OUTSIDE))])
        return cls(rules, DetectionModel(observations), points, sources)

    def in_reach(self) -> Self:
        """Without the sources that lie outside the region by more than their aftershock radius."""
        if self.observations.surroundings is None:
            return self
        sources, region = self.sources, self.geometry.region
        magnitude = self.observations.min_magnitude + sources.excess
        reach = reach_region(region.edges, float(region.bounds[0]), sources.longitude, sources.latitude, magnitude)
        return replace(self, sources=sources.take(reach | (sources.event != OUTSIDE)))

    @property
    def observations(self) -> Observations:
        return self.detection.observations

    @property
    def geometry(self) -> SourceGeometry:
        return self.rules.geometry

    @cached_property
    def quadrature(self) -> BoundaryQuadrature:
        return NO_BOUNDARY if self.rules.whole_plane else self.geometry.quadrature(self.sources)

    @cached_property
    def windows(self) -> LagWindows | None:
        return recorded_windows(self.sources, self.detection, self.rules.since, self.observations.duration)

    @cached_property
    def cuts(self) -> Floats:
        """Between them lie the waits for each target, and the time after the last."""
        observations = self.observations
        return np.hstack([self.rules.since, observations.time[observations.first_target :], observations.duration])

    @cached_property
    def timeline(self) -> Timeline:
        return timeline_of(self.sources, self.detection, self.cuts)[0]

    @cached_property
    def recorded_days(self) -> float:
        """The integral of the regional factor of the share recorded."""
        edges, middle = self.detection.pieces(self.rules.since, self.observations.duration)
        return float((np.diff(edges) * self.detection.share(middle)).sum())

    @cached_property
    def counted(self) -> int:
        """The events in the time that is integrated over."""
        return int((self.observations.time >= self.rules.since).sum())

    def until(self, end: Timestamp, sources: Sources) -> Self:
        """As it was at an earlier time, with those of these sources that acted then, and their ends still unknown."""
        observations = self.observations.until(end)
        now = observations.duration
        acting = sources.take(sources.acting_at(now) & (sources.time < now))
        return replace(
            self,
            detection=replace(self.detection, observations=observations),
            points=Sources._make(column[: len(observations.events)] for column in self.points),
            sources=acting._replace(last_lag=np.full(acting.size, self.rules.memory)),
        )

    def targets(self, first: int) -> Targets:
        """The events from `first` on."""
        points = self.points
        excess = points.excess[first:] + 1e-9 if self.rules.only_smaller else np.full(points.size - first, -np.inf)
        return Targets(points.time[first:], points.x[first:], points.y[first:], points.z[first:], excess)
