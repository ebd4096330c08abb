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
from ensemble.kernels.omori import GAUSS_NODES, GAUSS_WEIGHTS

_SHORTEST = 1e-7  # days; a c below it is not resolved
_PANEL = 2.0
_DEGREES = 8  # integrals are then good to about 1e-6
_BLOCK = 64  # sources whose moments lie together


def _projection() -> Floats:
    """From a function's values at the nodes to its Legendre coefficients, shaped (node, degree)."""
    legendre = [np.ones(_DEGREES), GAUSS_NODES]
    for n in range(1, _DEGREES - 1):
        legendre.append(((2 * n + 1) * GAUSS_NODES * legendre[n] - n * legendre[n - 1]) / (n + 1))
    return np.column_stack([(n + 0.5) * GAUSS_WEIGHTS * legendre[n] for n in range(_DEGREES)])


_PROJECTION = _projection()


class LagMoments(NamedTuple):
    """Of some sources of one kind."""

    source: Ints
    moments: Floats
    """Shaped (block, panel * degree, source in the block)."""


@kernel
def lag_moments(
    time: Floats, first_lag: Floats, last_lag: Floats, group: Ints, weight: Floats, edges: Floats, share: Floats
) -> Floats:
    """The weighted sum of the moments of each group of sources. Groups count from 0.

    The share recorded is share[n] from edges[n] to edges[n + 1], and 0 outside them.
    """
    groups = group.max() + 1 if len(time) else 0
    longest = edges[-1] - time.min() if len(time) else 0.0
    panels = int(math.log1p(max(longest, 0.0) / _SHORTEST) / _PANEL) + 1
    moments = np.zeros(((groups + _BLOCK - 1) // _BLOCK, panels * _DEGREES, _BLOCK))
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
            moments[group[j] // _BLOCK, row, group[j] % _BLOCK] += weight[j] * own[row]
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
        above = ((2 * degree + 1) * x * legendre - degree * below) * (1 / (degree + 1))
        moments[panel * _DEGREES + degree] += height * (above - below) * (1 / (2 * degree + 1))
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
            value, d_log_c, d_p, d_taper_rate = series[0, row], series[1, row], series[2, row], series[3, row]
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
    """The coefficients of the decay and of its three derivatives, shaped (4, panel * degree)."""
    nodes = panels * _DEGREES
    lag, log_lag, value = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    for n in range(nodes):
        lag[n] = _PANEL * (n // _DEGREES + (GAUSS_NODES[n % _DEGREES] + 1) / 2)
    for n in range(nodes):
        lag[n] = _SHORTEST * (exp(lag[n]) - 1)
    for n in range(nodes):
        log_lag[n] = log(lag[n] + c)
    for n in range(nodes):
        value[n] = (_PANEL / 2) * (lag[n] + _SHORTEST) * exp(-p * log_lag[n] - taper_rate * lag[n])
    series = np.zeros((4, nodes))
    for n in range(nodes):
        node = n % _DEGREES
        functions = value[n], -value[n] * p * c / (lag[n] + c), -value[n] * log_lag[n], -value[n] * lag[n]
        for q in range(4):
            for degree in range(_DEGREES):
                series[q, np.uint64(n - node + degree)] += _PROJECTION[node, degree] * functions[q]
    return series
