"""How two versions of a catalog differ."""

from collections.abc import Iterator

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.mainshocks import zone_radius
from ensemble.catalog.region import distances
from ensemble.io.values import Mask
from ensemble.watch.events import SAME_TIME, LocalCatalog, is_near_any
from ensemble.watch.sequences import SAME_ID_TIME, find_again

_MAGNITUDE_ERROR = 0.2
_LEAST_PLACE_ERROR_KM, _PLACE_ERROR = 10.0, 0.25
"""The latter is a share of the radius of the event's zone."""


def lost_events(old: LocalCatalog, new: LocalCatalog) -> LocalCatalog:
    """Those of which the new catalog has no version."""
    missing = old.where(~_is_in(old.events.time, new.events.time))
    if not len(missing):
        return missing
    arrivals = new.where(~_is_in(new.events.time, old.events.time))
    is_lost = np.ones(len(missing), bool)
    for row in np.flatnonzero(is_near_any(missing.events.time, arrivals.events.time, SAME_ID_TIME)).tolist():
        is_lost[row] = find_again(arrivals, missing.quake(row)) is None
    return missing.where(is_lost)


def unmatched(events: Catalog, others: Catalog) -> Mask:
    """The events that have no solution among the others that agrees with theirs, within a solution's usual error."""
    is_unmatched = np.ones(len(events), bool)
    for rows, rivals in _pairs_in_time(events.time, others.time):
        is_unmatched[rows[agree(events.take(rows), others.take(rivals))]] = False
    return is_unmatched


def agree(one: Catalog, other: Catalog) -> Mask:
    """Row by row. A depth that is not known agrees with any."""
    across = distances(one.longitude, one.latitude, other.longitude, other.latitude)
    apart = np.hypot(across, np.nan_to_num(one.depth - other.depth))
    is_near = apart <= _LEAST_PLACE_ERROR_KM
    radii = np.array([zone_radius(each) for each in one.magnitude[~is_near].tolist()])
    is_near[~is_near] = apart[~is_near] <= _PLACE_ERROR * radii
    return is_near & (np.abs(one.magnitude - other.magnitude) < _MAGNITUDE_ERROR - 1e-6)


def _pairs_in_time(times: np.ndarray, others: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of all pairs that may be one event by their times, a row at most once in each batch."""
    rivals, beyond = np.searchsorted(others, times - SAME_TIME), np.searchsorted(others, times + SAME_TIME, "right")
    while len(rows := np.flatnonzero(rivals < beyond)):
        yield rows, rivals[rows]
        rivals = rivals + 1


def _is_in(times: np.ndarray, others: np.ndarray) -> Mask:
    return is_near_any(times, others, np.timedelta64(0, "us"))
