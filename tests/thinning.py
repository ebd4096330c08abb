"""Simulated catalogs as an imperfect network would record them. No law here is of the package's own form."""

import numpy as np
from scipy.special import ndtr

from tests import twins

DAYS = 4000.0
TRUTH = twins.TRUTH | {"mu": 1.5}
_WIDTH = 0.1  # of the fall from detected to missed, in magnitude units


def in_steps(time, longitude, latitude):
    """The magnitude that is recorded half the time. The east is worse, and the first years are worse everywhere."""
    return np.where(longitude > 11, 3.45, 2.6) + np.where(time < 0.4 * DAYS, np.where(longitude > 11, 0.45, 0.8), 0)


def gradual(time, longitude, latitude):
    """It rises with the distance from a network's centre, and falls steadily over the years."""
    return 2.5 + 0.6 * np.hypot(longitude - 10.5, latitude - 44.5) + 0.5 * (1 - time / DAYS)


def thinned(events, law, rng):
    half = law(events.time, events.longitude, events.latitude)
    return events.take(rng.random(len(events)) < ndtr((events.magnitude - half) / _WIDTH))


def true_share(half):
    excess, probability = twins.magnitude_law(TRUTH["b_value"])
    return ndtr((3 + excess - half[:, None]) / _WIDTH) @ probability
