"""ETAS in time alone (Ogata, 1988), as Fan and Kuo (2004) use it."""

from collections.abc import Collection, Mapping
from typing import Literal, Self

from pydantic import PositiveFloat

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range, with_priors
from ensemble.inference.priors import LogNormal, Prior
from ensemble.models.background import background_rate
from ensemble.models.injection.parameters import at_a_well
from ensemble.models.injection.term import InjectionTerm
from ensemble.models.productivity import ALPHA_PARAMETER, OMORI_PARAMETERS, Productivity
from ensemble.models.table import ModelTable
from ensemble.models.temporal_etas.injected import InjectedTemporalEtas
from ensemble.models.temporal_etas.model import TemporalEtas
from ensemble.models.triggered.drifts import OF_BACKGROUND

_DECAY_RATE = Parameter("decay_rate", "rate of the decay", "1/day", LogNormal(median=1, sigma=2), Range(1e-7, 1e7))


class TemporalEtasOptions(ModelTable):
    family = "temporal_etas"
    takes_injection = True

    decay: Literal["omori", "exponential"] = "omori"
    max_magnitude: float | None = None
    alarm_days: tuple[PositiveFloat, ...] = ()

    def for_parameters(self, names: Collection[str]) -> Self:
        if "decay_rate" in names and "decay" not in self.model_fields_set:
            return self.model_copy(update={"decay": "exponential"})
        return self

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> TemporalEtas:
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        omori = self.decay == "omori"
        productivity = Productivity.chosen_by(priors, magnitudes, omori=omori)
        decay = OMORI_PARAMETERS if omori else [_DECAY_RATE]
        parameters = [background_rate(observations, 0.4), productivity.parameter, ALPHA_PARAMETER, *decay, B_VALUE]
        windows = tuple(sorted(set(self.alarm_days)))
        first_span = GutenbergRichter.of(observations.until(observations.start), self.max_magnitude).span
        if observations.injection is not None:
            if windows or not omori:
                raise InputError("model.decay and model.alarm_days do not go with catalog.injection. Remove them.")
            parameters = at_a_well([*parameters, *InjectionTerm(observations).parameters, *OF_BACKGROUND], observations)
        model = TemporalEtas if observations.injection is None else InjectedTemporalEtas
        return model(observations, with_priors(parameters, priors), magnitudes, productivity, windows, first_span)
