"""Integrals of the Omori-Utsu decay, (t + c)^-p e^(-taper_rate t), where taper_rate is 1/tau or 0."""

import math

import numpy as np

from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, inline, kernel

_NEARLY_ONE = 1e-6  # for simulated times, p this close to 1 is 1; log1p and expm1 would cost thrice as much
_STEP = 1 / 16  # of the table, in log(t + c); cubic interpolation is then good to about 1e-7
_PANELS = 16
# Gauss and Legendre's rule. It is written out because NumPy's last bits depend on the processor.
_HALF_NODES = (0.9602898564975363, 0.7966664774136267, 0.5255324099163290, 0.1834346424956498)
_HALF_WEIGHTS = (0.1012285362903763, 0.2223810344533745, 0.3137066458778873, 0.3626837833783620)
GAUSS_NODES = np.array([*(-x for x in _HALF_NODES), *_HALF_NODES])
GAUSS_WEIGHTS = np.array([*_HALF_WEIGHTS, *_HALF_WEIGHTS])
_UNIT_NODES = (np.arange(_PANELS)[:, None] + (GAUSS_NODES + 1) / 2).ravel() / _PANELS
_UNIT_WEIGHTS = np.tile(GAUSS_WEIGHTS, _PANELS) / (2 * _PANELS)


@inline
def omori_integral(start: float, stop: float, c: float, p: float) -> float:
    """Integral of (t + c)^-p over [start, stop]."""
    span = log((stop + c) / (start + c))
    # exprel keeps this smooth through p = 1, where the usual quotient is 0/0.
    return exp((1 - p) * log(start + c)) * span * exprel((1 - p) * span)


@inline
def omori_wait(start: float, area: float, c: float, p: float) -> float:
    """How long after `start` the integral of (t + c)^-p reaches `area`, in units of (start + c)^(1 - p)."""
    span = math.log(1 + (1 - p) * area) / (1 - p) if abs(1 - p) > _NEARLY_ONE else area
    return (start + c) * (math.exp(span) - 1)


@inline
def omori_quantile(share: float, start: float, stop: float, c: float, p: float) -> float:
    """The time by which this share of the integral over [start, stop] has passed."""
    span = log((stop + c) / (start + c))
    return min(stop, start + omori_wait(start, share * span * exprel((1 - p) * span), c, p))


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


@kernel
def tail_table(longest: float, c: float, p: float, taper_rate: float) -> Floats:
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
def tail(table: Floats, lag: float, c: float, column: int) -> float:
    """A column of `tail_table` at a lag, by cubic Hermite interpolation."""
    return _hermite(table, log(1 + lag / c) / _STEP, column)


@inline
def _hermite(table: Floats, place: float, column: int) -> float:
    n = min(int(place), len(table) - 2)
    s = place - n
    rise = table[n + 1, column] - table[n, column]
    cubic = (1 - s) * (table[n, 3 + column] + rise) - s * (table[n + 1, 3 + column] + rise)
    return table[n, column] + s * (rise - (1 - s) * cubic)


@kernel
def decay_integrals(start: Floats, stop: Floats, c: float, p: float, taper_rate: float) -> Floats:
    """The integral over each [start, stop] of lags, and its derivatives by log c, p and taper_rate: (4, window)."""
    result = np.empty((4, len(start)))
    longest = 0.0
    for lag in stop:
        longest = max(longest, lag)
    table = tail_table(longest, c, p, taper_rate)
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
