"""The likelihood, the intensity and simulation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.core.model import PointProcess, Rates
from ensemble.core.parentage import Parentage
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.drift import Drift, Rate
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import Targets
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.point_sources import point_sources
from ensemble.models.productivity import Productivity
from ensemble.models.simulation.simulator import simulate_cascades
from ensemble.models.temporal_etas.kernels import (
    INTEGRAL,
    INTENSITY,
    exponential_sums,
    intensity_path,
    log_likelihood,
    omori_mixture,
    omori_sums,
)
from ensemble.models.triggered.parents import parentage_of

_NO_WINDOWS = np.empty(0)


class TimePoints(NamedTuple):
    """Events, and probes: other times at which the intensity is wanted. Both are in the order of time."""

    time: Floats
    excess: Floats
    is_event: Floats
    probes: Ints
    """Where the probes stand. Each comes before any event at the same time."""

    def head(self, points: int) -> Self:
        return self._replace(time=self.time[:points], excess=self.excess[:points], is_event=self.is_event[:points])

    @classmethod
    def of(cls, observations: Observations, probes: Floats) -> Self:
        """The probes are in ascending order."""
        at = np.searchsorted(observations.time, probes)
        is_event = np.insert(np.ones(len(observations.time)), at, 0.0)
        time = np.insert(observations.time, at, probes)
        excess = np.insert(observations.excess, at, 0.0)
        return cls(time, excess, is_event, at + np.arange(len(at)))


@dataclass(frozen=True, eq=False)
class TemporalEtas(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter
    productivity: Productivity
    alarm_days: tuple[float, ...]
    first_span: float
    """That of the magnitudes, as it was known at the start. A great earthquake raises the default."""
    _last: list[tuple[tuple[float, ...], Floats]] = field(default_factory=list, init=False, repr=False)
    """The latest sums. They do not depend on mu, k or b, so a search often needs the same again."""

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        return self.magnitudes

    @property
    def derived(self) -> Sequence[Quantity]:
        return [self.productivity.other]

    def derive(self, values: Values) -> Values:
        return self.productivity.derive(values)

    def log_likelihood(self, values: Values) -> tuple[float, Values]:
        data = self.observations
        log_k, log_k_gradient = self.productivity.log_k(values)
        names = ("alpha", "c", "p") if "p" in values else ("alpha", "decay_rate")
        sums = self._sums(tuple(float(values[name]) for name in names))
        value, d_mu, d_log_k, *d_shape = log_likelihood(
            sums, data.first_target, data.duration, float(values["mu"]), math.exp(log_k)
        )
        of_magnitudes, d_b_value = self.magnitudes.log_likelihood(values["b_value"])
        gradient = dict(zip(names, d_shape, strict=False), mu=d_mu, b_value=d_b_value)
        for name, derivative in log_k_gradient.items():
            gradient[name] = gradient.get(name, 0.0) + d_log_k * derivative
        return value + of_magnitudes, gradient

    def path(self, values: Values, timeline: TimePoints, windows: Floats = _NO_WINDOWS) -> Floats:
        """The rows of `models.temporal_etas.kernels.intensity_path`."""
        productivity = timeline.is_event * exps(self._log_k(values) + values["alpha"] * timeline.excess)
        if "p" in values:
            mixture = omori_mixture(
                timeline.time[-1] - timeline.time[0] + windows.max(initial=0), values["c"], values["p"]
            )
        else:
            mixture = np.array([[values["decay_rate"]], [1.0]])
        return intensity_path(timeline.time, productivity, mixture, float(values["mu"]), windows)

    def rates(self, values: Values, later: Observations) -> Rates:
        timeline = TimePoints.of(later, np.array([self.observations.duration, later.duration]))
        path = self.path(values, timeline)[:, timeline.probes[0] + 1 :]
        return Rates(path[INTENSITY, :-1], path[INTEGRAL].cumsum(), None)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        sets = [(self.coefficients(values), values, number) for values, number in draws]
        return simulate_cascades(self.observations, None, self.magnitudes, sets, horizon, cap, rng)

    def coefficients(self, values: Values) -> Coefficients:
        """For the simulator. An exponential decay is a taper with p = 0."""
        return Coefficients(
            log_k=self._log_k(values),
            alpha=values["alpha"],
            log_c=math.log(values.get("c", 1.0)),
            p=values.get("p", 0.0),
            taper_rate=values.get("decay_rate", 0.0),
        )

    def parentage(self, values: Values) -> Parentage:
        """All events stand at one place, where the default spatial density is 1 / pi."""
        data = self.observations
        sources = point_sources(data, np.zeros((3, len(data.events))))
        events = Targets(sources.time, sources.x, sources.y, sources.z, np.full(sources.size, -np.inf))
        background = np.full(data.first_target, values["mu"] / math.pi)
        return parentage_of(data, self.terms(values), background, self.coefficients(values), sources, events)

    def terms(self, values: Values) -> tuple[Rate, Rate]:
        """The aftershocks and the background at the targets. Neither drifts, so their integrals do not matter."""
        assert not self.drifts, "a subclass that drifts has terms of its own"
        data = self.observations
        triggered = self.path({**values, "mu": 0.0}, TimePoints.of(data, np.empty(0)))[INTENSITY, data.first_target :]
        background = np.full(data.targets, float(values["mu"]))
        return Rate(triggered, np.zeros(1), Drift()), Rate(background, np.zeros(1), Drift())

    def without_hindsight(self) -> Self:
        magnitudes = self.magnitudes._replace(span=self.first_span)
        return replace(self, magnitudes=magnitudes, productivity=replace(self.productivity, magnitudes=magnitudes))

    def through(self, events: int) -> Self:
        """The model just after so many events, history included."""
        whole = self.observations
        data = replace(whole, events=whole.events.take(slice(events)), end=whole.events.time[events - 1])
        total = float(data.excess[data.first_target :].sum())
        return replace(self, observations=data, magnitudes=self.magnitudes._replace(events=data.targets, total=total))

    def _log_k(self, values: Values) -> float:
        """A stored draw's own k holds even if the largest magnitude, and so the branching ratio, has since changed."""
        return math.log(values["k"]) if values.get("k") else self.productivity.log_k(values)[0]

    def _sums(self, shape: tuple[float, ...]) -> Floats:
        for known, sums in self._last[:]:
            if known == shape:
                return sums
        data = self.observations
        summing = omori_sums if len(shape) == 3 else exponential_sums
        sums = summing(data.time, data.excess, data.duration, *shape)
        self._last[:] = [(shape, sums)]
        return sums
