"""The likelihood that etas and marked share.

    intensity = recorded(t) [mu * background term + aftershock term]

`mu` is a parameter, or else tied: it is then what the long-term rate leaves after the aftershocks. The background
term is scaled to a mean of 1, so the intensity's integral is mu times the days recorded, plus the expected
aftershocks.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.core.model import PointProcess
from ensemble.inference.density import Density
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.inference.upper_bound import MixtureBound
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats
from ensemble.kernels.pairs import sum_of_logs
from ensemble.models.triggered.aftershock_term import AftershockTerm, ProductivityFactor, added
from ensemble.models.triggered.aggregated import AggregatedLikelihood, ParameterPoint, aggregate
from ensemble.models.triggered.background_term import BackgroundMap, BackgroundTerm
from ensemble.models.triggered.feature import Feature, ModelParts
from ensemble.models.triggered.gridded import LongTermRates
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.pair_sum import PairSum
from ensemble.models.triggered.parameterisation import Jacobian, Parameterisation, chain_rule

_MU = Quantity("mu", "background rate in the region", "1/day")
_SHARE = Quantity("aftershock_share", "expected aftershocks per fitted event", "1")


@dataclass(frozen=True, eq=False)
class TriggeredLikelihood(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    parameterisation: Parameterisation
    features: Sequence[Feature]
    magnitudes: GutenbergRichter
    history: SourceHistory
    background: BackgroundMap
    long_term_rate: float | None = None
    """Events a day, if mu is tied."""
    prepared_pairs: PairSum | None = None
    """The pair sum, once it has been subsampled."""
    aggregated: AggregatedLikelihood | None = None
    """What stands for the likelihood while it is sampled, if no feature adds a term in Python."""
    long_term_rates: LongTermRates | None = None
    """By cell. Only `marked` has them, whatever its background."""

    @classmethod
    def of(
        cls,
        parts: ModelParts,
        parameterisation: Parameterisation,
        features: Sequence[Feature],
        background: BackgroundMap,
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
        for feature in self.features:
            derived += feature.derived
        if self.long_term_rate is not None:
            derived += [_MU, _SHARE]
        return [*derived, *self.background_term.derived]

    def derive(self, values: Values) -> Values:
        derived = dict(self.parameterisation.derive(values))
        for feature in self.features:
            if feature.derived:
                derived |= feature.derive({**values, **derived}, self.coefficients(values))
        if self.long_term_rate is not None:
            aftershocks = self.expected_aftershocks(values)
            derived[_MU.name] = self._mu(values, aftershocks)
            derived[_SHARE.name] = aftershocks / self.history.counted
        return derived | dict(self.background_term.derive(values))

    @property
    def mixture_bound(self) -> MixtureBound | None:
        return next((feature.mixture_bound for feature in self.features if feature.mixture_bound), None)

    def density(self, *, priors: bool) -> Density:
        for feature in self.features:
            if (density := feature.density(self, priors=priors)) is not None:
                return density
        return Density(self, priors=priors)

    # Its terms

    def coefficients(self, values: Values, jacobian: Jacobian | None = None) -> Coefficients:
        """Their derivatives go into `jacobian`."""
        jacobian = defaultdict(dict) if jacobian is None else jacobian
        coefficients = self.parameterisation.coefficients(values, jacobian)
        for feature in self.features:
            coefficients = feature.adjust_coefficients(coefficients, values, jacobian)
        return coefficients

    def aftershock_term(self, values: Values, jacobian: Jacobian | None = None) -> AftershockTerm:
        coefficients, productivity = self.coefficients(values, jacobian), self._productivity_factor(values)
        return AftershockTerm(self.history, coefficients, values["b_value"], self.magnitudes.span, productivity)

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
        return self.aftershock_term(values).integral()[0]

    def _productivity_factor(self, values: Values) -> ProductivityFactor | None:
        product = None
        for feature in self.features:
            if (factor := feature.productivity_factor(values, self.observations)) is not None:
                product = factor if product is None else product.times(factor)
        return product

    def _mu(self, values: Values, aftershocks: float) -> float:
        if self.long_term_rate is None:
            return values["mu"]
        return self.long_term_rate - aftershocks / self.history.recorded_days

    # The likelihood

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        return self._log_likelihood(values, with_gradient=True)

    def log_likelihood_value(self, values: Values) -> float:
        return self._log_likelihood(values, with_gradient=False)[0]

    def _log_likelihood(self, values: Values, *, with_gradient: bool) -> tuple[float, Values | None]:
        if self.aggregated is None:
            return self._term_by_term(values, with_gradient)
        jacobian: Jacobian = defaultdict(dict)
        value, d_coefficients, d_mu = self.aggregated.at(
            self.coefficients(values, jacobian), values["mu"], with_gradient
        )
        of_magnitudes, d_b_value = self.magnitudes.log_likelihood(values["b_value"])
        value += self.log_constant + of_magnitudes
        if not with_gradient:
            return value, None
        return value, added(chain_rule(jacobian, d_coefficients), {"mu": d_mu, "b_value": d_b_value})

    @np.errstate(all="ignore")  # far out, strain overflows; what is not finite then counts as impossible
    def _term_by_term(self, values: Values, with_gradient: bool) -> tuple[float, Values | None]:
        pair_sum, days = self.pair_sum, self.history.recorded_days
        jacobian: Jacobian = defaultdict(dict)
        term = self.aftershock_term(values, jacobian)
        aftershocks, d_aftershocks = term.integral()
        mu = self._mu(values, aftershocks)
        if not mu > 0:
            return -math.inf, None

        background = self.background_term.evaluate(values)
        scale = mu * days / background.integral[0]
        sums = pair_sum.sums(term.coefficients, term.source_factor, with_gradient=with_gradient)
        intensity = scale * background.at_targets[:, 0] + pair_sum.rates(sums)
        expected = mu * days + aftershocks
        of_magnitudes, d_b_value = self.magnitudes.log_likelihood(values["b_value"])
        value = sum_of_logs(intensity) + self.log_constant - expected + of_magnitudes
        d_lost = None
        if pair_sum.correction is not None:
            lost, d_lost = pair_sum.correction.at(values, term.coefficients)
            value += lost
        if not with_gradient:
            return value, None

        weight = 1 / intensity
        d_background = scale * (background.at_targets * weight[:, None]).sum(axis=0)
        d_mu = d_background[0] / mu - days
        # The term is divided by its integral.
        d_background -= d_background[0] * background.integral / background.integral[0]

        total = pair_sum.gradient(term, sums, weight)
        total.parameters["b_value"] = total.parameters.get("b_value", 0.0) + d_b_value
        if d_lost is not None:
            total = total.plus(d_lost)
        total = total.minus(d_aftershocks)
        if self.long_term_rate is not None:
            total = total.minus(d_aftershocks.divided_by(days).times(d_mu))

        direct = {"mu": d_mu, **self.background_term.gradient(values, d_background)}
        return value, added(chain_rule(jacobian, total.coefficients), added(total.parameters, direct))

    @cached_property
    def pair_sum(self) -> PairSum:
        return self.prepared_pairs or PairSum.of(self.history)

    @cached_property
    def log_constant(self) -> float:
        """The part of the log-likelihood that comes from units, from the share recorded and from the lead-in."""
        recorded = self.history.detection.share(self.observations.time[self.observations.first_target :])
        # An integral that takes in the lead-in is the papers' approximation: a constant.
        lead_in = self.history.counted - self.observations.targets
        return sum_of_logs(self.background_term.per_km * recorded) + lead_in

    @property
    def subsamples(self) -> bool:
        return True

    def subsampled(self, values: Values) -> Self:
        if self.pair_sum.sample is not None and self.pair_sum.keeps_everything:
            return self.for_search()
        background = self._background_at_targets(values)
        pair_sum = self.pair_sum.subsampled(self.aftershock_term(values), values, background)
        return replace(self, prepared_pairs=pair_sum, aggregated=None)

    def hessian_corrected(self, values: Values) -> Self:
        if self.pair_sum.keeps_everything:
            return self
        return replace(self, prepared_pairs=self.pair_sum.hessian_corrected(self._background_at_targets(values)))

    def is_plain(self, values: Values) -> bool:
        """Whether the likelihood depends on nothing but the coefficients, mu and the b-value."""
        rules = self.history.rules
        plain_background = type(self.background_term) is BackgroundTerm and len(self.background_term.components) == 1
        plain_aftershocks = self._productivity_factor(values) is None and not rules.only_smaller
        return plain_background and plain_aftershocks and rules.geometry.depths is None and self.long_term_rate is None

    def for_sampler(self, mode: Values, probes: Sequence[Values]) -> Self:
        if not self.is_plain(mode) or self.pair_sum.sample is None or not probes:
            return self.hessian_corrected(mode)
        at_mode, *at_probes = (ParameterPoint(self.coefficients(values), values["mu"]) for values in [mode, *probes])
        density = self.background_term.evaluate(mode).at_targets[:, 0]
        return replace(self, aggregated=aggregate(self.history, self.pair_sum, density, at_mode, at_probes))

    def for_search(self) -> Self:
        return self if self.aggregated is None else replace(self, aggregated=None)

    def exact_log_likelihood(self, values: Values) -> float:
        return replace(self, prepared_pairs=self.pair_sum.in_full(), aggregated=None).log_likelihood_value(values)

    def _background_at_targets(self, values: Values) -> Floats:
        if self.long_term_rate is None:
            mu = values["mu"]
        else:
            mu = max(self._mu(values, self.expected_aftershocks(values)), 1e-300)
        background = self.background_term.evaluate(values)
        return mu * self.history.recorded_days / background.integral[0] * background.at_targets[:, 0]
