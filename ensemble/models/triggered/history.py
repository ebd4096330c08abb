"""A catalog, prepared for a self-exciting model. Nothing here depends on the parameters."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.kernels.boundary import NO_BOUNDARY, BoundaryQuadrature
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources, Targets
from ensemble.models.point_sources import point_sources
from ensemble.models.triggered.detection import DetectionModel
from ensemble.models.triggered.geometry import SourceGeometry
from ensemble.models.triggered.kernels.expected import LagWindows
from ensemble.models.triggered.kernels.timeline import Timeline
from ensemble.models.triggered.windows import recorded_days_in, recorded_windows, timeline_of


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
        """Without features: every event is recorded, and is a point source."""
        points = point_sources(observations, rules.geometry.coordinates(observations), rules.memory)
        return cls(rules, DetectionModel(observations), points, points)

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
    def timeline(self) -> Timeline:
        """Its intervals are the waits for each target, and the time after the last."""
        observations = self.observations
        cuts = np.hstack([self.rules.since, observations.time[observations.first_target :], observations.duration])
        return timeline_of(self.sources, self.detection, cuts)[0]

    @cached_property
    def recorded_waits(self) -> Floats:
        """The integral of the share recorded over each of those."""
        return recorded_days_in(self.timeline)

    @cached_property
    def recorded_days(self) -> float:
        """The integral of the share recorded."""
        edges, middle = self.detection.pieces(self.rules.since, self.observations.duration)
        return float((np.diff(edges) * self.detection.share(middle)).sum())

    @cached_property
    def counted(self) -> int:
        """The events in the time that is integrated over."""
        return int((self.observations.time >= self.rules.since).sum())

    def targets(self, first: int) -> Targets:
        """The events from `first` on."""
        points = self.points
        excess = points.excess[first:] + 1e-9 if self.rules.only_smaller else np.full(points.size - first, -np.inf)
        return Targets(points.time[first:], points.x[first:], points.y[first:], points.z[first:], excess)
