"""Space-time ETAS (Ogata, 1998), with a smoothed background. Its features are the bases of `EtasOptions`."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field

from ensemble.catalog.location_error import rounding_error
from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.inference.density import Density
from ensemble.inference.parameters import Parameter, Range, with_priors
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.inference.targets import TargetDensity
from ensemble.models.background import background_rate
from ensemble.models.etas.parameters import EtasParameterisation
from ensemble.models.etas.posterior import compiled_target
from ensemble.models.injection.parameters import at_a_well
from ensemble.models.productivity import ALPHA_PARAMETER, OMORI_PARAMETERS, Productivity
from ensemble.models.triggered.background_maps import BackgroundMaps
from ensemble.models.triggered.feature import ModelParts, history_with, parameters_of
from ensemble.models.triggered.features.depth import DepthKeys
from ensemble.models.triggered.features.earlier_parent import EarlierParentKeys
from ensemble.models.triggered.features.gaps import GapKeys
from ensemble.models.triggered.features.incompleteness import IncompletenessKeys
from ensemble.models.triggered.features.injection import InjectionKeys
from ensemble.models.triggered.features.ruptures import RuptureKeys
from ensemble.models.triggered.features.sequences import SequenceKeys
from ensemble.models.triggered.features.strain import StrainKeys
from ensemble.models.triggered.features.swarm import SwarmKeys
from ensemble.models.triggered.geometry import SourceGeometry, region_of
from ensemble.models.triggered.history import TriggeringRules
from ensemble.models.triggered.magnitude_law import fitted_law
from ensemble.models.triggered.model import Triggered
from ensemble.settings import Choice

# A taper of days would mimic the decay after a mainshock that is not in the catalog, and make a second mode.
_TAPER = LogNormal(median=3000, sigma=1.5, lower=30)
_TAU = Parameter("tau", "time scale of the taper", "day", _TAPER, Range(0.1, 1e8))
_GAMMA = Parameter("gamma", "growth of the spread with magnitude", "1", Normal(mean=1.1, sd=0.5), Range(0, 5))
_RHO = Parameter("rho", "decay with distance", "1", LogNormal(median=0.7, sigma=0.6, upper=3), Range(0.02, 50))
"""The density at a parent is rho / (pi D). Unless rho is limited too, shared epicentres defeat the floor of D."""
_WIDE_SPAN = 4.5  # from the threshold to the largest possible magnitude
_SMOOTHED_FROM = 90.0  # days fitted


class EtasOptions(
    SequenceKeys,
    RuptureKeys,
    IncompletenessKeys,
    GapKeys,
    DepthKeys,
    StrainKeys,
    EarlierParentKeys,
    SwarmKeys,
    InjectionKeys,
):
    background: Literal["smoothed", "uniform"] | None = None
    taper: bool = True
    surroundings: bool = True
    location_error: Annotated[float, Field(ge=1e-6, le=1000)] | None = None
    max_magnitude: float | None = None

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Triggered:
        region = region_of(observations, "etas")
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        features = self.features(observations)
        history = history_with(features, observations, TriggeringRules(SourceGeometry(region)))
        observations = history.observations
        magnitudes = fitted_law(magnitudes, history.detection)

        options = self.with_fallbacks(observations)
        assert options.location_error is not None
        smoothed = options.background == "smoothed"
        background = BackgroundMaps.smoothed(observations, region) if smoothed else BackgroundMaps.uniform(region)

        productivity = Productivity.chosen_by(priors, magnitudes)
        defaults = [
            *self._parameters(observations, productivity),
            *parameters_of(features),
            *background.shares,
            B_VALUE,
        ]
        parts = ModelParts(history, magnitudes, with_priors(at_a_well(defaults, observations), priors))
        return Etas.of(parts, EtasParameterisation(productivity, options.location_error**2), features, background)

    @property
    def has_steady_background(self) -> bool:
        return self.strain == "none"

    @property
    def triggered_from_outside(self) -> bool:
        return self.surroundings

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        yield from super().fallbacks(observations)
        error = rounding_error(observations.events)
        yield Choice("model.location_error", error, "km, from how the epicentres are rounded", is_implied=True)
        if observations.injection:
            yield Choice("model.background", "uniform", "the wells have their own map", is_implied=True)
            return
        # Smoothing a single sequence would make its own aftershock zone a background that never decays.
        is_long = observations.duration >= _SMOOTHED_FROM
        reason = f"{'at least' if is_long else 'under'} {_SMOOTHED_FROM:g} days are fitted"
        yield Choice("model.background", "smoothed" if is_long else "uniform", reason, is_implied=True)

    def for_parameters(self, names: Collection[str]) -> Self:
        implied = {"taper": "tau" in names, "sequences": any(name.startswith(("drift_", "fast_")) for name in names)}
        return self.model_copy(update={key: on for key, on in implied.items() if key not in self.model_fields_set})

    def _parameters(self, observations: Observations, productivity: Productivity) -> list[Parameter]:
        offset, exponent = OMORI_PARAMETERS
        # Few events cannot rule out cascades that never end, and those swamp a forecast. A passing phase is the
        # drift's. Above a high threshold fewer magnitudes trigger, so the ratio is lower (Sornette and Werner, 2005).
        branching = LogNormal(median=0.8 * min(1.0, productivity.magnitudes.span / _WIDE_SPAN), sigma=0.4, upper=1.0)
        parameters = [
            background_rate(observations, 0.4),
            replace(productivity.parameter, prior=branching),
            replace(ALPHA_PARAMETER, prior=Normal(mean=1.9, sd=0.35)),
            offset,
            replace(exponent, prior=Normal(mean=1.05, sd=0.12)),
        ]
        if self.taper:
            parameters.append(_TAU)
        spread = LogNormal(median=10 ** ((observations.min_magnitude - 3.5) / 2), sigma=2.0)
        d = Parameter("d", "squared spread of aftershocks at the threshold", "km^2", spread, Range(1e-9, 1e6))
        return [*parameters, d, _GAMMA, _RHO]


class Etas(Triggered):
    def compiled_target(self, density: Density) -> TargetDensity | None:
        return compiled_target(self, density)
