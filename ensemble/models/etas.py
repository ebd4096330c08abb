"""Space-time ETAS (Ogata, 1998), with a smoothed background. Its features are the bases of `EtasOptions`."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field

from ensemble.catalog.location_error import rounding_error
from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.inference.density import Density
from ensemble.inference.parameters import Parameter, Quantity, Range, Values, with_priors
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.inference.targets import TargetDensity
from ensemble.kernels.coefficients import LOG_ZERO, Coefficients
from ensemble.models.background import SmoothedBackground, background_rate
from ensemble.models.productivity import ALPHA_PARAMETER, OMORI_PARAMETERS, SUBCRITICAL, Productivity, taper_rate_of
from ensemble.models.triggered.etas_posterior import compiled_target
from ensemble.models.triggered.feature import ModelParts, history_with, parameters_of
from ensemble.models.triggered.features.earlier_parent import EarlierParentKeys
from ensemble.models.triggered.features.gaps import GapKeys
from ensemble.models.triggered.features.incompleteness import IncompletenessKeys
from ensemble.models.triggered.features.ruptures import RuptureKeys
from ensemble.models.triggered.features.sequences import SequenceKeys
from ensemble.models.triggered.features.strain import StrainKeys
from ensemble.models.triggered.geometry import SourceGeometry, region_of
from ensemble.models.triggered.history import TriggeringRules
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.parameterisation import Jacobian, Parameterisation
from ensemble.settings import Choice

# A taper of days would mimic the decay after a mainshock that is not in the catalog, and make a second mode.
_TAPER = LogNormal(median=3000, sigma=1.5, lower=30)
_TAU = Parameter("tau", "time scale of the taper", "day", _TAPER, Range(0.1, 1e8))
_GAMMA = Parameter("gamma", "growth of the spread with magnitude", "1", Normal(mean=1.1, sd=0.5), Range(0, 5))
_RHO = Parameter("rho", "decay with distance", "1", LogNormal(median=0.7, sigma=0.6), Range(0.02, 50))
_SMOOTHED_FROM = 90.0  # days fitted


class EtasOptions(SequenceKeys, RuptureKeys, IncompletenessKeys, GapKeys, StrainKeys, EarlierParentKeys):
    background: Literal["smoothed", "uniform"] | None = None
    taper: bool = True
    location_error: Annotated[float, Field(ge=1e-6, le=1000)] | None = None
    max_magnitude: float | None = None

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Triggered:
        region = region_of(observations, "etas")
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        features = self.features(observations)
        history = history_with(features, observations, TriggeringRules(SourceGeometry(region)))
        observations = history.observations
        magnitudes = history.detection.complete_part(magnitudes)

        productivity = Productivity.chosen_by(priors, magnitudes)
        defaults = [*self._parameters(observations, productivity), *parameters_of(features), B_VALUE]
        parts = ModelParts(history, magnitudes, with_priors(defaults, priors))
        options = self.with_fallbacks(observations)
        assert options.location_error is not None
        background = SmoothedBackground.of(observations, region, smoothed=options.background == "smoothed")
        return Etas.of(parts, EtasParameterisation(productivity, options.location_error**2), features, background)

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        yield from super().fallbacks(observations)
        error = rounding_error(observations.events)
        yield Choice("model.location_error", error, "km, from how the epicentres are rounded", is_implied=True)
        # Smoothing a single sequence would make its own aftershock zone a background that never decays.
        is_long = observations.duration >= _SMOOTHED_FROM
        reason = f"{'at least' if is_long else 'under'} {_SMOOTHED_FROM:g} days are fitted"
        yield Choice("model.background", "smoothed" if is_long else "uniform", reason, is_implied=True)

    def for_parameters(self, names: Collection[str]) -> Self:
        implied = {"taper": "tau" in names, "sequences": any(name.startswith("sequence_") for name in names)}
        return self.model_copy(update={key: on for key, on in implied.items() if key not in self.model_fields_set})

    def _parameters(self, observations: Observations, productivity: Productivity) -> list[Parameter]:
        parameters = [
            background_rate(observations, 0.4),
            replace(productivity.parameter, prior=SUBCRITICAL),
            ALPHA_PARAMETER,
            *OMORI_PARAMETERS,
        ]
        if self.taper:
            parameters.append(_TAU)
        spread = LogNormal(median=10 ** ((observations.min_magnitude - 3.5) / 2), sigma=2.0)
        d = Parameter("d", "squared spread of aftershocks at the threshold", "km^2", spread, Range(1e-9, 1e6))
        return [*parameters, d, _GAMMA, _RHO]


class Etas(Triggered):
    def compiled_target(self, density: Density) -> TargetDensity | None:
        assert isinstance(self.parameterisation, EtasParameterisation)
        return compiled_target(self, self.parameterisation.min_width2, density)


@dataclass(frozen=True)
class EtasParameterisation(Parameterisation):
    productivity: Productivity
    min_width2: float

    @property
    def derived(self) -> Sequence[Quantity]:
        return [self.productivity.other]

    def derive(self, values: Values) -> Values:
        return self.productivity.derive(values)

    def coefficients(self, values: Values, jacobian: Jacobian) -> Coefficients:
        log_k, d_log_k = self.productivity.log_k(values)
        coefficients = self._with_log_k(values, log_k)
        jacobian["alpha"] = {"alpha": 1.0}
        jacobian["c"] = {"log_c": 1 / values["c"]}
        jacobian["p"] = {"p": 1.0}
        jacobian["tau"] = {"taper_rate": -coefficients.taper_rate * coefficients.taper_rate}
        jacobian["d"] = {"log_d": 1 / values["d"]}
        jacobian["gamma"] = {"gamma": 1.0}
        jacobian["rho"] = {"rho": 1.0}
        for name, derivative in d_log_k.items():
            jacobian[name]["log_k"] = derivative
        return coefficients

    def coefficients_of_draw(self, values: Values) -> Coefficients:
        k = values.get("k")
        return self._with_log_k(values, math.log(k) if k else self.productivity.log_k(values)[0])

    def _with_log_k(self, values: Values, log_k: float) -> Coefficients:
        return Coefficients(
            log_k=max(log_k, LOG_ZERO),
            alpha=float(values["alpha"]),
            log_c=math.log(values["c"]),
            p=float(values["p"]),
            taper_rate=taper_rate_of(values),
            log_d=math.log(values["d"]),
            gamma=float(values["gamma"]),
            rho=float(values["rho"]),
            min_width2=self.min_width2,
        )
