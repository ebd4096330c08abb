"""A catalog, prepared for a triggering model. Nothing here depends on the parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.kernels import triggering
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.kernels.sequences import in_sequence
from ensemble.kernels.triggering import EXCESS, KIND, LATITUDE, LONGITUDE, TIME, Rule
from ensemble.models import shortlists
from ensemble.models.triggered.detection import Detection
from ensemble.models.triggered.likelihood import Pairs
from ensemble.models.triggered.ruptures import Trace, extend
from ensemble.models.triggered.sources import Space, known_depths, merged, point_sources
from ensemble.models.triggered.windows import Windows

_SHORTLIST = 4000


@dataclass(frozen=True, eq=False)
class History:
    detection: Detection
    space: Space
    memory: float = math.inf
    sequences: bool = False
    """Whether events in a sequence are a kind of their own."""
    traces: Sequence[Trace] | None = None
    """None keeps large events points."""
    only_smaller: bool = False
    whole_plane: bool = False
    """Whether aftershocks are expected to be seen outside the region too."""
    since: float = 0.0
    """Where integrals over time begin."""

    @property
    def observations(self) -> Observations:
        return self.detection.observations

    def of(self, observations: Observations) -> Self:
        """Another stretch of the same catalog, on the same clock, less its events below a period's completeness."""
        kept = observations.excess > self.detection.floor(observations.time) - 1e-9
        if not kept.all():
            reason = {"below their period's completeness": int((~kept).sum())}
            events = observations.events.take(kept)
            observations = replace(observations, events=events, left_out={**observations.left_out, **reason})
        return replace(self, detection=replace(self.detection, observations=observations))

    @cached_property
    def points(self) -> Floats:
        """Each event as a point source."""
        events = self.observations.events
        depth = 0.0 if self.space.depths is None else known_depths(self.observations)
        xyz = self.space.coordinates(events.longitude, events.latitude, depth)
        points = point_sources(self.observations, xyz, self.memory)
        if self.sequences:
            points[KIND] = in_sequence(np.ascontiguousarray(points[[TIME, LONGITUDE, LATITUDE]].T))
        return points

    @cached_property
    def sources(self) -> Floats:
        seen = self.points if self.traces is None else extend(self.points, self.observations, self.traces)
        return merged(seen, self.detection.unseen(self.points))

    @cached_property
    def rule(self) -> Rule:
        return triggering.PLANE if self.whole_plane else self.space.rule(self.sources)

    @cached_property
    def windows(self) -> Windows:
        return Windows.over(self.sources, self.detection, self.since, self.observations.duration)

    @cached_property
    def recorded_days(self) -> float:
        """The integral of the share recorded."""
        edges, middle = self.detection.pieces(self.since, self.observations.duration)
        return float((np.diff(edges) * self.detection.share(middle)).sum())

    @property
    def counted(self) -> int:
        return int((self.observations.time >= self.since).sum())

    def targets(self, first: int) -> Floats:
        """The events from `first` on, for `kernels.pairs`."""
        targets = self.points[: triggering.EXCESS + 1, first:].copy()
        targets[EXCESS] = targets[EXCESS] + 1e-9 if self.only_smaller else -np.inf
        return targets

    @cached_property
    def pairs(self) -> Pairs:
        hidden = Windows.hidden(self.sources, self.detection, self.since, self.observations.duration)
        sources, targets = self.sources, self.targets(self.observations.first_target)
        if targets.shape[1] <= shortlists.LARGE:
            return Pairs(sources, targets, hidden)
        size = sources[triggering.WEIGHT] * exps(1.5 * sources[EXCESS])
        width2 = exps(sources[triggering.REACH]) / (KM_PER_DEGREE**2 if self.space.flat else 1.0)
        table = np.column_stack([sources[:4].T, size, width2])
        return Pairs(sources, targets, hidden, shortlists.shortlists(targets[:4].T.copy(), table, _SHORTLIST))
