"""ETAS in time alone, at a well: the background has the injection's term, and a factor that drifts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.model import Rates
from ensemble.inference.density import BatchedDensity, Density
from ensemble.inference.parameters import Quantity, Values
from ensemble.kernels import drift, drift_likelihood
from ensemble.kernels.arrays import exps
from ensemble.kernels.drift import Drift, Rate
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.injection.parameters import INDUCED_SHARE, productivities
from ensemble.models.injection.term import InjectedRate, InjectionTerm
from ensemble.models.point_sources import point_sources
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.simulation.simulator import CascadeDraw, CascadeSimulator, SimulatedBackground
from ensemble.models.temporal_etas.batched import NAMES, BatchedData, log_likelihoods
from ensemble.models.temporal_etas.model import TemporalEtas
from ensemble.models.triggered.detection.model import DetectionModel
from ensemble.models.triggered.drifts import Drifts
from ensemble.models.triggered.kernels.timeline import Timeline, in_intervals, weighted_integrals
from ensemble.models.triggered.windows import recorded_days_in, timeline_of


class _Layout(NamedTuple):
    sources: Sources
    timeline: Timeline
    """Its intervals are the waits for each target, and the time after the last."""
    target_step: Ints
    """The step that ends at each target."""
    recorded_waits: Floats


class _Terms(NamedTuple):
    aftershocks: Rate
    background: Rate
    injected: InjectedRate
    coefficients: Coefficients
    amplitude: Floats


@dataclass(frozen=True, eq=False)
class InjectedTemporalEtas(TemporalEtas):
    @cached_property
    def injection(self) -> InjectionTerm:
        return InjectionTerm(self.observations)

    @property
    def derived(self) -> Sequence[Quantity]:
        return [*super().derived, INDUCED_SHARE]

    def derive(self, values: Values) -> Values:
        return {**super().derive(values), **self.injection.derive(values)}

    @property
    def drifts(self) -> bool:
        return True

    def density(self, *, priors: bool) -> Density:
        names = [*NAMES, *(each.name for each in productivities(self.observations))]
        return BatchedDensity(
            self, names, partial(log_likelihoods, self._batched), self.injection.arms(), priors=priors
        )

    def log_likelihood(self, values: Values) -> tuple[float, Values]:
        layout, terms = self._layout, self._terms(values)
        value, d_aftershocks, d_background = drift_likelihood.log_likelihood(terms.aftershocks, terms.background, True)
        of_magnitudes, d_b_value = self.magnitudes.log_likelihood(values["b_value"])
        gain, gradient = self.injection.magnitude_gain(values, self.magnitudes)
        gradient["b_value"] += d_b_value
        gradient["mu"] = d_background.at_events.sum() + (d_background.expected * layout.recorded_waits).sum()
        gradient |= self.injection.gradient(values, terms.injected, d_background)
        gradient |= Drifts(d_aftershocks.drift, d_background.drift).by_name()

        d_rates = np.bincount(layout.target_step, d_aftershocks.at_events, len(layout.timeline.days)).astype(float)
        decay = weighted_integrals(
            layout.timeline, terms.coefficients, terms.amplitude, d_aftershocks.expected, d_rates
        )
        d_log_amplitude = terms.amplitude * decay.by_source
        gradient["alpha"] = (d_log_amplitude * layout.sources.excess).sum()
        gradient |= {"c": decay.d_log_c / values["c"], "p": decay.d_p}
        d_log_k = d_log_amplitude.sum()
        for name, derivative in self.productivity.log_k(values)[1].items():
            gradient[name] = gradient.get(name, 0.0) + d_log_k * derivative
        return value + of_magnitudes + gain, gradient

    def rates(self, values: Values, later: Observations) -> Rates:
        whole = type(self)(later, self.parameters, self.magnitudes, self.productivity, (), self.first_span)
        intensity, integrals = whole._filtered(values)
        known = self.observations.targets
        already_waited = self._filtered(values)[1][-1]
        return Rates(intensity[known:], np.cumsum(integrals[known:]) - already_waited, None)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        sources, future = self._layout.sources, self.injection.future(horizon, rng)
        history = sources._replace(time=sources.time - self.observations.duration)
        placeless = SimulatedBackground(PlaceMixture(), np.ones(1))

        def cascade_draw(values: Values, catalogs: int) -> CascadeDraw:
            terms = self._terms(values)
            factors = drift.last_factors(terms.aftershocks, terms.background)
            draw = CascadeDraw(terms.coefficients, values, catalogs, history, placeless, Drifts.of(values), factors)
            return future.as_background(draw, cap)

        simulator = CascadeSimulator(self.observations, self.magnitudes, has_places=False)
        return simulator.run((cascade_draw(*each) for each in draws), horizon, cap, rng)

    def terms(self, values: Values) -> tuple[Rate, Rate]:
        return self._terms(values)[:2]

    def _filtered(self, values: Values) -> tuple[Floats, Floats]:
        """The intensity at each target, given the events before it; and its integral over each wait."""
        aftershocks, background = self.terms(values)
        factor, integral = drift.over_waits(drift.filter_factors(aftershocks, background)[1], background.expected)
        return aftershocks.at_events + factor[:-1] * background.at_events, aftershocks.expected + integral

    def _terms(self, values: Values) -> _Terms:
        layout, coefficients, mu = self._layout, self.coefficients(values), float(values["mu"])
        amplitude = exps(coefficients.log_k + coefficients.alpha * layout.sources.excess)
        at_steps = np.empty(len(layout.timeline.days))
        expected = in_intervals(layout.timeline, coefficients, amplitude, at_steps)
        injected = self.injection.over(values, self.injection.fitted_waits)
        natural = Rate(np.full(len(layout.target_step), mu), mu * layout.recorded_waits, Drifts.of(values).background)
        aftershocks = Rate(at_steps[layout.target_step], expected, Drift())
        return _Terms(aftershocks, injected.added_to(natural), injected, coefficients, amplitude)

    @cached_property
    def _batched(self) -> BatchedData:
        data, layout = self.observations, self._layout
        ends = np.hstack([0.0, data.time[data.first_target :], data.duration])
        timeline, _ = timeline_of(layout.sources, DetectionModel(data), np.append(data.time.min(initial=0.0), ends))
        steps, shut_in = self.injection.steps(ends), self.injection.shut_in_part(self.magnitudes)
        return BatchedData(timeline, layout.sources.excess, steps, layout.recorded_waits, self.magnitudes, shut_in)

    @cached_property
    def _layout(self) -> _Layout:
        data = self.observations
        sources = point_sources(data, np.zeros((3, len(data.events))))
        cuts = np.hstack([0.0, data.time[data.first_target :], data.duration])
        timeline, ending = timeline_of(sources, DetectionModel(data), cuts)
        return _Layout(sources, timeline, ending[1:-1], recorded_days_in(timeline))
