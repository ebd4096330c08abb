"""The aftershocks' term of the intensity at one set of parameters, and its integral."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.kernels.arrays import erfs, exps, logs
from ensemble.kernels.boundary import NO_BOUNDARY
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering_law import LOG_D, LOG_K, Coefficients
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels.expected import (
    ShareExpansion,
    SourceTerms,
    source_terms,
    total_gradient,
    window_integrals,
)
from ensemble.models.triggered.kernels.timeline import in_intervals, weighted_integrals

_OUTSIDE = 0.01  # less of a point than this is in the region, so the share grows with the spread
_STEP = 1e-4  # of differences
_LARGEST_DERIVATIVE = 50.0  # of the log odds; more is the quadrature's error, where next to nothing leaves the region


class AftershockIntegral(NamedTuple):
    d_coefficients: Floats
    d_b_value: float
    """It matters if aftershocks are smaller than their parents."""

    @property
    def value(self) -> float:
        """It is proportional to k, and so is its own derivative by log k."""
        return float(self.d_coefficients[LOG_K])


class TruncatedTerms(NamedTuple):
    """Source terms whose productivity is cut to the depths and magnitudes that aftershocks may have."""

    terms: SourceTerms
    d_log_d: Floats | float
    d_b_value: Floats | float
    """These two are derivatives of the logarithm of the cut."""


@dataclass(frozen=True, eq=False)
class AftershockTerm:
    history: SourceHistory
    coefficients: Coefficients
    b_value: float
    magnitudes: GutenbergRichter
    expansion: ShareExpansion = field(default_factory=ShareExpansion)

    def truncated_terms(self, *, anywhere: bool = False) -> TruncatedTerms:
        """`anywhere` counts the aftershocks outside the region too."""
        history = self.history
        region = (NO_BOUNDARY, ShareExpansion()) if anywhere else (history.quadrature, self.expansion)
        truncated = TruncatedTerms(source_terms(self.coefficients, history.sources, *region), 0.0, 0.0)
        productivity = truncated.terms.productivity
        if (depths := history.geometry.depths) is not None:
            in_layers, d_log_d = _integral_over_depth(history.sources.z, truncated.terms.width2, depths)
            productivity *= in_layers
            truncated = truncated._replace(d_log_d=d_log_d)
        if history.rules.only_smaller:
            smaller, d_b_value = self.smaller_shares()
            productivity *= smaller
            truncated = truncated._replace(d_b_value=d_b_value)
        return truncated

    @cached_property
    def amplitude(self) -> Floats:
        """Each source's rate over the region, without its decay."""
        return self._in_region.terms.productivity * self._in_region.terms.region_share

    def over_waits(self) -> Floats:
        """The number expected to be recorded in the wait for each target, and after the last."""
        return in_intervals(self.history.timeline, self.coefficients, self.amplitude, np.empty(0))

    def integral(self, weight: Floats | None = None) -> AftershockIntegral:
        """The number expected to be recorded in the fit; or the sum of `over_waits` with these weights."""
        history, (terms, d_log_d, d_b_value) = self.history, self._in_region
        if weight is None and history.windows is not None:
            decay = window_integrals(self.coefficients, history.windows, self.amplitude)
        else:
            weight = np.ones(history.timeline.intervals) if weight is None else weight
            decay = weighted_integrals(history.timeline, self.coefficients, self.amplitude, weight, np.empty(0))
        d_coefficients, counts = total_gradient(history.sources, terms, decay), self.amplitude * decay.by_source
        d_coefficients[LOG_D] += (counts * d_log_d).sum()
        return AftershockIntegral(d_coefficients, float((counts * d_b_value).sum()))

    @cached_property
    def _in_region(self) -> TruncatedTerms:
        return self.truncated_terms()

    def smaller_shares(self) -> tuple[Floats, Floats]:
        """The probability that a magnitude is below each source's, and its logarithm's derivative by b."""
        beta, span, excess = self.b_value * LN10, self.magnitudes.span, self.history.sources.excess
        larger = exps(-beta * excess)
        d_b_value = LN10 * (excess * larger / (1 - larger).clip(1e-300) - span / math.expm1(beta * span))
        return (1 - larger) / -math.expm1(-beta * span), d_b_value


def share_expansion(history: SourceHistory, centre: Coefficients) -> ShareExpansion:
    """About these coefficients, by differences of the exact derivatives."""
    first, _, weight = history.quadrature
    of_a_point = np.add.reduceat(weight, first[:-1])
    whole_mass = np.where(of_a_point > _OUTSIDE, of_a_point, 1.0)

    def log_odds(coefficients: Coefficients) -> Floats:
        terms = source_terms(coefficients, history.sources, history.quadrature, ShareExpansion())
        staying = (terms.region_share / whole_mass).clip(1e-12, 1 - 1e-12)
        derivatives = -np.array([terms.d_share_d_log_d, terms.d_share_d_rho]) / (whole_mass * staying * (1 - staying))
        return np.vstack([logs(1 / staying - 1), derivatives])

    odds = log_odds(centre)
    by_spread = (log_odds(centre._replace(log_d=centre.log_d + _STEP)) - odds) / _STEP
    by_rho = (log_odds(centre._replace(rho=centre.rho + _STEP)) - odds) / _STEP
    derivatives = np.vstack([odds[1:], by_spread[1:], by_rho[2]]).clip(-_LARGEST_DERIVATIVE, _LARGEST_DERIVATIVE)
    return ShareExpansion(centre.log_d, centre.gamma, centre.rho, np.vstack([whole_mass, odds[0], derivatives]))


def _integral_over_depth(z: Floats, width2: Floats, depths: Floats) -> tuple[Floats, Floats]:
    """Of e^(-(depth - z)^2 / D) across the layers, and its logarithm's derivative by log D."""
    width = np.sqrt(width2)
    below = (depths[-1] - z) / width
    above = (z - depths[0]) / width
    integral = math.sqrt(math.pi) / 2 * (erfs(below) + erfs(above))
    at_ends = below * exps(-below * below) + above * exps(-above * above)
    return width * integral, (1 - at_ends / integral) / 2
