"""Integrals of the Omori-Utsu decay, (t + c)^-p e^(-taper_rate t), where taper_rate is 1/tau or 0."""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, inline, kernel, piece

_STEP = 1 / 16  # of the table, in log(t + c); cubic interpolation is then good to about 1e-7
_PANELS = 16
# Gauss and Legendre's rule. It is written out because NumPy's last bits depend on the processor.
_HALF_NODES = (0.9602898564975363, 0.7966664774136267, 0.5255324099163290, 0.1834346424956498)
_HALF_WEIGHTS = (0.1012285362903763, 0.2223810344533745, 0.3137066458778873, 0.3626837833783620)
_GAUSS_NODES = np.array([*(-x for x in _HALF_NODES), *_HALF_NODES])
_GAUSS_WEIGHTS = np.array([*_HALF_WEIGHTS, *_HALF_WEIGHTS])
_UNIT_NODES = (np.arange(_PANELS)[:, None] + (_GAUSS_NODES + 1) / 2).ravel() / _PANELS
_UNIT_WEIGHTS = np.tile(_GAUSS_WEIGHTS, _PANELS) / (2 * _PANELS)


@kernel
def decay_integral(stop: float, c: float, p: float, taper_rate: float) -> tuple[float, float, float, float]:
    """As `decay_integrals` for the one window [0, stop], by Gauss's rule on panels of u = log(t + c)."""
    origin, span = log(c), log(1 + stop / c)
    lag, value = np.empty(len(_UNIT_NODES)), np.empty(len(_UNIT_NODES))
    for n in range(len(lag)):
        lag[n] = exp(origin + span * _UNIT_NODES[n]) - c
    for n in range(len(lag)):
        value[n] = span * _UNIT_WEIGHTS[n] * exp((1 - p) * (origin + span * _UNIT_NODES[n]) - taper_rate * lag[n])
    integral = d_p = d_taper_rate = 0.0
    for n in range(len(lag)):
        integral += value[n]
        d_p -= value[n] * (origin + span * _UNIT_NODES[n])
        d_taper_rate -= value[n] * lag[n]
    change = exp(-p * (origin + span) - taper_rate * stop) - exp(-p * origin)
    return integral, c * (change + taper_rate * integral), d_p, d_taper_rate


@piece
def _tail_table(longest: float, c: float, p: float, taper_rate: float) -> Floats:
    """With a taper the integral is an incomplete gamma function, so it is tabulated in u = log(t + c).

    Row n holds, at u = log c + n * step, the integral from there to past `longest` and its derivatives by p
    and the taper's rate; then the three integrands, times the step.
    """
    rows = int(math.log1p(longest / c) / _STEP) + 2
    table = np.zeros((rows, 6))
    origin = math.log(c)
    for n in range(rows - 1, -1, -1):
        here = _integrands(origin + n * _STEP, c, p, taper_rate)
        midway = _integrands(origin + (n + 0.5) * _STEP, c, p, taper_rate)
        for q in range(3):
            table[n, 3 + q] = here[q]
            if n < rows - 1:
                table[n, q] = table[n + 1, q] + (here[q] + 4 * midway[q] + table[n + 1, 3 + q]) / 6
    return table


@inline
def _integrands(u: float, c: float, p: float, taper_rate: float) -> tuple[float, float, float]:
    lag = exp(u) - c
    value = _STEP * exp((1 - p) * u - taper_rate * lag)
    return value, -u * value, -lag * value


@inline
def _hermite(table: Floats, place: float, column: int) -> float:
    n = min(int(place), len(table) - 2)
    s = place - n
    rise = table[n + 1, column] - table[n, column]
    cubic = (1 - s) * (table[n, 3 + column] + rise) - s * (table[n + 1, 3 + column] + rise)
    return table[n, column] + s * (rise - (1 - s) * cubic)


@piece
def decay_integrals(start: Floats, stop: Floats, c: float, p: float, taper_rate: float) -> Floats:
    """The integral over each [start, stop] of lags, and its derivatives by log c, p and taper_rate: (4, window)."""
    result = np.empty((4, len(start)))
    longest = 0.0
    for lag in stop:
        longest = max(longest, lag)
    table = _tail_table(longest, c, p, taper_rate)
    lower, upper, change = np.empty(len(start)), np.empty(len(start)), np.empty(len(start))
    origin = log(c)
    for j in range(len(start)):
        low, high = log(start[j] + c), log(stop[j] + c)
        lower[j], upper[j] = (low - origin) / _STEP, (high - origin) / _STEP
        change[j] = exp(-p * high - taper_rate * stop[j]) - exp(-p * low - taper_rate * start[j])
    for j in range(len(start)):
        value = _hermite(table, lower[j], 0) - _hermite(table, upper[j], 0)
        result[0, j] = value
        result[1, j] = c * (change[j] + taper_rate * value)
        result[2, j] = _hermite(table, lower[j], 1) - _hermite(table, upper[j], 1)
        result[3, j] = _hermite(table, lower[j], 2) - _hermite(table, upper[j], 2)
    return result


# The decay is a mixture of exponentials, each of which needs only a running total to sum over all earlier events:
#
#     (t + c)^-p = integral of s^(p-1) e^(-s c) e^(-s t) ds / Gamma(p)
#
# The trapezoid rule in u, with s = e^(u - e^-u) / reach, converges fast: the integrand dies doubly exponentially.

RATE, WEIGHT, WEIGHT_D_C, WEIGHT_D_P = range(4)
"""The rows of a mixture."""


@kernel
def exponential_mixture(reach: float, step: float, lowest: int, count: int, c: float, p: float) -> Floats:
    """At u = step * (lowest, lowest + 1, ...): the rates, their weights, and the weights' derivatives by c and p.

    It holds for lags up to a fifth of `reach`, if the rates go well beyond 1 / c.
    """
    mixture = np.empty((4, count))
    log_reach = math.log(reach)
    log_rates = mixture[WEIGHT_D_P]  # until the last loop
    constant = math.log(step) - math.lgamma(max(p, 1e-30))
    for n in range(count):
        u = (lowest + n) * step
        log_rate = u - exp(-u) - log_reach
        mixture[RATE, n] = exp(log_rate)
        log_rates[n] = log_rate
        mixture[WEIGHT, n] = (1 + exp(-u)) * exp(constant + p * log_rate - c * mixture[RATE, n])
    total = weighted_log_rate = 0.0
    for n in range(count):
        total += mixture[WEIGHT, n]
        weighted_log_rate += mixture[WEIGHT, n] * log_rates[n]
    digamma = weighted_log_rate / total + math.log(c)  # because the derivative at lag 0 is known
    for n in range(count):
        mixture[WEIGHT_D_C, n] = -mixture[RATE, n] * mixture[WEIGHT, n]
        mixture[WEIGHT_D_P, n] = (log_rates[n] - digamma) * mixture[WEIGHT, n]
    return mixture
