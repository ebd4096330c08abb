"""The model that etas and marked both are: their likelihood, with the estimates and forecasts that follow from it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.observations import Observations, Timestamp
from ensemble.catalog.region import Grid
from ensemble.core.batch import BACKGROUND, DIRECT, Batch
from ensemble.core.model import Estimates, Rates
from ensemble.core.parentage import Parentage
from ensemble.core.sequence import Focus
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.background import places_among
from ensemble.models.productivity import share_later_than
from ensemble.models.simulation.simulator import CascadeDraw, CascadeSimulator
from ensemble.models.triggered.b_drift import b_ratios
from ensemble.models.triggered.background_maps import BackgroundMaps
from ensemble.models.triggered.detection.model import event_points
from ensemble.models.triggered.drifts import OF_AFTERSHOCKS, OF_BACKGROUND, Drifts
from ensemble.models.triggered.feature import history_with
from ensemble.models.triggered.features.depth import EFFECT
from ensemble.models.triggered.kernels.expected import productivities
from ensemble.models.triggered.likelihood import TriggeredLikelihood
from ensemble.models.triggered.maps import aftershocks_in_cells, successive_maps
from ensemble.models.triggered.parents import parentage_of
from ensemble.models.triggered.present import LatestEvents, RecentEvents

_TYPICAL_LEAD = 7.0  # days from the issue to a forecast event


class CarriedState(NamedTuple):
    """What a backtest has carried to an issue time, in place of the whole history."""

    recent: RecentEvents
    b_ratio: float
    direct_aftershocks: Floats
    """Their expected numbers by cell until the next issue, at the parameters' medians."""


@dataclass(frozen=True, eq=False)
class Triggered(TriggeredLikelihood):
    fitted_medians: Values | None = None
    """`restored` sets them."""
    fitted_days: float = math.inf
    """Where the fit ended, once the model is `advanced` beyond it."""
    raised_background: BackgroundMaps | None = None
    """For forecasts, if a part of the region is still incomplete. `restored` sets it."""
    carried: CarriedState | None = None
    """With it the history has only a sample of the older sources, and the model serves for forecasts alone."""

    # What a fit estimates besides the parameters

    def background_probability(self, values: Values) -> Floats:
        """For each target."""
        aftershocks, background = self.factored_rates(values)
        return background / (background + aftershocks)

    def mean_background_probability(self, draws: Sequence[Values]) -> Floats:
        return sum(map(self.background_probability, draws), np.zeros(self.observations.targets)) / len(draws)

    def parentage(self, values: Values) -> Parentage:
        pairs, coefficients = self.pair_sum.in_full(), self.coefficients(values)
        terms = self.terms(values, pairs.rates(pairs.sums(coefficients)))
        earlier, geometry = self.observations.events.take(slice(self.observations.first_target)), self.history.geometry
        density = self.background.at(values, earlier) * geometry.depth_density(earlier.depth)
        background = self._mu_at(values) * density / geometry.per_km(earlier.latitude)
        return parentage_of(self.observations, terms, background, coefficients, pairs.sources, self.history.targets(0))

    @property
    def adapts(self) -> bool:
        return True

    def adapted(self, values: Values) -> Self:
        """Weight each epicentre by its probability of being background (Zhuang, Ogata and Vere-Jones, 2002).

        It also stands for those that were missed at its place.
        """
        if self.background.epicentre_weights is None:
            return self
        _, longitude, latitude = event_points(self.observations)[:, self.observations.first_target :]
        recorded = self.history.detection.local.mean_over_time(0.0, self.observations.duration, longitude, latitude)
        return replace(self, background=self.background.weighted(self.background_probability(values) / recorded))

    def restored(self, estimates: Estimates) -> Self:
        background = self.background
        if background.epicentre_weights is not None:
            background = background.weighted(_matched_weights(self.observations, estimates))
        medians = self.medians(estimates.draws)
        raised = self._with_missed_aftershocks(background, medians)
        return replace(self, background=background, raised_background=raised, fitted_medians=medians)

    def _with_missed_aftershocks(self, background: BackgroundMaps, values: Values) -> BackgroundMaps | None:
        """Background events that were missed before the issue time have yet to give a part of their aftershocks."""
        if background.epicentre_weights is None or not self.background_term.is_constant:
            return None
        time, longitude, latitude = event_points(self.observations)[:, self.observations.first_target :]
        zones = self.history.detection.zones
        gain = zones.gain[zones.locate(np.full(len(time), self.observations.duration), longitude, latitude)]
        if not gain.max() > 1:
            return None
        return background.raised(1 + share_later_than(_TYPICAL_LEAD, self.coefficients(values)) * (gain - 1))

    # Forecasts

    def advanced(self, observations: Observations, build: Callable[[Observations], Self] | None = None) -> Self:
        """For forecasts and scores only: what was taken from the fitted catalog stays as it is."""
        history = history_with(self.features, observations, self.history.rules._replace(whole_plane=False))
        model = replace(self.for_search(), fitted_days=min(self.fitted_days, self.observations.duration))
        return replace(model, observations=history.observations, history=history, prepared_pairs=None)

    def issues(
        self, later: Observations, times: np.ndarray, grid: Grid | None, build: Callable[[Observations], Self]
    ) -> Iterator[Callable[[], Self]]:
        looks_ahead = any(feature.looks_ahead(later) for feature in self.features)
        if looks_ahead or BACKGROUND not in self.integrated_origins or self.fitted_medians is None or grid is None:
            yield from super().issues(later, times, grid, build)
            return
        model, days = self.advanced(later.until(times[-2])), later.days(times)
        typical = model.at(self.fitted_medians)
        recent = RecentEvents.of(typical, days[:-1])
        for time, in_cells in zip(times, successive_maps(typical.aftershocks, days, grid), strict=False):
            yield partial(model._at_issue, time, recent, in_cells)

    def _at_issue(self, time: Timestamp, recent: RecentEvents, direct_aftershocks: Floats) -> Self:
        history = self.history.until(time, recent.sources)
        carried = CarriedState(recent, float(self.b_ratios[history.observations.targets]), direct_aftershocks)
        return replace(self, observations=history.observations, history=history, carried=carried)

    def rates(self, values: Values, later: Observations) -> Rates:
        return self.advanced(later).at(values).rates(since=self.observations.duration)

    def rates_above(self, magnitude: float, values: Values, later: Observations) -> Rates:
        """Large events are missed less often than the others."""
        model = self.advanced(later)
        detection = model.history.detection.above(magnitude - later.min_magnitude)
        of_large = replace(model, history=replace(model.history, detection=detection)).at(values)
        rates = model.at(values).rates(self.observations.duration, of_large)
        b_values = values["b_value"] * model.b_ratios[-len(rates.integral) :]
        return rates.scaled(np.array([self.magnitudes.share_above(magnitude, each) for each in b_values.tolist()]))

    @property
    def focus(self) -> Focus | None:
        return next((each.focus for each in self.features if each.focus), None)

    @property
    def drifts(self) -> bool:
        return bool({OF_AFTERSHOCKS[0].name, OF_BACKGROUND[0].name} & {each.name for each in self.parameters})

    def shares_above(self, levels: Floats, draws: Sequence[Values]) -> Floats | None:
        if self.background_term.injection:
            return None
        return super().shares_above(levels, [self._with_latest_b(values) for values in draws])

    @cached_property
    def b_ratios(self) -> Floats:
        """The factor on `b_value` before each target, and last at the end. It drifts if the background does."""
        if self.background_term.injection or OF_BACKGROUND[0].name not in {each.name for each in self.parameters}:
            return np.ones(self.observations.targets + 1)
        return b_ratios(self.history.detection, self.magnitudes.bend, self.fitted_days)

    def _with_latest_b(self, values: Values) -> Values:
        ratio = self.carried.b_ratio if self.carried else float(self.b_ratios[-1])
        return {**values, "b_value": values["b_value"] * ratio}

    @cached_property
    def _latest_at_medians(self) -> LatestEvents | None:
        if self.carried:
            return self.carried.recent.latest(self.history)
        return None if self.fitted_medians is None else LatestEvents.of(self.at(self.fitted_medians))

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        rules, effects, now = self.history.rules, self.history.effects, self.observations.duration
        sources = self.history.sources.take(self.history.sources.acting_at(now))
        sources = sources._replace(time=sources.time - now)
        simulator = CascadeSimulator(
            self.observations,
            self.magnitudes,
            memory=rules.memory,
            only_smaller=rules.only_smaller,
            depths=rules.depths._replace(effect=effects.index(EFFECT.name) if EFFECT.name in effects else -1),
        )
        latest = (self._latest_at_medians or LatestEvents.of(self.at(draws[0][0]))) if self.drifts else None
        future = injection.future(horizon, rng) if (injection := self.background_term.injection) else None

        background = self.background_term
        if self.raised_background is not None:
            background = replace(background, maps=self.raised_background)

        def cascade_draw(values: Values, catalogs: int) -> CascadeDraw:
            coefficients, history = self.coefficients(values), sources
            if effects:
                of_covariates = Coefficients(log_k=0.0, effects=coefficients.effects)
                history = sources._replace(weight=productivities(of_covariates, sources))
            draw = CascadeDraw(
                self._in_three_dimensions(coefficients),
                self._with_latest_b(values),
                catalogs,
                history,
                background.for_simulation(values),
            )
            if latest:
                draw = draw._replace(drifts=Drifts.of(values), factors=latest.factors(coefficients, values))
            return future.as_background(draw, cap) if future else draw

        return simulator.run((cascade_draw(*each) for each in draws), horizon, cap, rng)

    def _in_three_dimensions(self, coefficients: Coefficients) -> Coefficients:
        """The simulator's k is of all depths together."""
        if self.history.geometry.depths is None:
            return coefficients
        log_depth_integral = (math.log(math.pi) + coefficients.log_d) / 2  # of the Gaussian
        return coefficients._replace(log_k=coefficients.log_k + log_depth_integral)

    def recorded(self, batch: Batch, rng: np.random.Generator) -> NDArray[np.bool_]:
        return self.history.detection.recorded(batch, rng)

    def recorded_in_cells(self, magnitude: float, grid: Grid) -> Floats | float:
        zones = self.history.detection.zones.above(magnitude - self.observations.min_magnitude)
        return zones.share[zones.in_cells(self.observations.duration, grid)] if zones.delta_mc.any() else 1.0

    @property
    def integrated_origins(self) -> Sequence[int]:
        """A background that varies from place to place may depend on events still to come, so maps must count it."""
        is_constant = self.background_term.is_constant and not self.background_term.injection
        return (BACKGROUND, DIRECT) if is_constant else (DIRECT,)

    def first_generation(self, origin: int, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        if origin == BACKGROUND:
            mean = {name: float(np.mean([values[name] for values in draws])) for name in draws[0]}
            maps = self.raised_background or self.background
            return mean["mu"] * maps.total * horizons[:, None, None] * maps.in_cells(mean, grid)
        if self.carried:
            return self.carried.direct_aftershocks[None]
        now, terms = self.observations.duration, [self.aftershock_term(values) for values in draws]
        return aftershocks_in_cells(terms, np.full(len(horizons), now), now + horizons, grid)


def _matched_weights(observations: Observations, estimates: Estimates) -> Floats:
    """Each target's stored weight in the background.

    Events are matched by time, so an earlier fit serves too. Those that it lacks start at its mean.
    """
    stored = estimates.array("background", "weight")
    row = places_among(observations.events.time[observations.first_target :], estimates.array("observed_data", "time"))
    return np.where((row >= 0) & np.isfinite(stored[row]), stored[row], np.nanmean(stored))
