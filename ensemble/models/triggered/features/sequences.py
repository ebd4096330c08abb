"""Sequences: an event that follows another closely is a source of kind 1, with its own productivity and decay.

k, c and p are then those of other events, and the branching ratio is the mean of both kinds.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal
from ensemble.inference.upper_bound import MixtureBound
from ensemble.kernels.coefficients import LOG_ZERO, Coefficients
from ensemble.kernels.sequences import in_sequence
from ensemble.models.productivity import OMORI_PARAMETERS, cached_log_lifetime_integral
from ensemble.models.simulation.simulator import CascadeSimulator
from ensemble.models.triggered.feature import Feature, ModelParts, SequenceFactors
from ensemble.models.triggered.features.ongoing import ongoing_sequences, sequences_group
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup, OutputVariable
from ensemble.models.triggered.parameterisation import Jacobian
from ensemble.models.triggered.table import FeatureKeys

_BOOST = Parameter(
    "sequence_boost",
    "direct aftershocks of an event in a sequence, per one of any other",
    "1",
    LogNormal(median=1.5, sigma=0.5),
    Range(1e-3, 1e3),
)
_OMORI = [
    replace(each, name=f"sequence_{each.name}", long_name=f"{each.name} in a sequence") for each in OMORI_PARAMETERS
]
_K = Quantity("sequence_k", "k in a sequence", "day^(sequence_p-1)")
_BRANCHING_RATIO = Quantity("sequence_branching_ratio", "mean number of direct aftershocks in a sequence", "1")


class SequenceKeys(FeatureKeys):
    sequences: bool = True

    def feature(self, observations: Observations) -> Feature | None:
        return Sequences() if self.sequences else None


@dataclass(frozen=True)
class Sequences(Feature):
    share: float = 0.0
    """Of the fitted catalog's events that are in a sequence."""
    samples_k: bool = False
    """Whether k is the parameter, and the branching ratio is derived from it."""
    subcritical: bool = False
    """Whether the prior keeps the branching ratio below 1, and so must keep that of sequences there too."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [_BOOST, *_OMORI]

    @property
    def derived(self) -> Sequence[Quantity]:
        return [_K, _BRANCHING_RATIO]

    def derive(self, values: Values, coefficients: Coefficients) -> Values:
        mean_boost = self._mean_boost(values)
        if self.samples_k:
            ratio = values["branching_ratio"] * mean_boost
            derived = {"branching_ratio": ratio}
        else:
            ratio = values["branching_ratio"]
            derived = {"k": values["k"] / mean_boost}
        derived[_K.name] = math.exp(coefficients.log_k + coefficients.delta_log_k)
        derived[_BRANCHING_RATIO.name] = ratio * values["sequence_boost"] / mean_boost
        return derived

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        points, sources = history.points, history.sources
        kind = in_sequence(np.column_stack([points.time, points.longitude, points.latitude]))
        return replace(history, points=points._replace(kind=kind), sources=sources._replace(kind=kind[sources.event]))

    def prepared(self, parts: ModelParts) -> Self:
        kind = parts.history.points.kind
        share = float(kind.mean()) if len(kind) else 0.0
        ratio = next((each for each in parts.parameters if each.name == "branching_ratio"), None)
        subcritical = ratio is not None and not ratio.fixed and ratio.support.lower == 0 and ratio.support.upper <= 1
        return replace(self, share=share, samples_k=ratio is None, subcritical=subcritical)

    @property
    def mixture_bound(self) -> MixtureBound | None:
        """In a dense cascade every event is in a sequence, so it is their ratio that decides whether it dies out."""
        return MixtureBound("branching_ratio", _BOOST.name, self.share) if self.subcritical else None

    def adjust_coefficients(self, coefficients: Coefficients, values: Values, jacobian: Jacobian) -> Coefficients:
        c, taper_rate = values["c"], coefficients.taper_rate
        boost, own_c = values["sequence_boost"], values["sequence_c"]
        usual = cached_log_lifetime_integral(c, values["p"], taper_rate)
        own = cached_log_lifetime_integral(own_c, values["sequence_p"], taper_rate)
        jacobian["c"] |= {"delta_log_k": usual.d_c, "delta_log_c": -1 / c}
        jacobian["p"] |= {"delta_log_k": usual.d_p, "delta_p": -1.0}
        jacobian["tau"]["delta_log_k"] = (own.d_taper_rate - usual.d_taper_rate) * taper_rate * taper_rate
        jacobian["sequence_boost"] = {"delta_log_k": 1 / boost}
        jacobian["sequence_c"] = {"delta_log_k": -own.d_c, "delta_log_c": 1 / own_c}
        jacobian["sequence_p"] = {"delta_log_k": -own.d_p, "delta_p": 1.0}
        log_k = coefficients.log_k
        if not self.samples_k:
            mean_boost = self._mean_boost(values)
            log_k = max(log_k - math.log(mean_boost), LOG_ZERO)
            jacobian["sequence_boost"]["log_k"] = -self.share / mean_boost
        return _with_kind_1(coefficients, values, log_k, math.log(boost) + usual.value - own.value)

    def adjust_draw(self, coefficients: Coefficients, values: Values) -> Coefficients:
        k, own_k = values.get("k"), values.get(_K.name)
        if k and own_k:
            return _with_kind_1(coefficients, values, coefficients.log_k, math.log(own_k / k))
        adjusted = self.adjust_coefficients(coefficients, values, defaultdict(dict))
        # A k that is given already allows for the boost.
        return adjusted._replace(log_k=coefficients.log_k) if k else adjusted

    def adjust_simulator(self, simulator: CascadeSimulator) -> CascadeSimulator:
        return replace(simulator, sequences=True)

    def sequence_factors(self, at_medians: Intensity) -> SequenceFactors:
        ongoing = ongoing_sequences(at_medians)
        return SequenceFactors(ongoing.label, np.append(1.0, ongoing.factors)[ongoing.label])

    def event_outputs(self, history: SourceHistory) -> Mapping[str, OutputVariable]:
        return {"in_sequence": OutputVariable("event", history.points.kind > 0, "whether the event is in a sequence")}

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        return {"sequences": sequences_group(ongoing_sequences(at_medians), at_medians.history.observations)}

    def _mean_boost(self, values: Values) -> float:
        """Over both kinds of event."""
        return 1 + self.share * (values["sequence_boost"] - 1)


def _with_kind_1(coefficients: Coefficients, values: Values, log_k: float, delta_log_k: float) -> Coefficients:
    return coefficients._replace(
        log_k=log_k,
        delta_log_k=delta_log_k,
        delta_log_c=math.log(values["sequence_c"] / values["c"]),
        delta_p=float(values["sequence_p"] - values["p"]),
    )
