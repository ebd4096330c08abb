"""The baseline: a constant rate, smoothed in space when the catalog has coordinates."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.core.batch import BACKGROUND, Batch
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.core.model import PointProcess, Rates
from ensemble.inference.parameters import Parameter, Values, with_priors
from ensemble.inference.priors import Prior
from ensemble.kernels.arrays import sum_of_logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.background import SmoothedBackground, background_rate
from ensemble.models.simulation.simulator import simulate_cascades
from ensemble.models.table import ModelTable


class PoissonOptions(ModelTable):
    allows_gaps = "anywhere"
    background: Literal["smoothed", "uniform", "none"] = "smoothed"
    max_magnitude: float | None = None

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> "Poisson":
        if self.background == "none":
            observations = replace(observations, region=None)
        has_magnitudes = not math.isnan(observations.min_magnitude)
        defaults = [background_rate(observations, 1.0)]
        if has_magnitudes:
            defaults.append(B_VALUE)
        parameters = with_priors(defaults, priors)
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude) if has_magnitudes else None
        background = None
        if observations.region:
            background = SmoothedBackground.uniform(observations.region)
            if self.background == "smoothed":
                background = SmoothedBackground.of(observations, observations.region)
        return Poisson(observations, parameters, magnitudes, background)


@dataclass(frozen=True, eq=False)
class Poisson(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter | None
    background: SmoothedBackground | None

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        return self.magnitudes

    @property
    def has_places(self) -> bool:
        return self.background is not None

    @property
    def integrated_origins(self) -> Sequence[int]:
        return (BACKGROUND,)

    def log_likelihood(self, values: Values) -> tuple[float, Values]:
        mu, count, duration = values["mu"], self.observations.targets, self._observed_days
        if mu == 0:
            return -math.inf, {"mu": 0.0, "b_value": 0.0}
        of_magnitudes, d_b_value = self.magnitudes.log_likelihood(values["b_value"]) if self.magnitudes else (0.0, 0.0)
        total = count * math.log(mu) - mu * duration + self._log_density_of_places + of_magnitudes
        return total, {"mu": count / mu - duration, "b_value": d_b_value}

    def advanced(self, observations: Observations, build: Callable[[Observations], Self]) -> Self:
        return replace(self, observations=replace(observations, region=self.observations.region))

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        no_aftershocks = [(Coefficients(), values, number) for values, number in draws]
        places = self.background.mixture if self.background else None
        return simulate_cascades(self.observations, places, self.magnitudes, no_aftershocks, horizon, cap, rng)

    def first_generation(self, origin: int, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        assert self.background is not None
        mu = np.mean([values["mu"] for values in draws])
        return mu * horizons[:, None, None] * self.background.in_cells(grid)

    def rates(self, values: Values, later: Observations) -> Rates:
        tested = slice(len(self.observations.events), None)
        events, mu = later.events.take(tested), values["mu"]
        elapsed = later.observed_days(np.append(later.time[tested], later.duration)) - self._observed_days
        local = mu * self.background.at(events) if self.background else None
        return Rates(np.full(len(events), mu), mu * elapsed, local)

    @cached_property
    def _observed_days(self) -> float:
        return float(self.observations.observed_days(np.array([self.observations.duration]))[0])

    @cached_property
    def _log_density_of_places(self) -> float:
        if self.background is None:
            return 0.0
        return sum_of_logs(np.full(self.observations.targets, self.background.at_targets))
