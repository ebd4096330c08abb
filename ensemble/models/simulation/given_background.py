"""Background events that were simulated beforehand, for `cascade`. They must not depend on the aftershocks."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints, borrowing
from ensemble.kernels.sphere import Epicentre, place_at

LONGITUDE, LATITUDE = range(2)


class GivenBackground(NamedTuple):
    """By default there is none, and `cascade` draws the background itself."""

    time: Floats = np.empty(0)
    """One catalog after another, with infinity before the first and after each."""
    place: Floats = np.empty((2, 0))
    position: Ints = np.zeros(1, np.int64)
    """Of the event whose time was handed out last."""
    switches: Floats = np.empty(0)
    other_beta: float = 0.0
    """From the first of those times to the second, and so on, all magnitudes have this b-value times ln 10."""


NOT_GIVEN = GivenBackground()


@borrowing
def finish_catalog(given: GivenBackground) -> None:
    """Pass over what a capped catalog left."""
    while len(given.time) and given.time[given.position[0]] < math.inf:
        given.position[0] += 1


@borrowing
def next_time(given: GivenBackground) -> float:
    given.position[0] += 1
    return given.time[given.position[0]]


@borrowing
def previous_place(given: GivenBackground) -> Epicentre:
    return place_at(given.place[LONGITUDE, given.position[0] - 1], given.place[LATITUDE, given.position[0] - 1])


@borrowing
def beta_at(given: GivenBackground, time: float, usual: float) -> float:
    passed = 0
    while passed < len(given.switches) and given.switches[passed] <= time:
        passed += 1
    return given.other_beta if passed % 2 else usual
