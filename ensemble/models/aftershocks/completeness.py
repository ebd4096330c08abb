"""The threshold of a sequence, for a job that gives none."""

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.magnitudes import MIN_EVENTS, down_to_the_cut, estimate_mc, on_grid, settled_count
from ensemble.catalog.mainshocks import Mainshock, between, later_by
from ensemble.catalog.region import distances
from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.kernels.records import WORLD_THRESHOLD
from ensemble.models.aftershocks.sequence_source import area_radius

_RECENT_DAYS = 5 * 365.25
_REGION_KM = 1000.0
_LOWEST = 2.0
_WIDEST_RANGE = 4.1
"""From the threshold to the mainshock. A wider one adds little but time: a year has some 10^(range - 1) events."""
_FEWEST_TO_TELL, _FEWEST_IN_THE_AREA = 8, 3


def completeness(known: Catalog, mainshock: Mainshock, step: float) -> float:
    """Of the file near the mainshock. Where the file cannot tell, it is that of the world's networks."""
    recent = between(known, later_by(known, mainshock.time, -_RECENT_DAYS), later_by(known, known.time[-1], 1.0))
    others = recent.take(recent.time != mainshock.time)
    apart = distances(others.longitude, others.latitude, mainshock.longitude, mainshock.latitude)
    own = others.magnitude[apart <= area_radius(mainshock.magnitude, WORLD_THRESHOLD)]
    if len(own) >= 2 * MIN_EVENTS:
        return _of_many(own, step)
    # A file that is cut off higher is so everywhere. A better network elsewhere says nothing of this place.
    unknown = max(WORLD_THRESHOLD, float(others.magnitude.min()) if len(others) >= _FEWEST_TO_TELL else 0.0)
    if len(own) < _FEWEST_IN_THE_AREA:
        return unknown
    region = others.magnitude[apart <= _REGION_KM]
    by_region = _of_many(region, step) if len(region) >= 2 * MIN_EVENTS else float(np.median(_settled(own))) - 0.2
    return min(unknown, max(float(own.min()), by_region))


def _settled(magnitudes: Floats) -> Floats:
    return magnitudes[: settled_count(magnitudes)]


def _of_many(magnitudes: Floats, step: float) -> float:
    return _as_learned(down_to_the_cut(estimate_mc(_settled(magnitudes), step), magnitudes), magnitudes)


def _as_learned(estimate: float, magnitudes: Floats) -> float:
    """The model allows for some loss in the first half unit, and its priors were learned with that at M 4.5."""
    if WORLD_THRESHOLD - 0.25 < estimate < WORLD_THRESHOLD + 0.9:
        return max(WORLD_THRESHOLD, float(magnitudes.min()))
    return estimate


def lowest_threshold(mainshock: float) -> float:
    return max(_LOWEST, min(5.0, mainshock - _WIDEST_RANGE))


def automatic_threshold(known: Catalog, mainshock: Mainshock, step: float) -> float:
    threshold = max(completeness(known, mainshock, step), lowest_threshold(mainshock.magnitude))
    return on_grid(threshold, 0.1)


def catalog_threshold(catalog: Catalog, step: float) -> float:
    """For learning. The later half of the events decides, because networks improve."""
    later = catalog.magnitude[len(catalog) // 2 :]
    return on_grid(max(_LOWEST, _as_learned(estimate_mc(later, step), later)), 0.1)
