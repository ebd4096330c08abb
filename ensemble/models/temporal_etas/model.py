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
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.temporal import exponential_sums, follow, log_likelihood, omori_mixture, omori_sums
from ensemble.models.cascades import simulate_cascades
from ensemble.models.productivity import Productivity

_NO_WINDOWS = np.empty(0)


class Timeline(NamedTuple):
    """Events, and other moments at which the intensity is wanted, in the order of time."""

    time: Floats
    excess: Floats
    is_event: Floats
    moments: Ints
    """Where the other moments stand. Each comes before any event at the same time."""

    @classmethod
    def of(cls, observations: Observations, moments: Floats) -> Self:
        """The moments are in ascending order."""
        at = np.searchsorted(observations.time, moments)
        is_event = np.insert(np.ones(len(observations.time)), at, 0.0)
        time, excess = np.insert(observations.time, at, moments), np.insert(observations.excess, at, 0.0)
        return cls(time, excess, is_event, at + np.arange(len(at)))


@dataclass(frozen=True, eq=False)
class TemporalEtas(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter
    productivity: Productivity
    alarm_days: tuple[float, ...]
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
        data, (log_k, through_k) = self.observations, self.productivity.log_k(values)
        names = ("alpha", "c", "p") if "p" in values else ("alpha", "decay_rate")
        sums = self._sums(tuple(float(values[name]) for name in names))
        value, by_mu, by_log_k, *slopes = log_likelihood(
            sums, data.first_target, data.duration, float(values["mu"]), math.exp(log_k)
        )
        sizes, by_b = self.magnitudes.log_likelihood(values["b_value"])
        gradient = dict(zip(names, slopes, strict=False), mu=by_mu, b_value=by_b)
        for name, slope in through_k.items():
            gradient[name] = gradient.get(name, 0.0) + by_log_k * slope
        return value + sizes, gradient

    def path(self, values: Values, line: Timeline, windows: Floats = _NO_WINDOWS) -> Floats:
        """The rows of `kernels.temporal.follow`."""
        size = line.is_event * exps(self._log_k(values) + values["alpha"] * line.excess)
        if "p" in values:
            mixture = omori_mixture(line.time[-1] - line.time[0] + windows.max(initial=0), values["c"], values["p"])
        else:
            mixture = np.array([[values["decay_rate"]], [1.0]])
        return follow(line.time, size, mixture, float(values["mu"]), windows)

    def rates(self, values: Values, later: Observations) -> Rates:
        line = Timeline.of(later, np.array([self.observations.duration, later.duration]))
        rate, area = self.path(values, line)[:, line.moments[0] + 1 :]
        return Rates(rate[:-1], area.cumsum(), None)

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

    def through(self, events: int) -> Self:
        """The model just after so many events, history included."""
        whole = self.observations
        data = replace(whole, events=whole.events.take(slice(events)), end=whole.events.time[events - 1])
        law = replace(self.magnitudes, count=data.targets, total=float(data.excess[data.first_target :].sum()))
        return replace(self, observations=data, magnitudes=law)

    def _log_k(self, values: Values) -> float:
        """A stored draw's own k holds even if the largest magnitude, and so the branching ratio, has since changed."""
        return math.log(values["k"]) if values.get("k") else self.productivity.log_k(values)[0]

    def _sums(self, shape: tuple[float, ...]) -> Floats:
        for known, sums in self._last[:]:
            if known == shape:
                return sums
        data = self.observations
        sums = (omori_sums if len(shape) == 3 else exponential_sums)(data.time, data.excess, data.duration, *shape)
        self._last[:] = [(shape, sums)]
        return sums
