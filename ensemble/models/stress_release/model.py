"""The likelihood, the rate and simulation, for every form."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ensemble.catalog.observations import YEAR, Observations
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.core.model import PointProcess, Rates
from ensemble.inference.density import Density
from ensemble.inference.parameters import Parameter, Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.cascade import BACKGROUND
from ensemble.kernels.jit import Floats
from ensemble.kernels.stress import DROP, LEVEL, SLOPE, limited_magnitudes, simulate, walk
from ensemble.models.stress_release.coordinates import Centred, Concave
from ensemble.models.stress_release.forms import Linked, Marked
from ensemble.models.stress_release.history import History

_NARROWEST = 0.005  # range of magnitudes, for a catalog that states no step


@dataclass(frozen=True, eq=False)
class StressRelease(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter | None
    form: Marked | Linked
    shifted: Mapping[float, "StressRelease"] = field(default_factory=dict)
    """The same model from starts so many years later."""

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
        if isinstance(self.form, Linked) and not priors:
            return Concave(self, self.form)
        return Centred(self, self.form, priors=priors)

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        history = self.form.history
        times, by_law, _ = self._walk(values, history)
        if isinstance(self.form, Linked):
            assert self.magnitudes is not None
            sizes, by_b = self.magnitudes.log_likelihood(values["b_value"])
            return times + sizes, self.form.gradient(values, by_law) | {"b_value": by_b}
        gamma, least = float(values["gamma"]), self.observations.magnitude_step / 2 or _NARROWEST
        sizes = limited_magnitudes(history.time, history.excess, history.release, *self._stress(values), gamma, least)
        return times + sizes, None

    def risk(self, values: Values, years: Floats) -> Floats:
        """Events a year just before each time: (time, region)."""
        law, released = self.form.law(values), self.form.history.released(years)
        log_risk = law[:, LEVEL] + law[:, SLOPE] * years[:, None] - (released[:, None] * law[:, DROP:]).sum(axis=2)
        return exps(log_risk.ravel()).reshape(log_risk.shape)

    def impossible_events(self, values: Values) -> float:
        """The risk's integral over the times when the stress is too low for any event.

        The likelihood counts it, as Rotondi and Varini's does, whereas a simulation waits for the stress.
        """
        history = self.form.history
        return self._walk(values, history, *self._stress(values))[0] - self._walk(values, history)[0]

    def stress(self, values: Values, years: Floats) -> Floats:
        """X just before each time; infinite where it does not limit the magnitudes."""
        initial, loading = self._stress(values)
        return initial + loading * years - self.form.history.released(years)[:, 0]

    def rates(self, values: Values, later: Observations) -> Rates:
        own = self.form.history
        path = self._walk(values, History.of(later, own.column, own.labels))[2][:, len(own.time) :]
        before = self._walk(values, own)[2][1, -1]
        return Rates(path[0, :-1] / YEAR, path[1].cumsum() - before, None)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        history, magnitudes = self.form.history, self.magnitudes
        for values, number in draws:
            law, (initial, loading) = self.form.law(values), self._stress(values)
            law[:, LEVEL] += law[:, SLOPE] * history.duration - (law[:, DROP:] * history.totals).sum(axis=1)
            stress = initial + loading * history.duration - history.totals[0]
            if magnitudes is None:
                sizes = float(values["gamma"]), math.inf, 0.0
            else:
                sizes = values["b_value"] * LN10, float(magnitudes.span), float(magnitudes.step)
            events, counts, capped = simulate(law, stress, loading, sizes, horizon / YEAR, cap, number, rng)
            magnitude = np.round(self.observations.min_magnitude + events[:, 1], 9)
            nowhere, origin = np.full(len(events), np.nan), np.full(len(events), BACKGROUND, np.int8)
            yield Batch(counts, capped.astype(bool), events[:, 0] * YEAR, nowhere, nowhere, magnitude, origin)

    def _stress(self, values: Values) -> tuple[float, float]:
        return (float(values["x0"]), float(values["c"])) if self.limited else (math.inf, 0.0)

    def _walk(
        self, values: Values, history: History, stress: float = math.inf, loading: float = 0.0
    ) -> tuple[float, Floats, Floats]:
        law = self.form.law(values)
        return walk(history.time, history.region, history.release, history.duration, law, stress, loading)
