"""The rate that one earthquake adds at a later time and place, and its total over a window and a region.

    g = k e^(alpha m) (t + c)^-p e^(-fade t) f(r),   D = floor + d e^(gamma m)
    f = (rho / pi) D^rho (r^2 + D)^(-1 - rho),   or with GAUSSIAN set, e^(-r^2 / D) / (pi D)

with m the magnitude above the threshold. A `law` is the array of the coefficients indexed below; derivatives
are by its first `SLOPES` entries. Sources of KIND 1 add MORE_K, MORE_C and MORE_P to log k, log c and p.

`sources` is shaped (field, source), oldest first. A source is an earthquake or a share WEIGHT of one, and acts
at lags in (ON, OFF]. EXCESS is the m of its productivity, REACH that of its D.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.omori import decay_integrals, tail, tail_table

LOG_K, ALPHA, LOG_C, P, FADE, LOG_D, GAMMA, RHO, MORE_K, MORE_C, MORE_P, FLOOR, GAUSSIAN = range(13)
SLOPES = 11
NOTHING = -1e4
"""A LOG_K that triggers nothing, and that differences can still be taken of."""
TIME, X, Y, Z, EXCESS, REACH, KIND, WEIGHT, ON, OFF, LONGITUDE, LATITUDE = range(12)
AMPLITUDE, WIDTH2, SHARE, _BY_D, _BY_RHO = range(5)

Rule = tuple[Ints, Floats, Floats]
"""A `boundary_rule`."""
PLANE: Rule = np.empty(0, np.int64), np.empty(0), np.empty(0)
"""The rule for no boundary at all."""


@inline
def decay_of(law: Floats, kind: float) -> tuple[float, float]:
    """c and p."""
    return math.exp(law[LOG_C] + kind * law[MORE_C]), law[P] + kind * law[MORE_P]


@inline
def power_density(radius2: float, width2: float, rho: float) -> float:
    """The spatial density at a squared distance, for D = width2."""
    inverse = 1 / (radius2 + width2)
    return rho / math.pi * inverse * exp(rho * log(width2 * inverse))


@kernel
def region_shares(width2: Floats, rho: float, first: Ints, radius2: Floats, weight: Floats) -> Floats:
    """Each source's mass inside the region, and its derivatives by log D and rho: (3, source).

    A rho of 0 means the Gaussian density.
    """
    shares = np.zeros((3, len(width2)))
    if not len(weight):
        shares[0] += 1.0
        return shares
    # The mass beyond r is e^exponent, and `widening` is the exponent's derivative by log D.
    exponent, widening, beyond = np.empty(len(weight)), np.empty(len(weight)), np.empty(len(weight))
    for j in range(len(width2)):
        inverse = 1 / width2[j]
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            widening[n] = radius2[n] * inverse
    if rho:
        for node in range(len(weight)):
            exponent[node] = -rho * log(1 + widening[node])
            widening[node] *= rho / (1 + widening[node])
    else:
        for node in range(len(weight)):
            exponent[node] = -widening[node]
    for node in range(len(weight)):
        beyond[node] = weight[node] * exp(exponent[node])
    for j in range(len(width2)):
        mass = by_width = by_rho = 0.0
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            mass += weight[n] - beyond[n]
            by_width -= beyond[n] * widening[n]
            by_rho -= beyond[n] * exponent[n]
        shares[0, j], shares[1, j], shares[2, j] = mass, by_width, by_rho / rho if rho else 0.0
    return shares


@kernel
def source_sizes(law: Floats, sources: Floats, rule: Rule) -> Floats:
    """Rows AMPLITUDE (weight times k e^(alpha m)), WIDTH2 (D), SHARE (in the region) and that share's slopes."""
    sizes = np.empty((5, sources.shape[1]))
    amplitude, width2 = sizes[AMPLITUDE], sizes[WIDTH2]
    excess, reach, kind, weight = sources[EXCESS], sources[REACH], sources[KIND], sources[WEIGHT]
    log_k, alpha, more_k, log_d, gamma, floor = law[LOG_K], law[ALPHA], law[MORE_K], law[LOG_D], law[GAMMA], law[FLOOR]
    for j in range(len(excess)):
        amplitude[j] = weight[j] * exp(log_k + alpha * excess[j] + more_k * kind[j])
    for j in range(len(excess)):
        width2[j] = floor + exp(log_d + gamma * reach[j])
    shares = region_shares(width2, 0.0 if law[GAUSSIAN] else law[RHO], rule[0], rule[1], rule[2])
    for j in range(len(excess)):
        sizes[SHARE, j], sizes[_BY_RHO, j] = shares[0, j], shares[2, j]
        sizes[_BY_D, j] = shares[1, j] * (1 - floor / width2[j])
    return sizes


@kernel
def window_counts(
    law: Floats, sources: Floats, sizes: Floats, kind: float, source: Ints, windows: Floats
) -> tuple[Floats, Floats]:
    """Expected direct aftershocks in the region for each window, and the gradient of their sum.

    `windows` has the rows first lag, last lag and weight; `source` says whose each is. All are of one `kind`.
    """
    c, p = decay_of(law, kind)
    in_time, counts = decay_integrals(windows[0], windows[1], c, p, law[FADE]), np.empty(len(source))
    total = by_alpha = by_c = by_p = by_fade = by_d = by_gamma = by_rho = 0.0
    for n in range(len(source)):
        j = np.uint64(source[n])
        amplitude = windows[2, n] * sizes[AMPLITUDE, j]
        placed, timed = amplitude * sizes[SHARE, j], amplitude * in_time[0, n]
        counts[n] = placed * in_time[0, n]
        total += counts[n]
        by_alpha += counts[n] * sources[EXCESS, j]
        by_c += placed * in_time[1, n]
        by_p += placed * in_time[2, n]
        by_fade += placed * in_time[3, n]
        by_d += timed * sizes[_BY_D, j]
        by_gamma += timed * sizes[_BY_D, j] * sources[REACH, j]
        by_rho += timed * sizes[_BY_RHO, j]
    more = kind * total, kind * by_c, kind * by_p
    return counts, np.array((total, by_alpha, by_c, by_p, by_fade, by_d, by_gamma, by_rho, *more))


@kernel
def regional_rates(law: Floats, sources: Floats, amplitude: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The triggered rate over the region at the ascending times `at`, and its integral since at[0].

    `amplitude` is each source's productivity times its share in the region.
    """
    rate, integral, ended = np.zeros(len(at)), np.zeros(len(at)), np.zeros(len(at) + 1)
    for kind in (0.0, 1.0):
        c, p = decay_of(law, kind)
        table = tail_table(at[-1] - sources[TIME, 0], c, p, law[FADE])
        for j in range(len(amplitude)):
            time, on, off = sources[TIME, j], sources[ON, j], sources[OFF, j]
            if sources[KIND, j] != kind or at[0] - time > off or at[-1] - time <= on:
                continue
            opening = tail(table, max(at[0] - time, on), c, 0)
            for i in range(np.searchsorted(at, time), len(at)):
                lag = at[i] - time
                if lag > off:
                    ended[i] += amplitude[j] * (opening - tail(table, off, c, 0))
                    break
                if lag > on:
                    rate[i] += amplitude[j] * math.exp(-p * math.log(lag + c) - law[FADE] * lag)
                    integral[i] += amplitude[j] * (opening - tail(table, lag, c, 0))
    return rate, integral + np.cumsum(ended[:-1])
