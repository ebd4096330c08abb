"""Catalogs as a forecaster has them on the day, cut at random from real ones. All end before 2020."""

import functools
from typing import NamedTuple

import numpy as np

import ensemble
from ensemble.bundled import DATA
from ensemble.catalog.region import distances
from ensemble.job.resolve import resolve

DAY = np.timedelta64(86_400_000_000, "us")
WEEK = 7 * DAY
SHIPPED = {
    "socal-usgs.csv": 5.5,
    "taiwan-usgs.csv": 6.0,
}
REFERENCE = {
    "../ship/world-usgs.csv.xz": 7.2,
    "scsn-1932-2019.csv.gz": 5.3,
    "japan-jma.csv": 7.0,
    "etas-example.csv": 6.0,
    "scsn-as-of-2019-07-06.catalog.gz": 3.7,  # Ridgecrest is in its last week, whose outcome it lacks
}
"""Each file with the least magnitude of a large shock."""


class Window(NamedTuple):
    name: str
    known: ensemble.Catalog
    end: np.datetime64
    later: ensemble.Catalog
    """All that the source holds of the next week."""
    removed: int = 0
    """The events that were cut off, if the file has stopped."""

    def resolved(self, **settings):
        """The job that `ensemble forecast --end` would choose."""
        return resolve(ensemble.load_job({"catalog": {"end": self.end}}, settings), self.known)


@functools.cache
def source(path):
    catalog = ensemble.read_catalog(path)
    return catalog.take((catalog.time < np.datetime64("2020-01-01")) & np.isfinite(catalog.magnitude))


def sources(reference=None):
    found = {DATA / name: large for name, large in SHIPPED.items()}
    if reference is not None:
        found |= {reference / name: large for name, large in REFERENCE.items()}
    return found


def window(number, files, most_events=15_000):
    rng = np.random.default_rng([15, number])
    path = list(files)[number % len(files)]
    catalog = source(path)
    usable = np.flatnonzero(catalog.time < catalog.time[-1] - WEEK)
    if rng.random() < 0.75:
        event = rng.choice(usable[catalog.magnitude[usable] >= files[path]])
        lag = np.exp(rng.uniform(np.log(5 / 1440), np.log(5)))
        name = f"{lag:.3f} d after M{catalog.magnitude[event]:.1f}"
    else:
        event = rng.choice(usable)
        lag, name = rng.uniform(0, 3), "at any time"
    end = min(catalog.time[event] + DAY * lag, catalog.time[-1] - WEEK)
    if np.ptp(catalog.latitude) > 90:
        near = distances(catalog.longitude, catalog.latitude, catalog.longitude[event], catalog.latitude[event])
        catalog = catalog.take(near < 1000)
    known = catalog.take(catalog.time < end)
    known = known.take(slice(-round(most_events ** min(1.0, rng.uniform(0, 1.08))), None))

    fault, hours = rng.random(), rng.uniform(1, 12)
    recent = known.time > max(end - DAY * (hours / 24), known.time[0], _after_shock(source(path), event, end, rng))
    if fault < 0.15:
        known, name = known.take(~recent), f"{name}, stopped"
    elif fault < 0.3:
        known, name = known.take(~recent | (rng.random(len(known)) < 0.3)), f"{name}, thinned"
    later = catalog.take((catalog.time >= end) & (catalog.time < end + WEEK))
    return Window(f"{path.name.partition('.')[0]}, {name}", known, end, later, int(recent.sum()) * (fault < 0.15))


def _after_shock(catalog, event, end, rng):
    """Some time after the shock, which itself stays in the file."""
    return catalog.time[event] + (end - catalog.time[event]) * rng.uniform(0, 0.6)
