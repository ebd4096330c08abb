"""The aftershocks' term of the intensity at one set of parameters, and its integral."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.arrays import erfs, exps
from ensemble.kernels.boundary import NO_BOUNDARY
from ensemble.kernels.coefficients import LOG_D, LOG_K, Coefficients
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering import SourceTerms, source_terms
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.windows import counts_in, sum_by_source


class ProductivityFactor(NamedTuple):
    """A positive factor on the productivity of each observed event."""

    factor: Floats
    d_log_factor: Mapping[str, Floats]
    """The derivative of its logarithm by each parameter that it depends on."""

    def times(self, other: "ProductivityFactor") -> "ProductivityFactor":
        d_log_factor = dict(self.d_log_factor)
        for name, derivative in other.d_log_factor.items():
            d_log_factor[name] = d_log_factor.get(name, 0.0) + derivative
        return ProductivityFactor(self.factor * other.factor, d_log_factor)


class AftershockGradient(NamedTuple):
    coefficients: Floats
    """By the kernels' coefficients."""
    parameters: dict[str, float]
    """By the parameters that act in other ways than through those."""

    def plus(self, other: "AftershockGradient") -> "AftershockGradient":
        return AftershockGradient(self.coefficients + other.coefficients, added(self.parameters, other.parameters))

    def minus(self, other: "AftershockGradient") -> "AftershockGradient":
        parameters = added(self.parameters, other.parameters, -1.0)
        return AftershockGradient(self.coefficients - other.coefficients, parameters)

    def times(self, factor: float) -> "AftershockGradient":
        return AftershockGradient(factor * self.coefficients, added({}, self.parameters, factor))

    def divided_by(self, divisor: float) -> "AftershockGradient":
        parameters = {name: derivative / divisor for name, derivative in self.parameters.items()}
        return AftershockGradient(self.coefficients / divisor, parameters)


class TruncatedTerms(NamedTuple):
    """Source terms whose productivity is cut to the depths and magnitudes that aftershocks may have."""

    terms: SourceTerms
    d_log_d: Floats | None
    """The derivative of the logarithm of that productivity by log d, if it has one."""
    d_parameters: Mapping[str, Floats]
    """And by parameters, other than through the coefficients."""


class AftershockTerm(NamedTuple):
    history: SourceHistory
    coefficients: Coefficients
    b_value: float
    magnitude_span: float
    productivity: ProductivityFactor | None

    @property
    def source_factor(self) -> Floats | None:
        """The productivity factor of each source."""
        return None if self.productivity is None else self.productivity.factor[self.history.sources.event]

    @property
    def d_log_source_factor(self) -> dict[str, Floats]:
        if self.productivity is None:
            return {}
        return {name: each[self.history.sources.event] for name, each in self.productivity.d_log_factor.items()}

    @property
    def sources(self) -> Sources:
        """With that factor in their weights."""
        factor = self.source_factor
        return self.history.sources if factor is None else self.history.sources.scaled(factor)

    def truncated_terms(self, *, anywhere: bool = False) -> TruncatedTerms:
        """`anywhere` counts the aftershocks outside the region too."""
        history = self.history
        terms = source_terms(self.coefficients, self.sources, NO_BOUNDARY if anywhere else history.quadrature)
        productivity, d_log_d, d_parameters = terms.productivity, None, self.d_log_source_factor
        if (depths := history.geometry.depths) is not None:
            in_layers, d_log_d = _integral_over_depth(history.sources.z, terms.width2, depths)
            productivity *= in_layers
        if history.rules.only_smaller:
            smaller, d_b_value = self.smaller_shares()
            productivity *= smaller
            d_parameters["b_value"] = d_parameters.get("b_value", 0.0) + d_b_value
        return TruncatedTerms(terms, d_log_d, d_parameters)

    def integral(self) -> tuple[float, AftershockGradient]:
        """The number expected to be recorded in the fit, and its gradient."""
        sources, windows, truncated = self.history.sources, self.history.windows, self.truncated_terms()
        counts, d_coefficients = counts_in(windows, self.coefficients, sources, truncated.terms)
        d_parameters = {}
        if truncated.d_log_d is not None or truncated.d_parameters:
            by_source = sum_by_source(windows, counts, sources)
            if truncated.d_log_d is not None:
                d_coefficients[LOG_D] += (by_source * truncated.d_log_d).sum()
            d_parameters = {name: (by_source * each).sum() for name, each in truncated.d_parameters.items()}
        # The number is proportional to k, and so is its own derivative by log k.
        return d_coefficients[LOG_K], AftershockGradient(d_coefficients, d_parameters)

    def smaller_shares(self) -> tuple[Floats, Floats]:
        """The probability that a magnitude is below each source's, and its logarithm's derivative by b."""
        beta, span, excess = self.b_value * LN10, self.magnitude_span, self.history.sources.excess
        larger = exps(-beta * excess)
        d_b_value = LN10 * (excess * larger / (1 - larger).clip(1e-300) - span / math.expm1(beta * span))
        return (1 - larger) / -math.expm1(-beta * span), d_b_value


def added(gradient: Mapping[str, float], other: Mapping[str, float], factor: float = 1.0) -> dict[str, float]:
    """One set of derivatives by name, plus a multiple of another."""
    total = dict(gradient)
    for name, derivative in other.items():
        total[name] = total.get(name, 0.0) + factor * derivative
    return total


def _integral_over_depth(z: Floats, width2: Floats, depths: Floats) -> tuple[Floats, Floats]:
    """Of e^(-(depth - z)^2 / D) across the layers, and its logarithm's derivative by log D."""
    width = np.sqrt(width2)
    below = (depths[-1] - z) / width
    above = (z - depths[0]) / width
    integral = math.sqrt(math.pi) / 2 * (erfs(below) + erfs(above))
    at_ends = below * exps(-below * below) + above * exps(-above * above)
    return width * integral, (1 - at_ends / integral) / 2
