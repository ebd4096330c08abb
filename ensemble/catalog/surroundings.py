"""The earthquakes around a region."""

import math
from dataclasses import replace

import numpy as np
import shapely

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.magnitudes import round_magnitudes
from ensemble.catalog.observations import Observations, Timestamp
from ensemble.catalog.region import KM_PER_DEGREE, Region

MARGIN = 300.0
"""Km around a region, in which earthquakes are counted."""


def with_margin(region: Region) -> Region:
    """The box that reaches MARGIN beyond the region."""
    west, east, south, north = region.bounds
    degrees = MARGIN / KM_PER_DEGREE
    sideways = min(degrees / math.cos(math.radians((south + north) / 2)), (360 - (east - west)) / 2)
    return Region(shapely.box(west - sideways, max(south - degrees, -90), east + sideways, min(north + degrees, 90)))


def located_in_time(catalog: Catalog, observations: Observations, history_start: Timestamp | None) -> Catalog:
    """The file's events that have an epicentre, of the time that the observations cover."""
    kept = (catalog.time < observations.end) & np.isfinite(catalog.longitude + catalog.latitude)
    return catalog.take(kept if history_start is None else kept & (catalog.time >= history_start))


def events_around(catalog: Catalog, observations: Observations, history_start: Timestamp | None) -> Catalog | None:
    """Those that would have been selected too, had the region had its margin. None if there are none."""
    if (region := observations.region) is None or math.isnan(observations.min_magnitude):
        return None
    events = located_in_time(catalog, observations, history_start)
    events = replace(events, magnitude=round_magnitudes(events.magnitude, observations.magnitude_step), extra={})
    events = events.take(events.magnitude >= observations.min_magnitude)
    events = events.take(~region.contains(events.longitude, events.latitude))
    events = events.take(with_margin(region).contains(events.longitude, events.latitude))
    return events if len(events) else None
