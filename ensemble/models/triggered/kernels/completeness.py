"""How far large shocks raise the magnitude of completeness."""

import numpy as np

from ensemble.kernels.jit import Floats, Ints, kernel

RECOVERY = 0.75
"""Completeness after a shock M is M - offset - RECOVERY log10(days) (Helmstetter, Kagan and Jackson, 2006)."""
LEVEL = 0.25
LEVELS = 16
SHORTEST = 5 / 86400
"""It is rounded to steps of LEVEL, at most LEVELS of them. A step that would last under SHORTEST days is left out."""


@kernel
def incomplete_days(excess: float, offset: float, level: int) -> float:
    """For how many days after a shock completeness is at least `level` steps above the threshold."""
    return 10 ** ((excess - offset - (level - 0.5) * LEVEL) / RECOVERY)


@kernel
def completeness_levels(time: Floats, excess: Floats, offset: float, at: Floats, least: float) -> Ints:
    """The steps by which completeness is raised at the ascending times `at`, by shocks of at least `least`."""
    levels = np.zeros(len(at), np.int64)
    for j in range(len(time)):
        if excess[j] < least:
            continue
        level, first = LEVELS, np.searchsorted(at, time[j], side="right")
        while level and incomplete_days(excess[j], offset, level) < SHORTEST:
            level -= 1
        until = time[j] + incomplete_days(excess[j], offset, level)
        for i in range(first, len(at)):
            while level and at[i] > until:
                level -= 1
                until = time[j] + incomplete_days(excess[j], offset, level)
            if not level:
                break
            levels[i] = max(levels[i], level)
    return levels


@kernel
def simulated_levels(sizes: Ints, time: Floats, excess: Floats, past: Floats, offset: float, least: float) -> Ints:
    """`completeness_levels` at simulated events, after the observed shocks `past`, shaped (time or excess, shock)."""
    levels, begin = np.zeros(len(time), np.int64), 0
    for size in sizes:
        at, own = time[begin : begin + size], excess[begin : begin + size]
        if size and (past.shape[1] or own.max() >= least):
            earlier = completeness_levels(past[0], past[1], offset, at, least)
            later = completeness_levels(at, own, offset, at, least)
            for n in range(size):
                levels[begin + n] = max(earlier[n], later[n])
        begin += size
    return levels
