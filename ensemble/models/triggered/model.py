"""The model that etas and marked both are: their likelihood, with the estimates and forecasts that follow from it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.core.batch import BACKGROUND, DIRECT, Batch
from ensemble.core.model import Estimates, Rates
from ensemble.inference.parameters import Values
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources
from ensemble.models.background import SmoothedBackground
from ensemble.models.simulation.simulator import CascadeDraw, CascadeSimulator
from ensemble.models.triggered.feature import SequenceFactors, history_with
from ensemble.models.triggered.likelihood import TriggeredLikelihood
from ensemble.models.triggered.maps import aftershocks_in_cells
from ensemble.models.triggered.unseen import UnseenSources


@dataclass(frozen=True, eq=False)
class Triggered(TriggeredLikelihood):
    fitted_medians: Values | None = None
    """Against which forecasts judge ongoing sequences. `restored` sets them."""

    # What a fit estimates besides the parameters

    def background_probability(self, values: Values) -> Floats:
        """For each target."""
        background, term = self._background_at_targets(values), self.aftershock_term(values)
        triggered = self.pair_sum.rates(self.pair_sum.sums(term.coefficients, term.source_factor))
        return background / (background + triggered)

    def mean_background_probability(self, draws: Sequence[Values]) -> Floats:
        return sum(map(self.background_probability, draws), np.zeros(self.observations.targets)) / len(draws)

    @property
    def adapts(self) -> bool:
        return True

    def adapted(self, values: Values) -> Self:
        """Weight each epicentre by its probability of being background (Zhuang, Ogata and Vere-Jones, 2002)."""
        if not isinstance(self.background, SmoothedBackground) or not len(self.background.weight):
            return self
        return replace(self, background=self.background.weighted(self.background_probability(values)), aggregated=None)

    def restored(self, estimates: Estimates) -> Self:
        background = self.background
        if isinstance(background, SmoothedBackground):
            background = background.weighted(_matched_weights(self.observations, estimates))
        return replace(self, background=background, fitted_medians=self.medians(estimates.draws), aggregated=None)

    # Forecasts

    def advanced(self, observations: Observations, build: Callable[[Observations], Self] | None = None) -> Self:
        """For forecasts and scores only: what was taken from the fitted catalog stays as it is."""
        history = history_with(self.features, observations, self.history.rules._replace(whole_plane=False))
        return replace(self, observations=history.observations, history=history, prepared_pairs=None, aggregated=None)

    def rates(self, values: Values, later: Observations) -> Rates:
        return self.advanced(later).at(values).rates(since=self.observations.duration)

    @cached_property
    def sequence_factors(self) -> SequenceFactors:
        if self.fitted_medians is not None:
            at_medians = self.at(self.fitted_medians)
            for feature in self.features:
                if (factors := feature.sequence_factors(at_medians)) is not None:
                    return factors
        count = self.history.sources.size
        return SequenceFactors(np.zeros(count, np.int64), np.ones(count))

    @cached_property
    def unseen_sources(self) -> UnseenSources | None:
        if self.fitted_medians is None:
            return None
        offered = (feature.unseen_sources(self.at(self.fitted_medians)) for feature in self.features)
        return next((each for each in offered if each is not None), None)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        rules, now = self.history.rules, self.observations.duration
        acting = self.history.sources.acting_at(now)
        sources = self.history.sources.scaled(self.sequence_factors.mean).take(acting)
        sources = sources._replace(time=sources.time - now)
        simulator = CascadeSimulator(
            self.observations,
            self.magnitudes,
            ongoing=np.trim_zeros(self.sequence_factors.label[acting], "f"),
            memory=rules.memory,
            only_smaller=rules.only_smaller,
            depths=rules.geometry.depths,
        )
        for feature in self.features:
            simulator = feature.adjust_simulator(simulator)

        def cascade_draw(values: Values, catalogs: int) -> CascadeDraw:
            productivity = self._productivity_factor(values)
            history = sources if productivity is None else sources.scaled(productivity.factor[sources.event])
            mixture, strain = self.background_term.for_simulation(values)
            coefficients = self.coefficients_of_draw(values)
            if self.unseen_sources and (unseen := self.unseen_sources.draw(coefficients, now, rng)):
                history = Sources.join([unseen._replace(time=unseen.time - now), history])
            return CascadeDraw(coefficients, values, catalogs, history, mixture, strain)

        return simulator.run((cascade_draw(*each) for each in draws), horizon, cap, rng)

    def coefficients_of_draw(self, values: Values) -> Coefficients:
        """For the simulator. A stored draw includes what is derived from it, which saves integrals."""
        coefficients = self.parameterisation.coefficients_of_draw(values)
        for feature in self.features:
            coefficients = feature.adjust_draw(coefficients, values)
        if self.history.geometry.depths is None:
            return coefficients
        log_depth_integral = (math.log(math.pi) + coefficients.log_d) / 2  # of the Gaussian
        return coefficients._replace(log_k=coefficients.log_k + log_depth_integral)

    def recorded(self, batch: Batch, rng: np.random.Generator) -> NDArray[np.bool_]:
        return self.history.detection.recorded(batch, rng)

    @property
    def integrated_origins(self) -> Sequence[int]:
        """A background that varies may depend on events still to come, so maps must count it."""
        return (BACKGROUND, DIRECT) if self.background_term.is_constant else (DIRECT,)

    def first_generation(self, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        now = self.observations.duration
        terms = [self.aftershock_term(values) for values in draws]
        starts = np.full(len(horizons), now)
        expected = aftershocks_in_cells(terms, starts, now + horizons, grid, self.sequence_factors.mean)
        if (unseen := self.unseen_sources) is not None:
            histories = [replace(self.history, sources=unseen.under(term.coefficients, now)) for term in terms]
            terms = [
                term._replace(history=each, productivity=None) for term, each in zip(terms, histories, strict=True)
            ]
            expected += aftershocks_in_cells(terms, starts, now + horizons, grid, unseen.probability)
        if self.background_term.is_constant:
            mean = {name: float(np.mean([values[name] for values in draws])) for name in draws[0]}
            expected += mean["mu"] * horizons[:, None, None] * self.background.given(mean).in_cells(grid)
        return expected


def _matched_weights(observations: Observations, estimates: Estimates) -> Floats:
    """Each target's stored weight in the background.

    Events are matched by time and turn, so an earlier fit serves too. Those that it lacks start at its mean.
    """
    stored_time, stored = estimates.array("observed_data", "time"), estimates.array("background", "weight")
    time = observations.events.time[observations.first_target :]
    turn = np.arange(len(time)) - np.searchsorted(time, time)  # among simultaneous events
    row = (np.searchsorted(stored_time, time) + turn).clip(0, len(stored_time) - 1)
    found = (stored_time[row] == time) & np.isfinite(stored[row])
    return np.where(found, stored[row], np.nanmean(stored))
