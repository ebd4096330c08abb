"""The rate that one earthquake adds at a later time and place, and its total over a window and a region.

    g = k e^(alpha m) (t + c)^-p e^(-fade t) (rho / pi) D^rho (r^2 + D)^(-1 - rho),   D = floor + d e^(gamma m)

with m the magnitude above the threshold. A `law` is the array of the coefficients indexed below; derivatives
are by its first `SLOPES` entries.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.omori import decay_integrals, tail, tail_table

LOG_K, ALPHA, LOG_C, P, FADE, LOG_D, GAMMA, RHO, FLOOR = range(9)
SLOPES = 8


@inline
def spread(law: Floats, excess: float) -> float:
    """D, in km^2."""
    return law[FLOOR] + exp(law[LOG_D] + law[GAMMA] * excess)


@inline
def productivity(law: Floats, excess: float) -> float:
    return exp(law[LOG_K] + law[ALPHA] * excess)


@inline
def power_density(radius2: float, width2: float, rho: float) -> float:
    """The spatial density at a squared distance, for D = width2."""
    inverse = 1 / (radius2 + width2)
    return rho / math.pi * inverse * exp(rho * log(width2 * inverse))


@kernel
def region_shares(width2: Floats, rho: float, first: Ints, radius2: Floats, weight: Floats) -> Floats:
    """Each source's mass inside the region, and its derivatives by log D and rho: (3, source).

    The last three arguments are a `boundary_rule`.
    """
    closeness, log_closeness, beyond = np.empty(len(weight)), np.empty(len(weight)), np.empty(len(weight))
    for j in range(len(width2)):
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            closeness[n] = width2[j]
    for node in range(len(weight)):
        closeness[node] /= closeness[node] + radius2[node]
        log_closeness[node] = log(closeness[node])
    for node in range(len(weight)):
        beyond[node] = weight[node] * exp(rho * log_closeness[node])
    shares = np.empty((3, len(width2)))
    for j in range(len(width2)):
        mass = by_width = by_rho = 0.0
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            mass += weight[n] - beyond[n]
            by_width += beyond[n] * (closeness[n] - 1)
            by_rho -= beyond[n] * log_closeness[n]
        shares[0, j], shares[1, j], shares[2, j] = mass, rho * by_width, by_rho
    return shares


@kernel
def source_sizes(law: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """Each source's productivity k e^(alpha m), and its D."""
    amplitude, width2 = np.empty(len(excess)), np.empty(len(excess))
    for j in range(len(excess)):
        amplitude[j] = productivity(law, excess[j])
    for j in range(len(excess)):
        width2[j] = spread(law, excess[j])
    return amplitude, width2


@kernel
def expected_triggered(
    law: Floats, excess: Floats, start: Floats, stop: Floats, first: Ints, radius2: Floats, weight: Floats
) -> Floats:
    """The gradient of the expected number of direct aftershocks in the region, between each source's lags.

    The entry LOG_K is also that number itself.
    """
    amplitude, width2 = source_sizes(law, excess)
    in_time = decay_integrals(start, stop, math.exp(law[LOG_C]), law[P], law[FADE])
    in_space = region_shares(width2, law[RHO], first, radius2, weight)
    count = by_alpha = by_c = by_p = by_fade = by_d = by_gamma = by_rho = 0.0
    for j in range(len(excess)):
        placed, timed = amplitude[j] * in_space[0, j], amplitude[j] * in_time[0, j]
        widened = timed * in_space[1, j] * (1 - law[FLOOR] / width2[j])
        count += placed * in_time[0, j]
        by_alpha += placed * in_time[0, j] * excess[j]
        by_c += placed * in_time[1, j]
        by_p += placed * in_time[2, j]
        by_fade += placed * in_time[3, j]
        by_d += widened
        by_gamma += widened * excess[j]
        by_rho += timed * in_space[2, j]
    return np.array([count, by_alpha, by_c, by_p, by_fade, by_d, by_gamma, by_rho])


@kernel
def regional_rates(law: Floats, time: Floats, amplitude: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The triggered rate over the region at the ascending times `at`, and its integral since at[0].

    `amplitude` is each source's productivity times its share in the region.
    """
    c, p, fade = math.exp(law[LOG_C]), law[P], law[FADE]
    table = tail_table(at[-1] - time[0], c, p, fade)
    rate, integral = np.zeros(len(at)), np.zeros(len(at))
    for j in range(len(time)):
        opening = tail(table, max(at[0] - time[j], 0.0), c, 0)
        for i in range(np.searchsorted(at, time[j], side="right"), len(at)):
            lag = at[i] - time[j]
            rate[i] += amplitude[j] * exp(-p * log(lag + c) - fade * lag)
            integral[i] += amplitude[j] * (opening - tail(table, lag, c, 0))
    return rate, integral
