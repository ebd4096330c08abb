"""What is known about an earthquake from the ones just before it."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS

WITHIN_DAYS, WITHIN_KM = 0.1, 30.0
"""An event is *in a sequence* when another came so soon before it and so near.

A longer time scores almost as well event by event, but lets simulated sequences sustain themselves for too long.
"""

RECOVERY = 0.75
"""Completeness after a shock M is M - offset - RECOVERY log10(days) (Helmstetter, Kagan and Jackson, 2006)."""
LEVEL = 0.25
LEVELS = 16
SHORTEST = 5 / 86400
"""It is rounded to steps of LEVEL, at most LEVELS of them. A step that would last under SHORTEST days is left out."""


@borrowing
def follows(events: Floats, count: int, time: float, longitude: float, latitude: float) -> bool:
    """Whether one of the first `count` rows of (time, longitude, latitude, ...) puts an event in a sequence."""
    within_degrees = WITHIN_KM / RADIUS / RADIAN
    for n in range(count - 1, -1, -1):
        if time - events[n, 0] >= WITHIN_DAYS:
            break
        north = latitude - events[n, 2]
        if abs(north) < within_degrees and events[n, 0] < time:
            east = abs(longitude - events[n, 1])
            east = min(east, 360 - east) * math.cos(latitude * RADIAN)
            if east * east + north * north < within_degrees * within_degrees:
                return True
    return False


@kernel
def in_sequence(events: Floats) -> Floats:
    """1 or 0 for each row of (time, longitude, latitude)."""
    kind = np.empty(len(events))
    for n in range(len(events)):
        kind[n] = follows(events, n, events[n, 0], events[n, 1], events[n, 2])
    return kind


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
