"""The earthquakes that were known when a forecast was issued: in its region, and in the group /surroundings."""

import math
from typing import NamedTuple, Self

import numpy as np
import shapely
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.magnitudes import round_magnitudes
from ensemble.catalog.observations import YEAR, Observations
from ensemble.catalog.region import KM_PER_DEGREE, Region
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Bools, Floats
from ensemble.kernels.sphere import positions
from ensemble.shaking.equations import exp, ln
from ensemble.shaking.places import convex_hull
from ensemble.variables import dataset, places, variable

MARGIN = 300.0
"""Km around a region, in which earthquakes are counted."""

# Generic laws of aftershocks: the base-10 exponent of productivity, its factor, and Omori's c in days and p.
_ALPHA, _PRODUCTIVITY, _OMORI_C, _OMORI_P = 0.9, 0.02, 0.02, 1.1
_LN10 = math.log(10)


class KnownEvents(NamedTuple):
    age: Floats
    """Days before the issue time."""
    longitude: Floats
    latitude: Floats
    depth: Floats
    magnitude: Floats
    excess: Floats
    """Of the magnitude, over the catalog's threshold."""
    inside: Bools

    @classmethod
    def of(cls, forecast: StoredForecast) -> Self:
        observed = forecast.tree["observed_data"].to_dataset()
        age = forecast.issued - observed["time"].to_numpy()
        if forecast.has("dates"):
            age = age / np.timedelta64(1, "D")
        elif observed["time"].attrs["units"] == "year":
            age = age * YEAR
        groups = [observed.assign(age=("event", age))]
        if "surroundings" in forecast.tree:
            groups.append(forecast.tree["surroundings"].to_dataset())
        age, longitude, latitude, depth, magnitude = (
            np.concatenate([each[name].to_numpy() for each in groups]).astype(float) for name in cls._fields[:5]
        )
        excess = magnitude - forecast.job["catalog"]["min_magnitude"]
        inside = forecast.grid.region.contains(longitude, latitude)
        return cls(age.clip(0), longitude, latitude, depth, magnitude, excess, inside)

    def where(self, chosen: Bools) -> "KnownEvents":
        return KnownEvents._make(each[chosen] for each in self)

    def expected_aftershocks(self, start: float, stop: float) -> Floats:
        """The direct ones of each event between these days after the issue, by the generic laws."""
        before, after = (exp((1 - _OMORI_P) * ln(self.age + days + _OMORI_C)) for days in (start, stop))
        return _PRODUCTIVITY * exp(_LN10 * _ALPHA * self.excess) * (before - after) / (_OMORI_P - 1)

    def triggered_rate(self, parents: int) -> Floats:
        """At each event, the aftershocks per day and km^2 of so many of the largest before it, with p = 1."""
        xyz, spread, rate = positions(self.longitude, self.latitude), self.spread + 1, np.zeros(len(self.age))
        productivity = _PRODUCTIVITY * exp(_LN10 * _ALPHA * self.excess)
        for parent in np.argsort(-self.magnitude, kind="stable")[:parents]:
            squared = ((xyz - xyz[:, parent, None]) ** 2).sum(axis=0)
            lag = self.age[parent] - self.age
            in_time = (lag > 0) / (np.abs(lag) + _OMORI_C)
            rate += productivity[parent] * in_time * aftershock_density(squared, spread[parent])
        return rate

    @property
    def spread(self) -> Floats:
        """Km of those aftershocks from the epicentre: a third of the length of Wells and Coppersmith (1994)."""
        return exp(_LN10 * (0.59 * self.magnitude - 2.44)) / 3


def aftershock_density(squared_distance: Floats, spread: Floats) -> Floats:
    """Per km^2. It falls with the cube of the distance."""
    softened = squared_distance + spread * spread
    return spread / (2 * math.pi * softened * np.sqrt(softened))


def with_margin(region: Region) -> Region:
    """The box that reaches MARGIN beyond the region."""
    west, east, south, north = region.bounds
    degrees = MARGIN / KM_PER_DEGREE
    sideways = min(degrees / math.cos(math.radians((south + north) / 2)), (360 - (east - west)) / 2)
    return Region(shapely.box(west - sideways, max(south - degrees, -90), east + sideways, min(north + degrees, 90)))


def surroundings_group(catalog: Catalog, observations: Observations) -> xr.Dataset | None:
    """The events of the file that would have been selected, had the region had its margin. None if it has none."""
    region = observations.region
    if region is None or math.isnan(observations.min_magnitude) or not len(observations.events):
        return None
    in_time = (catalog.time >= min(observations.events.time[0], observations.start)) & (catalog.time < observations.end)
    events = catalog.take(in_time & np.isfinite(catalog.longitude + catalog.latitude))
    magnitude = round_magnitudes(events.magnitude, observations.magnitude_step)
    around = with_margin(region).contains(events.longitude, events.latitude)
    around &= ~region.contains(events.longitude, events.latitude) & (magnitude >= observations.min_magnitude)
    if not around.any():
        return None
    west, east, _, _ = region.bounds
    corners = convex_hull(events.longitude, events.latitude, (west + east) / 2)
    age = observations.days(observations.issue_time) - observations.days(events.time[around])
    return dataset(
        age=variable("event", age, "time before the issue", "day"),
        **places("event", events.longitude[around], events.latitude[around]),
        depth=variable("event", events.depth[around], "depth", "km"),
        magnitude=variable("event", magnitude[around], "magnitude"),
        outline_longitude=variable("corner", corners[:, 0], "convex hull of the file's events", "degrees_east"),
        outline_latitude=variable("corner", corners[:, 1], "convex hull of the file's events", "degrees_north"),
    )


def covered_area(forecast: StoredForecast) -> Region:
    """Where the catalog's file would have shown an earthquake."""
    region = forecast.grid.region
    if "surroundings" not in forecast.tree:
        return region
    group = forecast.tree["surroundings"]
    corners = np.column_stack([group["outline_longitude"].to_numpy(), group["outline_latitude"].to_numpy()])
    hull = shapely.multipoints(corners).convex_hull
    return Region(region.outline.union(hull)) if hull.area else region
