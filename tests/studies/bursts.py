"""Bursts of small earthquakes in Southern California, as a forecaster meets them ten minutes after they are noticed."""

from typing import NamedTuple

import numpy as np

import ensemble
from ensemble.catalog.region import distances

MAGNITUDE = 1.5
HOUR = np.timedelta64(3_600_000_000, "us")
DAY = 24 * HOUR
_HALF_SIDE = 0.15  # degrees
_AFTERSHOCK_ZONES = (5.0, 50.0, 30), (6.5, 100.0, 365)  # magnitude, km and days


class Burst(NamedTuple):
    issued: np.datetime64
    region: list[float]
    events: ensemble.Catalog
    """All of the region's, from two years before the issue."""

    @property
    def known(self):
        return self.events.take(self.events.time < self.issued)

    def count_within(self, days):
        return int(((self.events.time >= self.issued) & (self.events.time < self.issued + days * DAY)).sum())


def bursts(path, events=12):
    """So many events within 5 km and 3 hours start one, unless one was just started or a large shock explains them."""
    catalog = ensemble.read_catalog(path)
    catalog = catalog.take(catalog.magnitude > MAGNITUDE - 1e-9)
    time, started = catalog.time, []
    large = np.flatnonzero(catalog.magnitude >= _AFTERSHOCK_ZONES[0][0])

    def near(others, event, km, span):
        others = np.asarray(others, int)
        others = others[(time[others] <= time[event]) & (time[others] > time[event] - span)]
        place = catalog.longitude[event], catalog.latitude[event]
        return others[distances(catalog.longitude[others], catalog.latitude[others], *place) <= km]

    first = np.searchsorted(time, time - 3 * HOUR)
    in_time = (time >= np.datetime64("2005-01-01")) & (time + 7 * DAY < time[-1])
    for event in np.flatnonzero(in_time & (np.arange(len(time)) - first + 1 >= events)):
        if len(near(range(first[event], event + 1), event, 5.0, 3 * HOUR)) < events:
            continue
        zones = ((large[catalog.magnitude[large] >= least], km, days) for least, km, days in _AFTERSHOCK_ZONES)
        if any(len(near(shocks, event, km, days * DAY)) for shocks, km, days in zones):
            continue
        if not len(near(started, event, 20.0, 6 * HOUR)):
            started.append(event)
    return [_burst(catalog, event) for event in started]


def _burst(catalog, event):
    issued = catalog.time[event] + HOUR // 6
    longitude, latitude = float(catalog.longitude[event]), float(catalog.latitude[event])
    inside = np.maximum(abs(catalog.longitude - longitude), abs(catalog.latitude - latitude)) <= _HALF_SIDE
    region = [longitude - _HALF_SIDE, longitude + _HALF_SIDE, latitude - _HALF_SIDE, latitude + _HALF_SIDE]
    return Burst(issued, region, catalog.take(inside & (catalog.time >= issued - 730 * DAY)))
