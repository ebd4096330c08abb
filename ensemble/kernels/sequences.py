"""What is known about an earthquake from the ones just before it."""

import numpy as np

from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS, Epicentre, place_at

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

_WITHIN_DEGREES = WITHIN_KM / RADIUS / RADIAN
_LATEST, _BLOCK = 4, 32


@borrowing
def follows(events: Floats, first: int, stop: int, time: float, place: Epicentre) -> bool:
    """Whether an event is put in a sequence by one in [first, stop) of the rows time, longitude and latitude."""
    # The latest few events usually settle it. Earlier ones are tested a block at a time, in a loop that vectorises.
    for latest in range(stop - 1, max(first, stop - _LATEST) - 1, -1):
        n = np.uint64(latest)
        if time - events[0, n] >= WITHIN_DAYS:
            return False
        if _is_close(time - events[0, n], events[1, n], events[2, n], place):
            return True
    stop -= _LATEST
    while stop > first and time - events[0, stop - 1] < WITHIN_DAYS:
        found = 0
        for i in range(np.uint64(max(first, stop - _BLOCK)), np.uint64(stop)):
            found += _is_close(time - events[0, i], events[1, i], events[2, i], place)
        if found:
            return True
        stop -= _BLOCK
    return False


@inline
def surely_follows(lag: float, km: float, earlier: Epicentre) -> bool:
    """A quick test, from the lag and the chord to one earlier event. `follows` must decide what this does not."""
    # Away from the poles, the distance that defines a sequence is within a tenth of the chord.
    return (lag > 0) & (lag < WITHIN_DAYS) & (km < 0.9 * WITHIN_KM) & (earlier.cosine > 0.1)


@inline
def _is_close(lag: float, longitude: float, latitude: float, later: Epicentre) -> bool:
    east, north = abs(later.longitude - longitude), later.latitude - latitude
    east = min(east, 360 - east) * later.cosine
    return (lag > 0) & (lag < WITHIN_DAYS) & (east * east + north * north < _WITHIN_DEGREES**2)


@kernel
def in_sequence(events: Floats) -> Floats:
    """1 or 0 for each row of (time, longitude, latitude)."""
    columns = np.ascontiguousarray(events.T)
    kind = np.empty(len(events))
    for n in range(len(events)):
        kind[n] = follows(columns, 0, n, events[n, 0], place_at(events[n, 1], events[n, 2]))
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
