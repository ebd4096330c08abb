"""What a file says of a place before its mainshock."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.models.aftershocks.kernels.magnitudes import reference_magnitude_of
from ensemble.models.aftershocks.kernels.plane import LN10
from ensemble.models.aftershocks.kernels.records import CLOUD_MEMORY_DAYS

QUIET_DAYS = 30.0
"""The last days before a mainshock may belong to its sequence, and say nothing of the background."""
BACKGROUND_DAYS = 20 * 365.25
WORLD_THRESHOLD = 4.5
"""Earlier aftershocks are counted from here up, so that their numbers mean the same in every catalog."""
_NETWORK_KM, _NETWORK_DAYS = 1500.0, 3 * 365.25
_NEIGHBOUR_KM = 60.0
_LEAST_PARENT = 5.1
_TINY = 1e-6


class Archive(NamedTuple):
    """A catalog's events with epicentres and magnitudes, oldest first."""

    days: Floats
    xyz: Floats
    """(3, event), in km from the Earth's centre."""
    depth_level: Floats
    magnitude: Floats


class Survey(NamedTuple):
    above_threshold: float
    above_reference: float
    well_above: float
    """The region's recent events from the threshold up, from the anchor up, and from half a unit above that."""
    active_weeks: float
    background_days: float
    """The weeks with an event from the anchor up in the sequence's area, and the time that they are counted in."""
    foreshocks: float
    aftershocks_seen: float
    aftershocks_usual: float
    """Weighted sums over moderate earthquakes nearby."""


@inline
def depth_level(depth: float) -> float:
    """A km-like measure in which depths are as far apart as places are whose sequences are as much alike."""
    return 110 * log(20 + max(depth, 0.0))


@inline
def _squared_chord(xyz: Floats, i: int, j: int) -> float:
    return (xyz[0, i] - xyz[0, j]) ** 2 + (xyz[1, i] - xyz[1, j]) ** 2 + (xyz[2, i] - xyz[2, j]) ** 2


@kernel
def rows_within(archive: Archive, row: int, radius: float, first: int, last: int) -> Ints:
    """Those from `first` to before `last` whose chord from the event in `row` is at most the radius."""
    rows, count = np.empty(last - first, np.int64), 0
    for j in range(first, last):
        rows[count] = j
        count += _squared_chord(archive.xyz, row, j) <= radius * radius
    return rows[:count].copy()


@kernel
def survey(archive: Archive, row: int, threshold: float, radius: float, rupture: float) -> Survey:
    """Before the mainshock in `row`, whose area has this radius and whose rupture has this length."""
    days, magnitude = archive.days, archive.magnitude
    now, reference_magnitude = days[row], reference_magnitude_of(threshold)
    background_days = min(BACKGROUND_DAYS, max(0.0, now - days[0] - QUIET_DAYS))
    above_threshold = above_reference = well_above = active_weeks = foreshocks = 0.0
    last_week = -1
    for j in rows_within(archive, row, _NETWORK_KM, 0, row):
        age, squared_chord = now - days[j], _squared_chord(archive.xyz, row, j)
        if magnitude[j] < threshold - _TINY:
            continue
        if age < _NETWORK_DAYS:
            above_threshold += 1
            above_reference += magnitude[j] >= reference_magnitude - _TINY
            well_above += magnitude[j] >= reference_magnitude + 0.5 - _TINY
        in_background = 0 < age - QUIET_DAYS <= background_days and magnitude[j] >= reference_magnitude - _TINY
        if in_background and squared_chord <= radius * radius and int(age / 7) != last_week:
            active_weeks += 1
            last_week = int(age / 7)
        is_sizeable = magnitude[j] >= magnitude[row] - 2.5 - _TINY
        foreshocks += age < CLOUD_MEMORY_DAYS and is_sizeable and squared_chord <= (rupture + 30) ** 2
    seen, usual = _earlier_aftershocks(archive, row, _NEIGHBOUR_KM + rupture / 2)
    return Survey(above_threshold, above_reference, well_above, active_weeks, background_days, foreshocks, seen, usual)


@kernel
def _earlier_aftershocks(archive: Archive, row: int, reach: float) -> tuple[float, float]:
    """In the week after each moderate earthquake that followed no larger one; and what is usual for their sizes."""
    days, magnitude = archive.days, archive.magnitude
    near = rows_within(archive, row, 5 * reach + 100, 0, row)
    seen = usual = 0.0
    for n in range(len(near)):
        j = near[n]
        apart = _squared_chord(archive.xyz, row, j) + (archive.depth_level[row] - archive.depth_level[j]) ** 2
        if magnitude[j] < _LEAST_PARENT - _TINY or apart > (5 * reach) ** 2 or days[row] - days[j] < 7:
            continue
        is_aftershock = False
        for earlier in near[:n][::-1]:
            if days[j] - days[earlier] > QUIET_DAYS or is_aftershock:
                break
            if magnitude[earlier] >= magnitude[j]:
                is_aftershock = _squared_chord(archive.xyz, j, earlier) < _reach(magnitude[earlier]) ** 2
        if is_aftershock:
            continue
        count, own_reach = 0.0, _reach(magnitude[j])
        for later in near[n + 1 :]:
            if days[later] - days[j] > 7:
                break
            is_counted = magnitude[later] >= WORLD_THRESHOLD - _TINY
            count += is_counted and _squared_chord(archive.xyz, j, later) < own_reach * own_reach
        expected = 0.5 * exp(LN10 * 0.9 * (magnitude[j] - 5.5))
        weight = exp(-math.sqrt(apart) / reach) / (1 + 2 * expected)
        seen += weight * min(count, 2 + 4 * expected)
        usual += weight * expected
    return seen, usual


@inline
def _reach(magnitude: float) -> float:
    return 40 + exp(LN10 * (-2.44 + 0.59 * magnitude))


@kernel
def depth_levels(depths: Floats) -> Floats:
    levels = np.empty(len(depths))
    for n in range(len(depths)):
        levels[n] = depth_level(depths[n])
    return levels
