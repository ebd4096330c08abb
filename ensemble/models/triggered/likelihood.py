"""The likelihood that etas and marked share.

    intensity = recorded(t) [background factor * mu * background term + aftershock factor * aftershock term]

`mu` is a parameter, or else tied: it is then what the long-term rate leaves after the aftershocks. The background
term is scaled to a mean of 1. The two factors drift, and are integrated out (`kernels.drift`); or else they are 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.core.model import PointProcess
from ensemble.executor import Executor
from ensemble.inference.density import BatchedDensity, Density, in_turns
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels import drift, drift_likelihood
from ensemble.kernels.arrays import sum_of_logs
from ensemble.kernels.drift import Drift, Rate
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering_law import EFFECTS, Coefficients, as_vector
from ensemble.models.triggered.aftershock_term import AftershockTerm, share_expansion
from ensemble.models.triggered.background_maps import BackgroundMaps
from ensemble.models.triggered.background_term import BackgroundTerm
from ensemble.models.triggered.detection import error
from ensemble.models.triggered.detection.error import apparent_mu
from ensemble.models.triggered.drifts import Drifts
from ensemble.models.triggered.expansion import series_at
from ensemble.models.triggered.feature import Feature, ModelParts
from ensemble.models.triggered.gridded import LongTermRates
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.kernels.expected import ShareExpansion
from ensemble.models.triggered.pair_sum import OfRates, PairSum

_MU = Quantity("mu", "background rate in the region", "1/day")
_SHARE = Quantity("aftershock_share", "expected aftershocks per fitted event", "1")
_FEWEST_EXPANDED = 8000  # targets; with fewer, the posterior is too wide for an expansion of the shares


class Parameterisation(ABC):
    """How a model's own parameters give the coefficients of the triggering law."""

    @property
    @abstractmethod
    def derived(self) -> Sequence[Quantity]: ...

    @abstractmethod
    def derive(self, values: Values) -> Values: ...

    @abstractmethod
    def coefficients(self, values: Values) -> tuple[Coefficients, Mapping[str, Floats]]:
        """Without effects; and their gradient by each parameter."""


@dataclass(frozen=True, eq=False)
class TriggeredLikelihood(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    parameterisation: Parameterisation
    features: Sequence[Feature]
    magnitudes: GutenbergRichter
    history: SourceHistory
    background: BackgroundMaps
    long_term_rate: float | None = None
    """Events a day, if mu is tied."""
    prepared_pairs: PairSum | None = None
    """The pair sum, once it has been subsampled."""
    expansion: ShareExpansion = field(default_factory=ShareExpansion)
    """Of the sources' shares in the region, while the posterior is sampled."""
    long_term_rates: LongTermRates | None = None
    """By cell. Only `marked` has them, whatever its background."""

    @classmethod
    def of(
        cls,
        parts: ModelParts,
        parameterisation: Parameterisation,
        features: Sequence[Feature],
        background: BackgroundMaps,
    ) -> Self:
        history = parts.history
        prepared = [feature.prepared(parts) for feature in features]
        model = cls(
            history.observations, parts.parameters, parameterisation, prepared, parts.magnitudes, history, background
        )
        return replace(model, long_term_rates=parts.long_term_rates)

    # What the model is

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        return None if self.history.rules.only_smaller else self.magnitudes

    @property
    def has_places(self) -> bool:
        return True

    @property
    def covers(self) -> Sequence[str]:
        rules = self.history.rules
        covers = ["times", "places"]
        if rules.geometry.depths is not None:
            covers.append("depths")
        if rules.only_smaller:
            covers.append("binned magnitudes" if self.magnitudes.step else "continuous magnitudes")
        if rules.since < 0 or rules.whole_plane:
            covers.append("an approximate integral")
        return covers

    @property
    def derived(self) -> Sequence[Quantity]:
        derived = list(self.parameterisation.derived)
        if self.long_term_rate is not None:
            derived += [_MU, _SHARE]
        return [*derived, *self.background_term.derived]

    def derive(self, values: Values) -> Values:
        derived = dict(self.parameterisation.derive(values))
        if self.long_term_rate is not None:
            aftershocks = self.expected_aftershocks(values)
            derived[_MU.name] = self._mu(values, aftershocks)
            derived[_SHARE.name] = aftershocks / self.history.counted
        return derived | dict(self.background_term.derive(values))

    def density(self, *, priors: bool) -> Density:
        for feature in self.features:
            if (density := feature.density(self, priors=priors)) is not None:
                return density
        if injection := self.background_term.injection:
            names, quick = [each.name for each in self.parameters], self
            if priors and self.prepared_pairs is not None and self.prepared_pairs.sample is not None:
                quick = replace(self, prepared_pairs=replace(self.pair_sum, sample=self.pair_sum.for_chains))
            return BatchedDensity(self, names, partial(in_turns, quick, names), injection.arms(), priors=priors)
        return Density(self, priors=priors)

    # Its terms

    def coefficients(self, values: Values) -> Coefficients:
        effects = np.array([values[name] for name in self.history.effects], float)
        return self.parameterisation.coefficients(values)[0]._replace(effects=effects)

    def aftershock_term(self, values: Values) -> AftershockTerm:
        return AftershockTerm(
            self.history, self.coefficients(values), values["b_value"], self.magnitudes, self.expansion
        )

    @cached_property
    def background_term(self) -> BackgroundTerm:
        term = BackgroundTerm(self.history, self.background)
        for feature in self.features:
            term = feature.adjust_background(term)
        return term

    def at(self, values: Values) -> Intensity:
        return Intensity(values, self.background_term, self.aftershock_term(values))

    def expected_aftershocks(self, values: Values) -> float:
        """Recorded in the fit."""
        return self.aftershock_term(values).integral().value

    def _mu(self, values: Values, aftershocks: float) -> float:
        if self.long_term_rate is None:
            return apparent_mu(values)
        return self.long_term_rate - aftershocks / self.history.recorded_days

    # The likelihood

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        return self._log_likelihood(values, with_gradient=True)

    def log_likelihood_value(self, values: Values) -> float:
        return self._log_likelihood(values, with_gradient=False)[0]

    @np.errstate(all="ignore")  # far out, strain overflows; what is not finite then counts as impossible
    def _log_likelihood(self, values: Values, *, with_gradient: bool) -> tuple[float, Values | None]:
        pair_sum, days, drifts = self.pair_sum, self.history.recorded_days, Drifts.of(values)
        term = self.aftershock_term(values)
        integral = term.integral() if drifts.are_steady else None
        mu = self._mu(values, integral.value) if integral else apparent_mu(values)
        if not mu > 0:
            return -math.inf, None

        shape = self.background_term.evaluate(values)
        scale = mu * days / shape.integral[0]
        sums = pair_sum.sums(term.coefficients, with_gradient=with_gradient)
        expected = np.array([integral.value]) if integral else term.over_waits()
        aftershocks = Rate(pair_sum.rates(sums), expected, drifts.aftershocks)
        waits, *d_waits = self.background.mixed(values, self._recorded_in_all if integral else self._recorded_waits)
        background = Rate(scale * shape.at_targets[:, 0], mu * waits, drifts.background)
        injection = self.background_term.injection
        injected = injection.over(values, injection.fitted_waits) if injection else None
        background = injected.added_to(background) if injected else background
        value, d_aftershocks, d_background = drift_likelihood.log_likelihood(aftershocks, background, with_gradient)
        of_magnitudes, d_b_value = self.magnitudes.log_likelihood(values["b_value"])
        lost, d_lost, d_mu = 0.0, np.zeros(1), 0.0
        if pair_sum.correction is not None:
            lost, d_lost, d_mu = series_at(pair_sum.correction, as_vector(term.coefficients), self._scale(mu))
        value += self.log_constant + of_magnitudes + lost
        if injection:
            gain, d_gain = injection.magnitude_gain(values, self.magnitudes)
            value, d_mu = value + gain, 0.0
        if not with_gradient:
            return value, None

        d_shape = scale * (shape.at_targets * d_background.at_events[:, None]).sum(axis=0)
        d_mu += d_shape[0] / mu + (d_background.expected * waits).sum()
        d_shape -= d_shape[0] * shape.integral / shape.integral[0]  # the term is divided by its integral
        for each in d_waits:  # by the maps' share
            d_shape[-1] += mu * (d_background.expected * each).sum()
        if integral:
            weight = -1.0 if self.long_term_rate is None else -1.0 - d_mu / days
        else:
            weight, integral = 1.0, term.integral(d_aftershocks.expected)
        d_coefficients = pair_sum.gradient(sums, d_aftershocks.at_events) + weight * integral.d_coefficients + d_lost

        gradient = {
            "mu": d_mu * error.factor(values),
            error.NAME: d_mu * mu,
            "b_value": d_b_value + weight * integral.d_b_value,
        }
        gradient |= self.background_term.gradient(values, d_shape)
        gradient |= Drifts(d_aftershocks.drift, d_background.drift).by_name()
        gradient |= zip(self.history.effects, d_coefficients[EFFECTS:].tolist(), strict=True)
        for name, row in self.parameterisation.coefficients(values)[1].items():
            gradient[name] = gradient.get(name, 0.0) + float((row * d_coefficients[:EFFECTS]).sum())
        if injection and injected:
            gradient |= injection.gradient(values, injected, d_background)
            gradient |= d_gain | {"b_value": gradient["b_value"] + d_gain["b_value"]}
        return value, gradient

    @property
    def _recorded_waits(self) -> Floats:
        return self.background_term.recorded_waits

    @cached_property
    def _recorded_in_all(self) -> Floats:
        return self._recorded_waits.sum(axis=1, keepdims=True)

    @cached_property
    def pair_sum(self) -> PairSum:
        return self.prepared_pairs or PairSum.of(self.history, Executor())

    @cached_property
    def log_constant(self) -> float:
        """The part of the log-likelihood that comes from units, the share recorded, the lead-in and the lists."""
        recorded = self.history.detection.event_shares[self.observations.first_target :]
        # An integral that takes in the lead-in is the papers' approximation: a constant.
        lead_in = self.history.counted - self.observations.targets
        return sum_of_logs(self.background_term.per_km * recorded) + lead_in + self.pair_sum.lost_by_lists

    @property
    def subsamples(self) -> bool:
        return True

    @property
    def is_nearly_normal(self) -> bool:
        return self.observations.targets >= _FEWEST_EXPANDED and self.background_term.is_constant

    def subsampled(self, values: Values) -> Self:
        if self.pair_sum.sample is not None and self.pair_sum.keeps_everything:
            return self

        return replace(self, prepared_pairs=self.pair_sum.subsampled(*self._about(values)))

    def refined(self, mode: Values) -> Self:
        if not self.pair_sum.can_be_anchored:
            return self
        term = self.aftershock_term(mode)

        def of_waits(weight: Floats) -> Floats:
            return np.zeros(1) if Drifts.of(mode).are_steady else term.integral(weight).d_coefficients

        return replace(self, prepared_pairs=self.pair_sum.anchored(*self._about(mode), of_waits)).subsampled(mode)

    def _about(self, values: Values) -> tuple[Coefficients, float, OfRates]:
        def of_rates(rates: Floats) -> tuple[float, Rate, Rate]:
            return drift_likelihood.log_likelihood(*self.terms(values, rates), True)

        return self.coefficients(values), self._scale(self._mu_at(values)), of_rates

    def for_sampler(self, mode: Values) -> Self:
        _, background = self.factored_rates(mode)
        model = replace(
            self, prepared_pairs=self.pair_sum.hessian_corrected(background / self._scale(self._mu_at(mode)))
        )
        if self.observations.targets < _FEWEST_EXPANDED or self.history.geometry.flat:
            return model
        return replace(model, expansion=share_expansion(self.history, self.coefficients(mode)))

    def for_search(self) -> Self:
        return replace(self, expansion=ShareExpansion()) if len(self.expansion.terms) else self

    def exact_log_likelihood(self, values: Values) -> float:
        return replace(self.for_search(), prepared_pairs=self.pair_sum.in_full()).log_likelihood_value(values)

    def spread_over(self, executor: Executor) -> Self:
        """For a very large catalog: with the sums over all pairs made by the executor's workers."""
        pair_sum = PairSum.of(self.history, executor)
        return replace(self, prepared_pairs=pair_sum, background=self.background.spread_over(executor))

    def terms(self, values: Values, rates: Floats) -> tuple[Rate, Rate]:
        """The aftershocks, which have these rates at the targets, and the background."""
        mu, drifts, shape = self._mu_at(values), Drifts.of(values), self.background_term.evaluate(values)
        background = mu * self.history.recorded_days / shape.integral[0] * shape.at_targets[:, 0]
        if drifts.are_steady:
            return Rate(rates, np.zeros(1), Drift()), Rate(background, np.zeros(1), Drift())
        expected, waits = (
            self.aftershock_term(values).over_waits(),
            self.background.mixed(values, self._recorded_waits)[0],
        )
        untriggered = Rate(background, mu * waits, drifts.background)
        if injection := self.background_term.injection:
            untriggered = injection.over(values, injection.fitted_waits).added_to(untriggered)
        return Rate(rates, expected, drifts.aftershocks), untriggered

    def factored_rates(self, values: Values) -> tuple[Floats, Floats]:
        """At the targets: the aftershocks' rate, and the background times its factor over theirs."""
        aftershocks, background = self.terms(values, self.pair_sum.rates(self.pair_sum.sums(self.coefficients(values))))
        if Drifts.of(values).are_steady:
            return aftershocks.at_events, background.at_events
        path = drift.filter_factors(aftershocks, background)
        ratio = drift.over_waits(path[1], background.expected)[0] / drift.over_waits(path[0], aftershocks.expected)[0]
        return aftershocks.at_events, background.at_events * ratio[:-1]

    def _scale(self, mu: float) -> float:
        """Of what the aftershocks compete with. Beside injection, mu is next to nothing, and tells nothing of that."""
        return 1.0 if self.background_term.injection else mu

    def _mu_at(self, values: Values) -> float:
        aftershocks = 0.0 if self.long_term_rate is None else self.expected_aftershocks(values)
        return max(self._mu(values, aftershocks), 1e-300)
