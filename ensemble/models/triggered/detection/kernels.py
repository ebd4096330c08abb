"""How far large shocks raise the magnitude of completeness."""

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, Ints, inline, kernel

RECOVERY = 0.75
"""Completeness after a shock M is M - offset - RECOVERY log10(days) (Helmstetter, Kagan and Jackson, 2006)."""
LEAST_OFFSET = 3.0
LEVEL = 0.25
LEVELS = 24
SHORTEST = 5 / 86400
"""At the least offset it is rounded to steps of LEVEL. A step that would last under SHORTEST days is left out."""
SHOCK = 2.0 - 1e-9
"""The least height of a shock above completeness."""
_MEMORY_EVENTS, _MEMORY_DAYS = 100.0, 30.0


@kernel
def incomplete_days(height: float, level: int) -> float:
    """For how many days after a shock completeness is raised by at least so many steps, at the least offset."""
    return 10 ** ((height - LEAST_OFFSET - (level - 0.5) * LEVEL) / RECOVERY)


@kernel
def completeness_levels(time: Floats, height: Floats, at: Floats) -> Ints:
    """The steps by which the shocks among these events raise it, at the ascending times `at`."""
    levels = np.zeros(len(at), np.int64)
    for j in range(len(time)):
        if height[j] < SHOCK:
            continue
        level, first = LEVELS, np.searchsorted(at, time[j], side="right")
        while level and incomplete_days(height[j], level) < SHORTEST:
            level -= 1
        until = time[j] + incomplete_days(height[j], level)
        for i in range(first, len(at)):
            while level and at[i] > until:
                level -= 1
                until = time[j] + incomplete_days(height[j], level)
            if not level:
                break
            levels[i] = max(levels[i], level)
    return levels


@kernel
def simulated_levels(sizes: Ints, time: Floats, height: Floats) -> Ints:
    """`completeness_levels` at simulated events, from the shocks of their own catalogs."""
    levels, begin = np.zeros(len(time), np.int64), 0
    for size in sizes:
        at = time[begin : begin + size]
        own = completeness_levels(at, height[begin : begin + size], at)
        for n in range(size):
            levels[begin + n] = own[n]
        begin += size
    return levels


@kernel
def likeliest_offsets(log_likelihood: Floats, log_prior: Floats, last_telling: Ints, waits: Floats) -> Ints:
    """The index of the likeliest offset before each event, and last after them all.

    `log_likelihood` is shaped (event, offset). An event counts if the likeliest offset so far is at most its
    `last_telling`, and then the earlier ones count a little less. They also fade over the `waits` for the events.
    """
    likeliest, total = np.empty(len(last_telling) + 1, np.int64), np.zeros(len(log_prior))
    likeliest[0] = _highest(total, log_prior)
    for i in range(len(last_telling)):
        counts = likeliest[i] <= last_telling[i]
        kept = exp(-waits[i] / _MEMORY_DAYS - counts / _MEMORY_EVENTS)
        for n in range(len(total)):
            total[n] = kept * total[n] + counts * log_likelihood[i, n]
        likeliest[i + 1] = _highest(total, log_prior)
    return likeliest


@inline
def _highest(one: Floats, other: Floats) -> int:
    best = 0
    for n in range(len(one)):
        best = n if one[n] + other[n] > one[best] + other[best] else best
    return best
