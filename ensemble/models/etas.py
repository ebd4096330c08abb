"""Space-time ETAS (Ogata, 1998), with a smoothed background."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import PositiveFloat

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Range, Values, with_priors
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering import ALPHA, FADE, GAMMA, LOG_C, LOG_D, LOG_K, RHO, P
from ensemble.models.background import Background, background_rate
from ensemble.models.base import Batch, Rates
from ensemble.models.cascades import simulate_cascades
from ensemble.models.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.models.options import ModelOptions
from ensemble.models.productivity import ALPHA_PARAMETER, OMORI_PARAMETERS, Productivity
from ensemble.models.sources import Sources
from ensemble.store.variables import dataset, variable

if TYPE_CHECKING:
    import xarray as xr

_TAU = Parameter("tau", "time scale of the taper", "day", LogNormal(median=3000, sigma=1.5), Range(0.1, 1e8))
_GAMMA = Parameter("gamma", "growth of the spread with magnitude", "1", Normal(mean=1.1, sd=0.5), Range(0, 5))
_RHO = Parameter("rho", "decay with distance", "1", LogNormal(median=0.7, sigma=0.6), Range(0.02, 50))


class EtasOptions(ModelOptions):
    background: Literal["smoothed", "uniform"] = "smoothed"
    taper: bool = True
    location_error: PositiveFloat = 0.1
    max_magnitude: float | None = None

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> "Etas":
        region = observations.region
        if region is None:
            raise InputError(
                "etas needs epicentres, and the catalog has none. Name their columns in [catalog.columns], or "
                'choose a model of times alone, such as name = "poisson".'
            )
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        productivity = Productivity.chosen_by(priors, magnitudes)
        spread = LogNormal(median=10 ** ((observations.min_magnitude - 3.5) / 2), sigma=2.0)
        parameters = [
            background_rate(observations, 0.4),
            productivity.parameter,
            ALPHA_PARAMETER,
            *OMORI_PARAMETERS,
            *[_TAU] * self.taper,
            Parameter("d", "squared spread of aftershocks at the threshold", "km^2", spread, Range(0, 1e6)),
            _GAMMA,
            _RHO,
            B_VALUE,
        ]
        return Etas(
            observations,
            with_priors(parameters, priors),
            magnitudes,
            productivity,
            Background.of(observations, region, smoothed=self.background == "smoothed"),
            Sources.of(observations, region),
            self.location_error**2,
        )


@dataclass(frozen=True, eq=False)
class Etas:
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter
    productivity: Productivity
    background: Background
    sources: Sources
    floor: float

    @property
    def derived(self) -> Sequence[Quantity]:
        return [self.productivity.other]

    def derive(self, values: Values) -> Values:
        return self.productivity.derive(values)

    def log_likelihood(self, values: Values) -> tuple[float, Values]:
        log_k, through_k = self.productivity.log_k(values)
        law, density, duration = (
            self.law(values, log_k),
            self.background.at_targets,
            self.observations.duration,
        )
        value, slopes, weight = self.sources.log_likelihood(law, values["mu"] * density)
        sizes, by_b = self.magnitudes.log_likelihood(values["b_value"])
        gradient = {
            "mu": float((density * weight).sum()) - duration,
            "alpha": slopes[ALPHA],
            "c": slopes[LOG_C] / values["c"],
            "p": slopes[P],
            "tau": -slopes[FADE] * law[FADE] ** 2,
            "d": slopes[LOG_D] / values["d"],
            "gamma": slopes[GAMMA],
            "rho": slopes[RHO],
            "b_value": by_b,
        }
        for name, slope in through_k.items():
            gradient[name] = gradient.get(name, 0.0) + slopes[LOG_K] * slope
        return value - values["mu"] * duration + sizes, gradient

    def law(self, values: Values, log_k: float | None = None) -> Floats:
        """The coefficients of `kernels.triggering`."""
        if log_k is None:
            log_k = math.log(values["k"]) if "k" in values else self.productivity.log_k(values)[0]
        in_time = math.log(values["c"]), values["p"], 1 / values.get("tau", math.inf)
        in_space = math.log(values["d"]), values["gamma"], values["rho"], self.floor
        return np.array([log_k, values["alpha"], *in_time, *in_space])

    def anchored(self, values: Values) -> Self:
        sources = self.sources.anchored(self.law(values), values["mu"] * self.background.at_targets)
        return self if sources is self.sources else replace(self, sources=sources)

    def adapted(self, values: Values) -> Self:
        """Weight each epicentre by its chance of being background (Zhuang, Ogata and Vere-Jones, 2002)."""
        return replace(self, background=self.background.weighted(self._background_chance(values)))

    def restored(self, tree: "xr.DataTree") -> Self:
        weight = tree["background"]["weight"].to_numpy()[self.observations.first_target :]
        return replace(self, background=self.background.weighted(weight))

    def annotate(self, draws: Sequence[Values]) -> Mapping[str, "xr.Dataset"]:
        chance, weight = np.full((2, len(self.observations.events)), np.nan)
        targets = slice(self.observations.first_target, None)
        chance[targets] = sum(self._background_chance(values) for values in draws) / len(draws)
        weight[targets] = self.background.weight if len(self.background.weight) else 0.0
        background = dataset(
            probability=variable("event", chance, "probability that the event is background"),
            weight=variable("event", weight, "weight of the epicentre in the background density"),
        )
        return {"background": background}

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        laws = [(self.law(values), values, number) for values, number in draws]
        return simulate_cascades(self.observations, self.background, self.magnitudes, laws, horizon, cap, rng)

    def first_generation(self, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        mu = np.mean([values["mu"] for values in draws])
        direct = self.sources.direct_in_cells([self.law(values) for values in draws], horizons, grid)
        return direct + mu * horizons[:, None, None] * self.background.in_cells(grid)

    def rates(self, values: Values, later: Observations) -> Rates:
        first, since, mu = len(self.observations.events), self.observations.duration, values["mu"]
        sources = Sources.of(later, self.sources.region)
        regional, integral, local = sources.rates_after(self.law(values), first, since)
        elapsed = np.append(later.time[first:], later.duration) - since
        density = self.background.at(later.events.longitude[first:], later.events.latitude[first:])
        return Rates(mu + regional, mu * elapsed + integral, mu * density + local)

    def _background_chance(self, values: Values) -> Floats:
        spontaneous = values["mu"] * self.background.at_targets
        return spontaneous / (spontaneous + self.sources.triggered(self.law(values)))
