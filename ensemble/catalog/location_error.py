"""How well a catalog's epicentres can be told apart, in km. Events that share a place would drive a spread to 0."""

import math

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import KM_PER_DEGREE, distances

_LEAST_ERROR = 0.1
_LOCAL_ERROR = 0.01
_LARGEST_ERROR = 5.0
_MANY_SHARED = 0.05  # of the events; with fewer, the floor only blurs those that were located well
_FEWEST_SHARED = 3
_MOST_PLACES = 200


def rounding_error(events: Catalog) -> float:
    """From the grid that most epicentres lie on."""
    if events.origin is not None:
        return _LOCAL_ERROR
    places = np.array([events.longitude, events.latitude])
    for step in (1.0, 0.5, 0.25, 0.1, 0.05, 1 / 60, 0.01):
        on_grid = (np.abs(places / step - np.rint(places / step)) < 0.01).all(axis=0)
        if on_grid.sum() > len(events) / 2 and not _is_a_cloud(places[:, on_grid], step):
            return step * KM_PER_DEGREE / math.sqrt(6)
    return _LEAST_ERROR


def _is_a_cloud(places: np.ndarray, step: float) -> bool:
    """Finely located events may all lie near one node of a coarse grid."""
    return np.unique(places, axis=1).shape[1] > 3 * np.unique(np.rint(places / step) + 0.0, axis=1).shape[1]


def shared_epicentre_error(events: Catalog) -> float | None:
    """If many events repeat an earlier epicentre, and rounding does not explain it: their distance to the next one.

    Old catalogs give an aftershock that was not located its mainshock's place. With a floor below that distance the
    likelihood has a second mode, in which most aftershocks lie exactly on their parents.
    """
    places, count = np.unique(events.longitude + 1j * events.latitude, return_counts=True)
    if len(events) - len(places) < max(_FEWEST_SHARED, _MANY_SHARED * len(events)) or len(places) < 2:
        return None
    most_shared = np.argsort(-count, kind="stable")[: min(_MOST_PLACES, (count > 1).sum())]
    nearest = [np.partition(distances(places.real, places.imag, x.real, x.imag), 1)[1] for x in places[most_shared]]
    error = min(_LARGEST_ERROR, float(f"{np.median(np.repeat(nearest, count[most_shared] - 1)):.2g}"))
    return error if error > math.sqrt(6) * 1.05 * rounding_error(events) else None  # the grid's step, and a little
