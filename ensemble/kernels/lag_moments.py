"""Integrals of the Omori-Utsu decay, weighted by a share recorded that changes many times.

A window for each source and each change would be too many to sum, and a sample of them goes wrong far from where it
was drawn. Instead the integrand is expanded in Legendre polynomials on panels of u = log(1 + lag / _SHORTEST), in
which it is smooth. Each source's moments of those polynomials are found once, and an integral is then a dot product.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel

_SHORTEST = 1e-7  # days; a c below it is not resolved
_PANEL = 2.0
_DEGREES = 8  # integrals are then good to about 1e-6
_BLOCK = 64  # sources whose moments lie together
# Gauss and Legendre's rule. It is written out because NumPy's last bits depend on the processor.
_HALF_NODES = (0.9602898564975363, 0.7966664774136267, 0.5255324099163290, 0.1834346424956498)
_HALF_WEIGHTS = (0.1012285362903763, 0.2223810344533745, 0.3137066458778873, 0.3626837833783620)
_NODES = np.array([*(-x for x in _HALF_NODES), *_HALF_NODES])
_WEIGHTS = np.array([*_HALF_WEIGHTS, *_HALF_WEIGHTS])


class LagMoments(NamedTuple):
    """Of some sources of one kind."""

    source: Ints
    moments: Floats
    """Shaped (block, panel * degree, source in the block)."""


@kernel
def lag_moments(time: Floats, first_lag: Floats, last_lag: Floats, edges: Floats, share: Floats) -> Floats:
    """The share recorded is share[n] from edges[n] to edges[n + 1], and 0 outside them."""
    longest = edges[-1] - time.min() if len(time) else 0.0
    panels = int(math.log1p(max(longest, 0.0) / _SHORTEST) / _PANEL) + 1
    moments = np.zeros(((len(time) + _BLOCK - 1) // _BLOCK, panels * _DEGREES, _BLOCK))
    own, ending = np.empty(panels * _DEGREES), np.empty(panels)
    for j in range(len(time)):
        start = max(first_lag[j], edges[0] - time[j])
        stop = min(last_lag[j], edges[-1] - time[j])
        if not start < stop:
            continue
        # The share is a sum of steps, each of which holds from lag 0 up to where the share changes.
        own[:] = 0.0
        ending[:] = 0.0
        piece = min(max(np.searchsorted(edges, time[j] + start, side="right") - 1, 0), len(share) - 1)
        _add_step(own, ending, start, -share[piece])
        while piece + 1 < len(share) and edges[piece + 1] - time[j] < stop:
            _add_step(own, ending, max(start, edges[piece + 1] - time[j]), share[piece] - share[piece + 1])
            piece += 1
        _add_step(own, ending, stop, share[piece])
        height = 0.0
        for panel in range(panels - 1, int(math.log1p(start / _SHORTEST) / _PANEL) - 1, -1):
            own[panel * _DEGREES] += 2 * height
            height += ending[panel]
        for row in range(len(own)):
            moments[j // _BLOCK, row, j % _BLOCK] = own[row]
    return moments


@borrowing
def _add_step(moments: Floats, ending: Floats, lag: float, height: float) -> None:
    """Add the part of a step that lies in its last panel, and note it for the panels before."""
    place = math.log1p(lag / _SHORTEST) / _PANEL
    panel = min(int(place), len(ending) - 1)
    x = 2 * (place - panel) - 1
    ending[panel] += height
    moments[panel * _DEGREES] += height * (x + 1)
    below, legendre = 1.0, x
    for degree in range(1, _DEGREES):
        above = ((2 * degree + 1) * x * legendre - degree * below) / (degree + 1)
        moments[panel * _DEGREES + degree] += height * (above - below) / (2 * degree + 1)
        below, legendre = legendre, above


@kernel
def moment_integrals(moments: Floats, c: float, p: float, taper_rate: float) -> Floats:
    """As `omori.decay_integrals`: each source's integral, and its derivatives by log c, p and the taper's rate."""
    series = _legendre_series(moments.shape[1] // _DEGREES, c, p, taper_rate)
    integrals, sums = np.empty((4, len(moments) * _BLOCK)), np.empty(4 * _BLOCK)
    for block in range(len(moments)):
        sums[:] = 0.0
        for row in range(moments.shape[1]):
            own = moments[block, row]
            value, d_log_c, d_p, d_taper_rate = series[row, 0], series[row, 1], series[row, 2], series[row, 3]
            for i in range(_BLOCK):
                sums[i] += own[i] * value
                sums[_BLOCK + i] += own[i] * d_log_c
                sums[2 * _BLOCK + i] += own[i] * d_p
                sums[3 * _BLOCK + i] += own[i] * d_taper_rate
        for q in range(4):
            for i in range(_BLOCK):
                # A decay too steep for the polynomials must not make a count negative, which would reward it.
                integrals[q, block * _BLOCK + i] = sums[q * _BLOCK + i] if sums[i] > 0 else 0.0
    return integrals


@kernel
def _legendre_series(panels: int, c: float, p: float, taper_rate: float) -> Floats:
    """The coefficients of the decay and of its three derivatives, shaped (panel * degree, 4)."""
    series = np.zeros((panels * _DEGREES, 4))
    for panel in range(panels):
        for node in range(_DEGREES):
            x = _NODES[node]
            shifted_lag = _SHORTEST * exp(_PANEL * (panel + (x + 1) / 2))
            lag = shifted_lag - _SHORTEST
            log_lag = log(lag + c)
            value = _WEIGHTS[node] * (_PANEL / 2) * shifted_lag * exp(-p * log_lag - taper_rate * lag)
            d_log_c = -p * c / (lag + c)
            below, legendre = 0.0, 1.0
            for degree in range(_DEGREES):
                term = (degree + 0.5) * legendre * value
                row = panel * _DEGREES + degree
                series[row, 0] += term
                series[row, 1] += term * d_log_c
                series[row, 2] -= term * log_lag
                series[row, 3] -= term * lag
                below, legendre = legendre, ((2 * degree + 1) * x * legendre - degree * below) * (1 / (degree + 1))
    return series
