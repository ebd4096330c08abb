"""The probabilities of shaking in one given earthquake: the mean over catalogs that each hold one rupture of it."""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.runtime.cluster import Cluster
from ensemble.shaking import roulette
from ensemble.shaking.plan import Accumulator, ShakingPlan, only, shaking_events
from ensemble.shaking.ranges import count_by_model
from ensemble.shaking.receivers import SurfacePoints
from ensemble.shaking.settings import ShakingTable

_RUPTURES, _LATTICE = 144, (1, 89, 0, 55)
"""A Fibonacci lattice takes the place of the random numbers: it spreads strikes and epicentres evenly."""


class Earthquake(NamedTuple):
    magnitude: float
    longitude: float
    latitude: float
    depth: float


class EventExceedance(NamedTuple):
    probability: Floats
    """(level, point)"""
    kind: int
    counts: Ints
    """(model, EVENT_COUNTS)"""


def event_exceedance(earthquake: Earthquake, settings: ShakingTable, points: SurfacePoints) -> EventExceedance:
    plan = ShakingPlan.of(settings, points, (earthquake.magnitude, earthquake.magnitude), 1, Cluster())
    magnitude, longitude, latitude, depth = (np.full(_RUPTURES, each, float) for each in earthquake)
    uniform = (np.outer(np.arange(_RUPTURES), _LATTICE) % _RUPTURES + 0.5) / _RUPTURES
    ones = np.ones(_RUPTURES, np.int64)
    events = shaking_events(ones, 0 * ones, (longitude, latitude, depth), magnitude, np.ones(_RUPTURES), uniform)
    sums = Accumulator(plan, events)
    sums.add(0, _RUPTURES, roulette.exact(plan))
    probability = plan.by_level(sums.total)[0, plan.lanes_of(settings.asked_levels)] / _RUPTURES
    counts = count_by_model(plan, only(events, np.arange(1)))
    return EventExceedance(probability.clip(0, 1), int(events.kind[0]), counts)
