"""The probabilities of shaking in one given earthquake: the mean over catalogs that each hold one rupture of it."""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.calculator import HazardCalculator, shaking_events
from ensemble.shaking.places import ShakenPlaces
from ensemble.shaking.ranges import count_by_model
from ensemble.shaking.settings import ShakingTable

_RUPTURES, _LATTICE = 144, (1, 89, 0, 55)
"""A Fibonacci lattice takes the place of the random numbers: it spreads strikes and epicentres evenly."""


class Earthquake(NamedTuple):
    magnitude: float
    longitude: float
    latitude: float
    depth: float


def event_exceedance(earthquake: Earthquake, settings: ShakingTable, places: ShakenPlaces) -> tuple[Floats, int, Ints]:
    """The probabilities, shaped (level, place); the event's kind; and its EVENT_COUNTS for each model."""
    calculator = HazardCalculator(settings, places, (earthquake.magnitude, earthquake.magnitude), 1, Cluster())
    magnitude, longitude, latitude, depth = (np.full(_RUPTURES, each, float) for each in earthquake)
    catalog, hypocentres = np.arange(_RUPTURES), (longitude, latitude, depth)
    uniform = (np.outer(catalog, _LATTICE) % _RUPTURES + 0.5) / _RUPTURES
    events = shaking_events(catalog, np.zeros_like(catalog), hypocentres, magnitude, np.zeros(_RUPTURES), uniform)
    tally, _ = calculator.tally(events, calculator.thresholds(0.0))
    probability = calculator.by_level(tally.probability)[0, calculator.asked] / _RUPTURES
    return probability.clip(0, 1), int(events.kind[0]), count_by_model(calculator, events.where(slice(1)))
