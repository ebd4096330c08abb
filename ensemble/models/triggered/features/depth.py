"""Depth: deep earthquakes have fewer aftershocks, and an event lies near the depth of its origin.

Like its magnitude, an event's own depth is no part of the likelihood. The depths of earlier events are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensemble.catalog.depths import measured_depths
from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Normal
from ensemble.kernels.arrays import logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.models.simulation.depths import DEEPEST, OFFSET, SHALLOW, DepthLaw
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.table import FeatureKeys

EFFECT = Parameter(
    "depth_effect", "change of log productivity with log depth", "1", Normal(mean=-1, sd=0.5, upper=0), Range(-10, 10)
)
_FEWEST = 10  # measured depths
_DEEP_SHARE = 0.01  # of the events
_LAYERS = 20
_CRUSTAL = 70.0  # km; an agency fixes a depth when it knows only that the event is shallow
_CLOSE_DAYS, _CLOSE_KM = 1.0, 30.0  # between successive events that are taken for relatives
_USUAL_SCATTER, _PRIOR_PAIRS = 0.1, 10


class DepthKeys(FeatureKeys):
    depth: bool = True

    def feature(self, observations: Observations) -> Feature | None:
        depth = measured_depths(observations.events.depth)
        if not self.depth or np.isfinite(depth).sum() < _FEWEST:
            return None
        return Depth(_law(observations, depth), has_deep_events=bool((depth > SHALLOW).mean() > _DEEP_SHARE))


@dataclass(frozen=True, eq=False)
class Depth(Feature):
    law: DepthLaw
    has_deep_events: bool

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [EFFECT] if self.has_deep_events else []

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        return replace(history, rules=history.rules._replace(depths=self.law))

    def covariates(self, history: SourceHistory) -> Mapping[str, Floats]:
        """`depth_covariate` of each source."""
        if not self.has_deep_events:
            return {}
        return {EFFECT.name: logs(np.nan_to_num(history.sources.depth).clip(SHALLOW, DEEPEST) / SHALLOW)}

    def looks_ahead(self, later: Observations) -> bool:
        return False


def _law(observations: Observations, depth: Floats) -> DepthLaw:
    events, depth = observations.events.take(np.isfinite(depth)), depth[np.isfinite(depth)].clip(1 - OFFSET)
    shallow = depth[depth <= _CRUSTAL] if (depth <= _CRUSTAL).sum() >= _FEWEST else depth
    apart = np.diff(positions(events.longitude, events.latitude), axis=1)
    close = ((apart * apart).sum(axis=0) < _CLOSE_KM**2) & (np.diff(observations.days(events.time)) < _CLOSE_DAYS)
    steps = np.abs(np.diff(logs(depth + OFFSET)))[close]
    # Successive events are mostly siblings, whose distance has the median of 1.15 times the scale of each one's step.
    observed = float(np.median(steps)) / 1.15 if len(steps) else 0.0
    scatter = (len(steps) * observed + _PRIOR_PAIRS * _USUAL_SCATTER) / (len(steps) + _PRIOR_PAIRS)
    layers = np.quantile(shallow, np.linspace(0, 1, _LAYERS + 1))
    return DepthLaw(layers, float(depth.min()), float(depth.max()), scatter)
