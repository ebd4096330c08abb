"""The likelihood, the rate and simulation, for every form."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import YEAR, Observations
from ensemble.core.batch import BATCH_EVENTS, Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.core.model import PointProcess, Rates
from ensemble.inference.density import Density, Maximum
from ensemble.inference.parameters import Parameter, Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.stress_release import posterior
from ensemble.models.stress_release.coordinates import ConcaveDensity, LinkedDensity, MarkedDensity
from ensemble.models.stress_release.forms import Linked, Marked, as_vector
from ensemble.models.stress_release.history import StressHistory
from ensemble.models.stress_release.kernels import (
    DROP,
    INTEGRAL,
    LEVEL,
    RATE,
    TREND,
    log_likelihood_and_path,
    simulate,
)
from ensemble.models.stress_release.maximum import MarkedProfile
from ensemble.models.stress_release.posterior import LinkedEvents, MarkedEvents

_NARROWEST = 0.005  # range of magnitudes, for a catalog that states no step
_Simulated = tuple[Floats, Ints, Ints]  # from `models.stress_release.kernels.simulate`


@dataclass(frozen=True, eq=False)
class StressRelease(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter | None
    form: Marked | Linked
    shifted: Mapping[float, "StressRelease"] = field(default_factory=dict)
    """The same model from starts so many years later."""
    reported_region: int | None = None
    """With one, simulations still have every region, but give only this one's events."""

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        return self.magnitudes

    @property
    def unit_days(self) -> float:
        return YEAR

    @property
    def covers(self) -> Sequence[str]:
        if isinstance(self.form, Marked):
            return ["times", "continuous magnitudes"]
        return ["times", f"regions by {self.form.history.column}"] if self.form.history.column else ["times"]

    @property
    def limited(self) -> bool:
        return isinstance(self.form, Marked) and self.form.limited

    def density(self, *, priors: bool) -> Density:
        if isinstance(events := self._events, MarkedEvents):
            return MarkedDensity(self, events, priors=priors)
        assert isinstance(self.form, Linked)
        return LinkedDensity(self, events, self.form) if priors else ConcaveDensity(self, self.form)

    @cached_property
    def _events(self) -> MarkedEvents | LinkedEvents:
        """As the kernels take them."""
        form, history = self.form, self.form.history
        time, release, duration = history.time, history.release, float(history.duration)
        if isinstance(form, Marked):
            return MarkedEvents(
                time, history.excess, release, duration, history.means[0], form.limited, self._narrowest
            )
        assert self.magnitudes is not None
        means, b_value_slot = np.array(history.means), form.vector_names.index("b_value")
        return LinkedEvents(time, history.region, release, duration, means, form.slots, b_value_slot, self.magnitudes)

    def global_maximum(self) -> Maximum | None:
        if isinstance(self.form, Linked):
            return None  # its likelihood is concave
        fixed = {each.name: each.first_guess() for each in self.parameters if each.fixed}
        if not self.limited and fixed.get("b") == 0:
            return None  # likewise
        return MarkedProfile(self.form.history, self.limited, self._narrowest, fixed).maximum()

    @property
    def _narrowest(self) -> float:
        return float(self.observations.magnitude_step / 2 or _NARROWEST)

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        if isinstance(events := self._events, MarkedEvents):
            return posterior.marked_log_likelihood(events, as_vector(values, posterior.MARKED_NAMES)), None
        assert isinstance(self.form, Linked)
        names = self.form.vector_names
        d_values = np.zeros(len(names))
        value = posterior.linked_log_likelihood(events, as_vector(values, names), d_values)
        return value, dict(zip(names, d_values.tolist(), strict=True))

    def risk(self, values: Values, years: Floats) -> Floats:
        """Events a year just before each time: (time, region)."""
        return self.risks([values], years)[0]

    def risks(self, draws: Sequence[Values], years: Floats) -> Floats:
        """The same for many draws: (draw, time, region)."""
        coefficients = np.array([self.form.coefficients(values) for values in draws])[:, None]
        log_risk = coefficients[..., LEVEL] + coefficients[..., TREND] * years[:, None]
        for region, released in enumerate(self.form.history.released(years).T):
            log_risk -= coefficients[..., DROP + region] * released[:, None]
        return exps(log_risk.ravel()).reshape(log_risk.shape)

    def impossible_events(self, values: Values) -> float:
        """The risk's integral over the times when the stress is too low for any event.

        The likelihood counts it, as Rotondi and Varini's does, whereas a simulation waits for the stress.
        """
        history = self.form.history
        with_waiting, _, _ = self._evaluate(values, history, *self._stress(values))
        without_waiting, _, _ = self._evaluate(values, history)
        return with_waiting - without_waiting

    def stress(self, values: Values, years: Floats) -> Floats:
        """X just before each time; infinite where it does not limit the magnitudes."""
        initial, loading = self._stress(values)
        return initial + loading * years - self.form.history.released(years)[:, 0]

    def rates(self, values: Values, later: Observations) -> Rates:
        own = self.form.history
        _, _, own_path = self._evaluate(values, own)
        _, _, whole_path = self._evaluate(values, StressHistory.of(later, own.column, own.labels))
        path = whole_path[:, len(own.time) :]
        return Rates(path[RATE, :-1] / YEAR, path[INTEGRAL].cumsum() - own_path[INTEGRAL, -1], None)

    def advanced(self, observations: Observations, build: Callable[[Observations], Self]) -> Self:
        """The regions stay those of the fit, even if these observations have no event in some."""
        history = StressHistory.of(observations, self.form.history.column, self.form.history.labels)
        if all(history.totals):
            return build(observations)
        return replace(self, observations=observations, form=replace(self.form, history=history))

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        waiting, count = [], 0
        for made in self._simulated(draws, horizon, cap, rng):
            waiting.append(made)
            count += len(made[0])
            if count > BATCH_EVENTS:
                yield self._batch(waiting)
                waiting, count = [], 0
        if waiting:
            yield self._batch(waiting)

    def _batch(self, made: Sequence[_Simulated]) -> Batch:
        events, counts, capped = map(np.concatenate, zip(*made, strict=True))
        years, excess, region = events.T
        magnitude = np.round(self.observations.min_magnitude + excess, 9)
        batch = Batch.without_places(counts, capped.astype(bool), years * YEAR, magnitude)
        return batch if self.reported_region is None else batch.where(region == self.reported_region)

    def _simulated(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[_Simulated]:
        history = self.form.history
        magnitudes = self.magnitudes
        for values, number in draws:
            coefficients = self.form.coefficients(values)
            initial, loading = self._stress(values)
            drop = (coefficients[:, DROP:] * history.totals).sum(axis=1)
            coefficients[:, LEVEL] += coefficients[:, TREND] * history.duration - drop
            stress = initial + loading * history.duration - history.totals[0]
            if magnitudes is None:
                gamma = float(values["gamma"])
                span = math.inf
                step = 0.0
            else:
                gamma = values["b_value"] * LN10
                span = float(magnitudes.span)
                step = float(magnitudes.step)
            while number:
                events, counts, capped = simulate(
                    coefficients, stress, loading, gamma, span, step, horizon / YEAR, cap, number, BATCH_EVENTS, rng
                )
                number -= len(counts)
                yield events, counts, capped

    def _stress(self, values: Values) -> tuple[float, float]:
        return (float(values["x0"]), float(values["c"])) if self.limited else (math.inf, 0.0)

    def _evaluate(
        self, values: Values, history: StressHistory, stress: float = math.inf, loading: float = 0.0
    ) -> tuple[float, Floats, Floats]:
        coefficients = self.form.coefficients(values)
        return log_likelihood_and_path(
            history.time, history.region, history.release, history.duration, coefficients, stress, loading
        )
