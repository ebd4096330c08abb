"""A catalog that may begin inside a sequence: sources for the earthquakes from before it.

They lie at the first event's epicentre, and have many ages and spreads, since neither is known.
One parameter scales them all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Normal
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import OUTSIDE, Sources
from ensemble.kernels.triggering_law import EFFECTS
from ensemble.models.background import first_day
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup, OutputVariable
from ensemble.models.triggered.table import FeatureKeys

_PRODUCTIVITY = Parameter(
    "earlier_productivity",
    "log productivity of the events before the file",
    "1",
    Normal(mean=0, sd=2.5),
    Range(-30, 30),
)
_AGES = np.array([0.01, 0.1, 1.0])  # days before the catalog begins
_WIDTH_EXCESSES = np.array([1.5, 3.5])
_RATE = 15.0
"""Aftershocks a day as the catalog begins, in equal shares, if the parameter is 0 and k, c and p are typical."""
_HIGHEST_THRESHOLD = 2.5
"""At which that rate holds. Above it the rate falls tenfold for each magnitude, as the same parents' would."""
_TYPICAL_K, _TYPICAL_C, _TYPICAL_P = 0.02, 0.01, 1.1
_INSTANT = 1e-9  # days
_NOTABLE = 0.5  # share of the fitted events


class EarlierParentKeys(FeatureKeys):
    earlier_parent: bool = False

    def feature(self, observations: Observations) -> Feature | None:
        return EarlierParent() if self.earlier_parent and len(observations.events) else None


class EarlierParent(Feature):
    @property
    def parameters(self) -> Sequence[Parameter]:
        return [_PRODUCTIVITY]

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        if not history.points.size:
            return history
        age = _AGES.repeat(len(_WIDTH_EXCESSES))
        time = first_day(history.observations) - age
        rate = _RATE * 10 ** -max(0.0, history.observations.min_magnitude - _HIGHEST_THRESHOLD)
        earlier = history.points.take(np.zeros(len(age), np.int64))._replace(
            time=time,
            excess=np.zeros(len(age)),
            width_excess=np.tile(_WIDTH_EXCESSES, len(_AGES)),
            weight=rate / len(age) / _TYPICAL_K * exps(_TYPICAL_P * logs(age + _TYPICAL_C)),
            # They would explain the first event for free, since they take its place.
            first_lag=history.points.time[0] - time + _INSTANT,
        )
        return replace(history, sources=Sources.join([history.sources, earlier]))

    def covariates(self, history: SourceHistory) -> Mapping[str, Floats]:
        return {_PRODUCTIVITY.name: 1.0 * _is_earlier(history)}

    def looks_ahead(self, later: Observations) -> bool:
        return False

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        history = at_medians.history
        expected = at_medians.aftershocks.integral().d_coefficients[EFFECTS + history.effects.index(_PRODUCTIVITY.name)]
        notes = []
        if expected > _NOTABLE * history.observations.targets:
            notes.append(
                "The catalog seems to begin inside a sequence, and forecasts allow for earlier events that it lacks. "
                "They would be sharper with those events."
            )
        variables = {"aftershocks": OutputVariable((), expected, "fitted events expected from those before the file")}
        return {"earlier_parent": OutputGroup(variables, notes)}


def _is_earlier(history: SourceHistory) -> np.ndarray:
    return (history.sources.time < first_day(history.observations)) & (history.sources.event != OUTSIDE)
