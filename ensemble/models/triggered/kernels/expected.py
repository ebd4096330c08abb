"""How many direct aftershocks each source is expected to have in the region, and the gradient of their total.

That is the source's productivity, times the share of its spatial density that is in the region, times an integral of
its decay. `timeline` has another way to the last of these.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.boundary import BoundaryQuadrature, region_shares
from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, Ints, kernel, piece
from ensemble.kernels.omori import decay_integrals
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering_law import (
    ALPHA,
    EFFECTS,
    GAMMA,
    LOG_C,
    LOG_D,
    LOG_K,
    RHO,
    TAPER_RATE,
    Coefficients,
    P,
    log_productivity,
    spread,
)

WHOLE_MASS, ODDS, BY_SPREAD, BY_RHO, BY_SPREAD_TWICE, BY_BOTH, BY_RHO_TWICE = range(7)
"""The rows of a `ShareExpansion`: the share of a point, the log odds of leaving the region, and their derivatives."""


class ShareExpansion(NamedTuple):
    """Each source's share in the region near one set of coefficients, at a fifth of the quadrature's cost.

    The log odds of leaving the region are nearly linear in rho and in the log spread, so their second order is enough.
    """

    log_d: float = 0.0
    gamma: float = 0.0
    rho: float = 0.0
    terms: Floats = np.empty((0, 0))


class SourceTerms(NamedTuple):
    """For each source, the factors of its expected aftershocks that do not depend on time."""

    productivity: Floats
    """Its weight times k e^(alpha m), and the effects of its covariates."""
    width2: Floats
    """D."""
    region_share: Floats
    d_share_d_log_d: Floats
    d_share_d_rho: Floats


class DecayIntegrals(NamedTuple):
    """Each source's integral of the decay; and the derivatives of their sum, weighted by the sources' amplitudes."""

    by_source: Floats
    d_log_c: float
    d_p: float
    d_taper_rate: float


class LagWindows(NamedTuple):
    """Intervals of lag in which sources' aftershocks are counted, each with a weight."""

    source: Ints
    start: Floats
    stop: Floats
    weight: Floats


@kernel
def productivities(coefficients: Coefficients, sources: Sources) -> Floats:
    excess, weight, covariates = sources.excess, sources.weight, sources.covariates
    result = np.empty(len(excess))
    for j in range(len(excess)):
        result[j] = log_productivity(coefficients.log_k, coefficients.alpha, excess[j])
    for n in range(len(coefficients.effects)):
        for j in range(len(excess)):
            result[j] += coefficients.effects[n] * covariates[j, n]
    for j in range(len(excess)):
        result[j] = weight[j] * exp(result[j])
    return result


@kernel
def source_terms(
    coefficients: Coefficients, sources: Sources, quadrature: BoundaryQuadrature, expansion: ShareExpansion
) -> SourceTerms:
    """The shares come from the expansion, if it has any terms."""
    productivity, width_excess = productivities(coefficients, sources), sources.width_excess
    width2 = np.empty(len(width_excess))
    for j in range(len(width2)):
        width2[j] = coefficients.min_width2 + spread(coefficients.log_d, coefficients.gamma, width_excess[j])
    if len(expansion.terms):
        share, d_share, d_rho = _expanded_shares(coefficients, width_excess, expansion)
    else:
        share, d_share, d_rho = region_shares(width2, 0.0 if coefficients.gaussian else coefficients.rho, quadrature)
        for j in range(len(width2)):
            d_share[j] *= 1 - coefficients.min_width2 / width2[j]  # from log D to log d
    return SourceTerms(productivity, width2, share, d_share, d_rho)


@piece
def _expanded_shares(
    coefficients: Coefficients, width_excess: Floats, expansion: ShareExpansion
) -> tuple[Floats, Floats, Floats]:
    terms, count = expansion.terms, len(width_excess)
    share, d_log_d, d_rho = np.empty(count), np.empty(count), np.empty(count)
    log_d, gamma = coefficients.log_d - expansion.log_d, coefficients.gamma - expansion.gamma
    rho = coefficients.rho - expansion.rho
    for j in range(count):
        log_spread = log_d + gamma * width_excess[j]
        d_log_d[j] = terms[BY_SPREAD, j] + terms[BY_SPREAD_TWICE, j] * log_spread + terms[BY_BOTH, j] * rho
    for j in range(count):
        log_spread = log_d + gamma * width_excess[j]
        d_rho[j] = terms[BY_RHO, j] + terms[BY_BOTH, j] * log_spread + terms[BY_RHO_TWICE, j] * rho
    for j in range(count):
        log_spread = log_d + gamma * width_excess[j]
        change = (terms[BY_SPREAD, j] + d_log_d[j]) * log_spread + (terms[BY_RHO, j] + d_rho[j]) * rho
        share[j] = terms[ODDS, j] + change / 2
    for j in range(count):
        staying = 1 / (1 + exp(share[j]))
        share[j] = terms[WHOLE_MASS, j] * staying
        d_log_d[j] *= -share[j] * (1 - staying)
        d_rho[j] *= -share[j] * (1 - staying)
    return share, d_log_d, d_rho


@kernel
def window_integrals(coefficients: Coefficients, windows: LagWindows, amplitude: Floats) -> DecayIntegrals:
    """A source's `amplitude` is its productivity times its share in the region."""
    source, start, stop, weight = windows
    decay = decay_integrals(start, stop, math.exp(coefficients.log_c), coefficients.p, coefficients.taper_rate)
    by_source = np.zeros(len(amplitude))
    d_log_c = d_p = d_taper_rate = 0.0
    for n in range(len(source)):
        j = np.uint64(source[n])
        by_source[j] += weight[n] * decay[0, n]
        d_log_c += weight[n] * amplitude[j] * decay[1, n]
        d_p += weight[n] * amplitude[j] * decay[2, n]
        d_taper_rate += weight[n] * amplitude[j] * decay[3, n]
    return DecayIntegrals(by_source, d_log_c, d_p, d_taper_rate)


@kernel
def total_gradient(sources: Sources, terms: SourceTerms, decay: DecayIntegrals) -> Floats:
    """Of the total of all sources. That is proportional to k, and so is its own derivative by log k."""
    productivity, _, region_share, d_share_d_log_d, d_share_d_rho = terms
    excess, width_excess, covariates, integral = (
        sources.excess,
        sources.width_excess,
        sources.covariates,
        decay.by_source,
    )
    gradient = np.zeros(EFFECTS + covariates.shape[1])
    total = d_alpha = d_log_d = d_gamma = d_rho = 0.0
    for j in range(len(excess)):
        anywhere = productivity[j] * integral[j]
        total += anywhere * region_share[j]
        d_alpha += anywhere * region_share[j] * excess[j]
        d_log_d += anywhere * d_share_d_log_d[j]
        d_gamma += anywhere * d_share_d_log_d[j] * width_excess[j]
        d_rho += anywhere * d_share_d_rho[j]
    for n in range(covariates.shape[1]):
        d_effect = 0.0
        for j in range(len(excess)):
            d_effect += productivity[j] * integral[j] * region_share[j] * covariates[j, n]
        gradient[EFFECTS + n] = d_effect
    gradient[LOG_K], gradient[ALPHA] = total, d_alpha
    gradient[LOG_C], gradient[P], gradient[TAPER_RATE] = decay.d_log_c, decay.d_p, decay.d_taper_rate
    gradient[LOG_D], gradient[GAMMA], gradient[RHO] = d_log_d, d_gamma, d_rho
    return gradient
