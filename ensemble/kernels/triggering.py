"""Totals of the rate of `coefficients` over a region and over windows of time."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.boundary import BoundaryQuadrature
from ensemble.kernels.coefficients import (
    ALPHA,
    DELTA_LOG_C,
    DELTA_LOG_K,
    DELTA_P,
    GAMMA,
    GRADIENT_SIZE,
    LOG_C,
    LOG_D,
    LOG_K,
    RHO,
    TAPER_RATE,
    Coefficients,
    P,
    omori_of_kind,
)
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.lag_moments import LagMoments, moment_integrals
from ensemble.kernels.omori import decay_integrals, tail, tail_table
from ensemble.kernels.sources import Sources


class RegionShares(NamedTuple):
    """For each source, the share of its spatial density that is inside the region, and that share's derivatives."""

    share: Floats
    d_log_width2: Floats
    d_rho: Floats


class SourceTerms(NamedTuple):
    """For each source, the factors of its expected aftershocks that do not depend on time."""

    productivity: Floats
    """Its weight times k e^(alpha m)."""
    width2: Floats
    """D."""
    region_share: Floats
    d_share_d_log_d: Floats
    d_share_d_rho: Floats


class LagWindows(NamedTuple):
    """Intervals of lag in which sources' aftershocks are counted. Those of sources of kind 0 come first."""

    source: Ints
    start: Floats
    stop: Floats
    weight: Floats
    first_of_kind_1: int

    @property
    def size(self) -> int:
        return len(self.source)


class RecordedLags(NamedTuple):
    """The same, with one entry for each source however often the share recorded changes."""

    kind_0: LagMoments
    kind_1: LagMoments

    @property
    def source(self) -> Ints:
        return np.concatenate([self.kind_0.source, self.kind_1.source])


@inline
def power_density(radius2: float, width2: float, rho: float) -> float:
    """The spatial density at a squared distance, for D = width2."""
    inverse = 1 / (radius2 + width2)
    return rho / math.pi * inverse * exp(rho * log(width2 * inverse))


@kernel
def region_shares(width2: Floats, rho: float, quadrature: BoundaryQuadrature) -> RegionShares:
    """A rho of 0 means the Gaussian density."""
    first, radius2, weight = quadrature
    share, d_log_width2, d_rho = np.empty(len(width2)), np.empty(len(width2)), np.empty(len(width2))
    if not len(weight):
        for j in range(len(width2)):
            share[j], d_log_width2[j], d_rho[j] = 1.0, 0.0, 0.0
        return RegionShares(share, d_log_width2, d_rho)
    # The mass beyond r is e^exponent. `d_exponent` holds r^2 / D, and then the exponent's derivative by log D.
    exponent, d_exponent, beyond = np.empty(len(weight)), np.empty(len(weight)), np.empty(len(weight))
    for j in range(len(width2)):
        inverse = 1 / width2[j]
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            d_exponent[n] = radius2[n] * inverse
    if rho:
        for node in range(len(weight)):
            exponent[node] = -rho * log(1 + d_exponent[node])
            d_exponent[node] *= rho / (1 + d_exponent[node])
    else:
        for node in range(len(weight)):
            exponent[node] = -d_exponent[node]
    for node in range(len(weight)):
        beyond[node] = weight[node] * exp(exponent[node])
    for j in range(len(width2)):
        mass = d_width = d_log_rho = 0.0
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            mass += weight[n] - beyond[n]
            d_width -= beyond[n] * d_exponent[n]
            d_log_rho -= beyond[n] * exponent[n]
        share[j] = mass
        d_log_width2[j] = d_width
        d_rho[j] = d_log_rho / rho if rho else 0.0
    return RegionShares(share, d_log_width2, d_rho)


@kernel
def source_terms(coefficients: Coefficients, sources: Sources, quadrature: BoundaryQuadrature) -> SourceTerms:
    excess, width_excess, kind, weight = sources.excess, sources.width_excess, sources.kind, sources.weight
    productivity, width2 = np.empty(len(excess)), np.empty(len(excess))
    for j in range(len(excess)):
        log_productivity = coefficients.log_k + coefficients.alpha * excess[j] + coefficients.delta_log_k * kind[j]
        productivity[j] = weight[j] * exp(log_productivity)
    for j in range(len(excess)):
        width2[j] = coefficients.min_width2 + exp(coefficients.log_d + coefficients.gamma * width_excess[j])
    share, d_share, d_rho = region_shares(width2, 0.0 if coefficients.gaussian else coefficients.rho, quadrature)
    for j in range(len(excess)):
        d_share[j] *= 1 - coefficients.min_width2 / width2[j]  # from log D to log d
    return SourceTerms(productivity, width2, share, d_share, d_rho)


@kernel
def window_counts(
    coefficients: Coefficients, excess: Floats, width_excess: Floats, terms: SourceTerms, windows: LagWindows
) -> tuple[Floats, Floats]:
    """Expected direct aftershocks in the region for each window, and the gradient of their sum.

    `excess` and `width_excess` are the sources' columns. Numba would take longer to accept the whole table.
    """
    counts, gradient = np.empty(len(windows.source)), np.zeros(GRADIENT_SIZE)
    for kind in range(2):
        own = slice(windows.first_of_kind_1, len(counts)) if kind else slice(0, windows.first_of_kind_1)
        source, weight, own_counts = windows.source[own], windows.weight[own], counts[own]
        if not len(source):
            continue
        c, p = omori_of_kind(coefficients, float(kind))
        decay = decay_integrals(windows.start[own], windows.stop[own], c, p, coefficients.taper_rate)
        _add_counts(kind, source, weight, decay, excess, width_excess, terms, own_counts, gradient)
    return counts, gradient


@kernel
def recorded_counts(
    coefficients: Coefficients, excess: Floats, width_excess: Floats, terms: SourceTerms, lags: RecordedLags
) -> tuple[Floats, Floats]:
    """As `window_counts`, for each source."""
    first_of_kind_1 = len(lags.kind_0.source)
    counts, gradient = np.empty(first_of_kind_1 + len(lags.kind_1.source)), np.zeros(GRADIENT_SIZE)
    for kind in range(2):
        source, moments = lags[kind]
        c, p = omori_of_kind(coefficients, float(kind))
        decay = moment_integrals(moments, c, p, coefficients.taper_rate)
        own_counts = counts[kind * first_of_kind_1 :]
        _add_counts(kind, source, np.ones(len(source)), decay, excess, width_excess, terms, own_counts, gradient)
    return counts, gradient


@kernel
def _add_counts(
    kind: int,
    source: Ints,
    weight: Floats,
    decay: Floats,
    excess: Floats,
    width_excess: Floats,
    terms: SourceTerms,
    counts: Floats,
    gradient: Floats,
) -> None:
    """Fill in the counts of sources of one kind from their `decay_integrals`, and add to the gradient."""
    productivity, _, region_share, d_share_d_log_d, d_share_d_rho = terms
    integral, d_integral_d_log_c, d_integral_d_p, d_integral_d_taper = decay[0], decay[1], decay[2], decay[3]
    total = d_alpha = d_log_c = d_p = d_taper = d_log_d = d_gamma = d_rho = 0.0
    for n in range(len(source)):
        j = np.uint64(source[n])
        amplitude = weight[n] * productivity[j]
        in_region = amplitude * region_share[j]
        in_window = amplitude * integral[n]
        count = in_region * integral[n]
        counts[n] = count
        total += count
        d_alpha += count * excess[j]
        d_log_c += in_region * d_integral_d_log_c[n]
        d_p += in_region * d_integral_d_p[n]
        d_taper += in_region * d_integral_d_taper[n]
        d_log_d += in_window * d_share_d_log_d[j]
        d_gamma += in_window * d_share_d_log_d[j] * width_excess[j]
        d_rho += in_window * d_share_d_rho[j]
    gradient[LOG_K] += total
    gradient[ALPHA] += d_alpha
    gradient[LOG_C] += d_log_c
    gradient[P] += d_p
    gradient[TAPER_RATE] += d_taper
    gradient[LOG_D] += d_log_d
    gradient[GAMMA] += d_gamma
    gradient[RHO] += d_rho
    gradient[DELTA_LOG_K] += kind * total
    gradient[DELTA_LOG_C] += kind * d_log_c
    gradient[DELTA_P] += kind * d_p


@kernel
def regional_rates(
    coefficients: Coefficients, sources: Sources, amplitude: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The triggered rate over the region at the ascending times `at`, and its integral since at[0].

    `amplitude` is each source's productivity times its share in the region.
    """
    rate, integral, ended = np.zeros(len(at)), np.zeros(len(at)), np.zeros(len(at) + 1)
    if not len(amplitude):
        return rate, integral
    for kind in (0.0, 1.0):
        c, p = omori_of_kind(coefficients, kind)
        table = tail_table(at[-1] - sources.time[0], c, p, coefficients.taper_rate)
        for j in range(len(amplitude)):
            time, first_lag, last_lag = sources.time[j], sources.first_lag[j], sources.last_lag[j]
            if sources.kind[j] != kind or at[0] - time > last_lag or at[-1] - time <= first_lag:
                continue
            opening = tail(table, max(at[0] - time, first_lag), c, 0)
            for i in range(np.searchsorted(at, time), len(at)):
                lag = at[i] - time
                if lag > last_lag:
                    ended[i] += amplitude[j] * (opening - tail(table, last_lag, c, 0))
                    break
                if lag > first_lag:
                    rate[i] += amplitude[j] * math.exp(-p * math.log(lag + c) - coefficients.taper_rate * lag)
                    integral[i] += amplitude[j] * (opening - tail(table, lag, c, 0))
    return rate, integral + np.cumsum(ended[:-1])
