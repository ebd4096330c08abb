"""The model that etas and marked both are, and its likelihood.

    intensity = recorded(t) [mu u(x) s(x, t) + the sum of g over the sources]

`mu` is a parameter, or else tied: it is then what the long-term rate leaves after the aftershocks. s is scaled
to a mean of 1, so the intensity's integral is mu times the days recorded, plus the expected aftershocks.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.core.model import Estimates, PointProcess, Rates
from ensemble.inference.density import Density
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels.arrays import erfs, exps
from ensemble.kernels.cascade import BACKGROUND, DIRECT
from ensemble.kernels.jit import Floats
from ensemble.kernels.pairs import sum_of_logs
from ensemble.kernels.triggering import AMPLITUDE, EXCESS, LOG_D, LOG_K, PLANE, SLOPES, WIDTH2, Z, source_sizes
from ensemble.models.background import Background
from ensemble.models.triggered import prediction
from ensemble.models.triggered.coordinates import Sheared
from ensemble.models.triggered.gridded import Gridded
from ensemble.models.triggered.history import History
from ensemble.models.triggered.likelihood import Pairs
from ensemble.models.triggered.ongoing import Ongoing, ongoing
from ensemble.models.triggered.spontaneous import Spontaneous
from ensemble.models.triggered.strain import OFFSET, Strain
from ensemble.models.triggered.windows import Windows

_MU = Quantity("mu", "background rate in the region", "1/day")
_SHARE = Quantity("aftershock_share", "expected aftershocks per fitted event", "1")


class Coefficients(Protocol):
    """A model's own names for the law of `kernels.triggering`."""

    @property
    def derived(self) -> Sequence[Quantity]: ...

    def derive(self, values: Values) -> Values: ...

    def law(self, values: Values) -> tuple[Floats, Mapping[str, Mapping[int, float]]]:
        """The law, and for each parameter the derivatives of its entries that are not zero."""

    def law_of_draw(self, values: Values) -> Floats:
        """The same law, sooner if the values include what is derived from them."""


@dataclass(frozen=True, eq=False)
class Triggered(PointProcess):
    parameters: Sequence[Parameter]
    coefficients: Coefficients
    sizes: GutenbergRichter
    history: History
    background: Background | Gridded
    strain: Strain | None = None
    long_term_rate: float | None = None
    """Events a day, if mu is tied."""
    thinned: Pairs | None = None
    typical: Values | None = None
    """The medians of the finished fit, against which forecasts judge ongoing sequences."""

    @property
    def observations(self) -> Observations:
        return self.history.observations

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        return None if self.history.only_smaller else self.sizes

    @property
    def has_places(self) -> bool:
        return True

    @property
    def covers(self) -> Sequence[str]:
        more = {
            "depths": self.history.space.depths is not None,
            "binned magnitudes" if self.sizes.step else "continuous magnitudes": self.history.only_smaller,
            "an approximate integral": self.history.since < 0 or self.history.whole_plane,
        }
        return ["times", "places", *(name for name, counted in more.items() if counted)]

    @property
    def derived(self) -> Sequence[Quantity]:
        return [*self.coefficients.derived, *[_MU, _SHARE] * self._tied, *[OFFSET] * (self.strain is not None)]

    def derive(self, values: Values) -> Values:
        derived = dict(self.coefficients.derive(values))
        if self._tied:
            aftershocks = self._aftershocks(self.law(values), values)
            derived[_MU.name] = self._mu(values, aftershocks)[0]
            derived[_SHARE.name] = aftershocks[LOG_K] / self.history.counted
        if self.strain is not None:
            derived[OFFSET.name] = math.log(self.history.recorded_days / self.spontaneous.terms(values).integral[0])
        return derived

    def law(self, values: Values) -> Floats:
        return self.coefficients.law(values)[0]

    def density(self, *, priors: bool) -> Density:
        free = {each.name for each in self.parameters if not each.fixed}
        if self.strain is None or self.strain.similar or not {"beta6", "beta7"} <= free:
            return Density(self, priors=priors)
        return Sheared(self, self.observations.min_magnitude + 0.6, priors=priors)

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        return self._evaluate(values, slopes=True)

    def log_likelihood_value(self, values: Values) -> float:
        return self._evaluate(values, slopes=False)[0]

    @np.errstate(all="ignore")  # far out, strain overflows; what is not finite then counts as impossible
    def _evaluate(self, values: Values, *, slopes: bool) -> tuple[float, Values | None]:
        (law, chain), spontaneous = self.coefficients.law(values), self.spontaneous.terms(values)
        aftershocks, days = self._aftershocks(law, values), self.history.recorded_days
        mu, mu_slopes = self._mu(values, aftershocks)
        if not mu > 0:
            return -math.inf, None
        rate = mu * days / spontaneous.integral[0]
        sums = self._pairs.sums(law, slopes=slopes)
        intensity = rate * spontaneous.at_targets[:, 0] + self._pairs.rates(sums)
        # An integral that takes in the lead-in is the papers' approximation: a constant.
        expected = mu * days + aftershocks[LOG_K] - (self.history.counted - self.observations.targets)
        magnitudes, by_b = self.sizes.log_likelihood(values["b_value"])
        correction, tilt = self._pairs.anchor.correction(law) if self._pairs.anchor else (0.0, 0.0)
        value = sum_of_logs(intensity) + self._log_factors - expected + magnitudes + correction
        if not slopes:
            return value, None

        weight = 1 / intensity
        by_own = rate * (spontaneous.at_targets * weight[:, None]).sum(axis=0)
        by_mu = by_own[0] / mu - days
        by_own -= by_own[0] * spontaneous.integral / spontaneous.integral[0]
        by_law = np.append(self._pairs.slopes(sums, weight) + tilt, by_b) - aftershocks + by_mu * mu_slopes
        slope = by_law.tolist()
        gradient = {name: sum(slope[n] * each for n, each in entries.items()) for name, entries in chain.items()}
        gradient |= {"mu": by_mu, "b_value": gradient.get("b_value", 0.0) + slope[SLOPES]}
        return value, gradient | self.spontaneous.gradient(values, by_own)

    def _mu(self, values: Values, aftershocks: Floats) -> tuple[float, Floats | float]:
        """mu, and its derivatives by the law and b."""
        if self.long_term_rate is None:
            return values["mu"], 0.0
        per_day = aftershocks / self.history.recorded_days
        return self.long_term_rate - per_day[LOG_K], -per_day

    def _aftershocks(self, law: Floats, values: Values) -> Floats:
        """The derivatives of their expected number by the law and by b. The entry LOG_K is also that number."""
        history, anchor = self.history, self._pairs.anchor
        sizes, by_log_d, by_b = self.source_sizes(law, values)

        def total(windows: Windows) -> Floats:
            slopes = np.append(windows.total(law, history.sources, sizes), 0.0)
            if by_log_d is not None or by_b is not None:
                counts = windows.by_source(law, history.sources, sizes)
                slopes[LOG_D] += 0.0 if by_log_d is None else (counts * by_log_d).sum()
                slopes[SLOPES] = 0.0 if by_b is None else (counts * by_b).sum()
            return slopes

        return total(history.windows) + total(anchor.hidden if anchor else self._pairs.hidden)

    def source_sizes(self, law: Floats, values: Values, *, anywhere: bool = False) -> tuple[Floats, Any, Any]:
        """The kernel's, with amplitudes cut to the depths and magnitudes allowed; and those cuts' log slopes."""
        sources, depths = self.history.sources, self.history.space.depths
        sizes, by_log_d, by_b = source_sizes(law, sources, PLANE if anywhere else self.history.rule), None, None
        if depths is not None:
            width = np.sqrt(sizes[WIDTH2])
            below, above = (depths[-1] - sources[Z]) / width, (sources[Z] - depths[0]) / width
            through = math.sqrt(math.pi) / 2 * (erfs(below) + erfs(above))
            sizes[AMPLITUDE] *= width * through
            by_log_d = (1 - (below * exps(-below * below) + above * exps(-above * above)) / through) / 2
        if self.history.only_smaller:
            smaller, by_b = self.smaller_shares(values)
            sizes[AMPLITUDE] *= smaller
        return sizes, by_log_d, by_b

    def smaller_shares(self, values: Values) -> tuple[Floats, Floats]:
        """The chance that a magnitude is below each source's, and that chance's log slope by b."""
        beta, span, excess = values["b_value"] * LN10, self.sizes.span, self.history.sources[EXCESS]
        larger = exps(-beta * excess)
        slope = LN10 * (excess * larger / (1 - larger).clip(1e-300) - span / math.expm1(beta * span))
        return (1 - larger) / -math.expm1(-beta * span), slope

    def background_chance(self, values: Values) -> Floats:
        """For each target."""
        spontaneous = self._background_at_targets(values)
        return spontaneous / (spontaneous + self._pairs.rates(self._pairs.sums(self.law(values), slopes=False)))

    def _background_at_targets(self, values: Values) -> Floats:
        spontaneous = self.spontaneous.terms(values)
        mu = max(self.derive(values)["mu"], 1e-300) if self._tied else values["mu"]
        return mu * self.history.recorded_days / spontaneous.integral[0] * spontaneous.at_targets[:, 0]

    @property
    def subsamples(self) -> bool:
        return True

    def subsampled(self, values: Values) -> Self:
        if self._pairs.anchor is not None and self._pairs.whole:
            return self
        law = self.law(values)
        sizes = self.source_sizes(law, values)[0] if len(self._pairs.hidden) else None
        return replace(self, thinned=self._pairs.anchored(law, self._background_at_targets(values), sizes))

    def hessian_corrected(self, values: Values) -> Self:
        return (
            self
            if self._pairs.whole
            else replace(self, thinned=self._pairs.polished(self._background_at_targets(values)))
        )

    def exact_log_likelihood(self, values: Values) -> float:
        return replace(self, thinned=None).log_likelihood_value(values)

    @property
    def adapts(self) -> bool:
        return True

    def adapted(self, values: Values) -> Self:
        """Weight each epicentre by its chance of being background (Zhuang, Ogata and Vere-Jones, 2002)."""
        if not isinstance(self.background, Background) or not len(self.background.weight):
            return self
        weight = self.background_chance(values)
        return replace(self, background=self.background.weighted(weight))

    def restored(self, estimates: Estimates) -> Self:
        if not isinstance(self.background, Background):
            return self
        # Events are matched by time and turn, so an earlier fit serves too; those it lacks start at its mean.
        then, stored = estimates.array("observed_data", "time"), estimates.array("background", "weight")
        time = self.observations.events.time[self.observations.first_target :]
        row = (np.searchsorted(then, time) + np.arange(len(time)) - np.searchsorted(time, time)).clip(0, len(then) - 1)
        weight = np.where((then[row] == time) & np.isfinite(stored[row]), stored[row], np.nanmean(stored))
        return replace(self, background=self.background.weighted(weight), typical=self.medians(estimates.draws))

    def advanced(self, observations: Observations, build: Callable[[Observations], Self] | None = None) -> Self:
        """For forecasts only: the fitted model, facing the future from the end of other observations."""
        return replace(self, history=replace(self.history.of(observations), whole_plane=False), thinned=None)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        return prediction.simulate(self, draws, horizon, cap, rng)

    def recorded(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        return self.history.detection.recorded(batch, rng)

    @property
    def integrated_origins(self) -> Sequence[int]:
        """Under strain the background depends on events still to come, so maps must count it."""
        return (BACKGROUND, DIRECT) if self.strain is None else (DIRECT,)

    def first_generation(self, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        return prediction.first_generation(self, draws, horizons, grid)

    def rates(self, values: Values, later: Observations) -> Rates:
        return prediction.rates(self.advanced(later), values, self.observations.duration)

    @cached_property
    def ongoing(self) -> Ongoing:
        if self.history.sequences and self.typical is not None:
            return ongoing(self, self.typical)
        return Ongoing.none(self.history.sources)

    @cached_property
    def spontaneous(self) -> Spontaneous:
        return Spontaneous(self.history, self.background, self.strain)

    @cached_property
    def _pairs(self) -> Pairs:
        return self.thinned or self.history.pairs

    @property
    def _tied(self) -> bool:
        return self.long_term_rate is not None

    @cached_property
    def _log_factors(self) -> float:
        recorded = self.history.detection.share(self.observations.time[self.observations.first_target :])
        return sum_of_logs(self.spontaneous.per_km * recorded)
