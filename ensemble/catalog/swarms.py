"""Swarms: bursts of earthquakes of which none is large enough to explain the others as its aftershocks.

The test is of the productivity `a` that an earthquake would need for that, in the law of Reasenberg and Jones (1989)
with b = p = 1: its aftershocks of magnitude m or more come at the rate 10^(a + M - m) / (t + c). A usual `a` is -2.4.
Only the burst's largest events count, so the catalog's completeness hardly matters.
"""

import math

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import between, days_after, later_by, zone_radius
from ensemble.catalog.observations import YEAR, Timestamp
from ensemble.catalog.region import distances

ALWAYS_A_MAINSHOCK = 6.0
LEAD_DAYS = 7.0
"""A burst is taken to begin so long before its largest earthquake."""
_COUNTED = 10
_TO_BEGIN, _TO_GO_ON = -1.1, -1.9
"""The productivities beyond which a burst is a swarm; and stays one, when a larger earthquake comes."""
_OMORI_C, _LEAST_AGE = 0.02, 1.0  # days
_EARLIER_SPANS, _TIMES_THE_USUAL = 12, 4


def is_swarm(catalog: Catalog, mainshock: Timestamp, zone: Circle, end: Timestamp) -> bool:
    """Of the burst around a supposed mainshock. All events of `catalog` need epicentres and magnitudes."""
    return _is_swarm(catalog, zone, later_by(catalog, mainshock, -LEAD_DAYS), end)


def _is_swarm(catalog: Catalog, zone: Circle, start: Timestamp, end: Timestamp) -> bool:
    burst = _within(between(catalog, start, end), zone)
    if len(burst) < _COUNTED or burst.magnitude.max() >= ALWAYS_A_MAINSHOCK:
        return False
    level = float(np.sort(burst.magnitude)[-_COUNTED])
    count = int((burst.magnitude >= level).sum())
    if count < _TIMES_THE_USUAL * _usual_count(catalog, zone, start, end, level):
        return False
    productivity = math.log10(_COUNTED / _most_aftershocks(catalog, zone, start, end, level))
    if productivity > _TO_BEGIN:
        return True
    return productivity > _TO_GO_ON and _is_swarm(catalog, zone, start, burst.time[burst.magnitude.argmax()])


def _within(events: Catalog, zone: Circle) -> Catalog:
    return events.take(zone.contains(events.longitude, events.latitude))


def _usual_count(catalog: Catalog, zone: Circle, start: Timestamp, end: Timestamp, level: float) -> float:
    """The median over the earlier spans of the same length that the catalog covers."""
    edges = start - (end - start) * np.arange(_EARLIER_SPANS, -1, -1)  # type: ignore[operator]
    edges = edges[edges >= catalog.time[0]]
    if len(edges) < 2:
        return 0.0
    earlier = _within(between(catalog, edges[0], start), zone)
    return float(np.median(np.diff(np.searchsorted(earlier.time[earlier.magnitude >= level], edges))))


def _most_aftershocks(catalog: Catalog, zone: Circle, start: Timestamp, end: Timestamp, level: float) -> float:
    """In the span and from `level` up, with a = 0, of any one earthquake of the last year that reaches the zone."""
    sources = between(catalog, later_by(catalog, start, -YEAR), end)
    sources = sources.take(sources.magnitude >= level)
    reach = np.array([max(zone.radius, 1.5 * zone_radius(each)) for each in sources.magnitude.tolist()])
    sources = sources.take(distances(sources.longitude, sources.latitude, zone.longitude, zone.latitude) <= reach)
    # The first hours of aftershocks vary too much to tell, so each earthquake is allowed those of a whole day.
    first, last = np.maximum(-days_after(sources, start), 0.0), np.maximum(-days_after(sources, end), _LEAST_AGE)
    omori_integral = np.log((last + _OMORI_C) / (first + _OMORI_C))
    return float((10 ** (sources.magnitude - level) * omori_integral).max())
