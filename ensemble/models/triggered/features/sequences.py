"""Sequences differ, and regions change: the aftershocks' rate and the background each have a factor that drifts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Parameter
from ensemble.models.triggered.drifts import OF_AFTERSHOCKS, OF_BACKGROUND
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup
from ensemble.models.triggered.table import FeatureKeys


class SequenceKeys(FeatureKeys):
    sequences: bool = True

    @property
    def has_steady_background(self) -> bool:
        return True

    def feature(self, observations: Observations) -> Feature | None:
        return Sequences(self.has_steady_background) if self.sequences else None


@dataclass(frozen=True)
class Sequences(Feature):
    of_background: bool
    """Whether the background drifts too. It does not if another feature says how it changes."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [*OF_AFTERSHOCKS, *OF_BACKGROUND] if self.of_background else OF_AFTERSHOCKS

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        return {}
