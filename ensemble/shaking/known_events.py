"""The earthquakes that were known when a forecast was issued: in its region, and in the group /surroundings."""

import math
from typing import NamedTuple, Self

import numpy as np
import shapely
import xarray as xr

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.catalog.observations import YEAR, Observations, Timestamp
from ensemble.catalog.region import Region
from ensemble.catalog.surroundings import events_around, located_in_time
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Bools, Floats
from ensemble.kernels.reach import reach_region
from ensemble.kernels.sphere import positions
from ensemble.shaking.equations import exp, ln
from ensemble.shaking.places import convex_hull
from ensemble.variables import dataset, places, variable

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
    triggers: Bools
    """Whether the forecast has the event's aftershocks in the region."""

    @classmethod
    def of(cls, forecast: StoredForecast) -> Self:
        observed = forecast.tree["observed_data"].to_dataset()
        groups = [observed.assign(triggers=xr.ones_like(observed["depth"], bool))]
        if "surroundings" in forecast.tree:
            groups.append(forecast.tree["surroundings"].to_dataset())
        time, longitude, latitude, depth, magnitude, triggers = (
            np.concatenate([each[name].to_numpy() for each in groups]) for name in (*COLUMNS, "triggers")
        )
        age = forecast.issued - time
        if forecast.has("dates"):
            age = age / np.timedelta64(1, "D")
        elif observed["time"].attrs["units"] == "year":
            age = age * YEAR
        excess = magnitude - forecast.job["catalog"]["min_magnitude"]
        inside = forecast.grid.region.contains(longitude, latitude)
        return cls(age.clip(0), longitude, latitude, depth, magnitude, excess, inside, triggers)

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


def surroundings_group(catalog: Catalog, observations: Observations, since: Timestamp | None) -> xr.Dataset | None:
    """Of `events_around`."""
    region, around = observations.region, events_around(catalog, observations, since)
    if region is None or around is None:
        return None
    (west, east, _, _), located = region.bounds, located_in_time(catalog, observations, since)
    corners = convex_hull(located.longitude, located.latitude, (west + east) / 2)
    triggers = np.zeros(len(around), bool)
    if observations.surroundings is not None:
        triggers = reach_region(region.edges, float(west), around.longitude, around.latitude, around.magnitude)
    return dataset(
        time=variable("event", around.time, "origin time", observations.time_units),
        **places("event", around.longitude, around.latitude),
        depth=variable("event", around.depth, "depth", "km"),
        magnitude=variable("event", around.magnitude, "magnitude"),
        triggers=variable("event", triggers, "whether the model has the event's aftershocks in the region"),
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
