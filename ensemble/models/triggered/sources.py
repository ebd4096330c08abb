"""Observed earthquakes as the table of sources that `kernels.triggering` describes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import KM_PER_DEGREE, Region
from ensemble.errors import InputError
from ensemble.kernels import triggering
from ensemble.kernels.boundary import boundary_rule
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.kernels.triggering import LATITUDE, LONGITUDE, OFF, ON, TIME, Rule

_SHRINK = 0.01  # a patch of the sphere that is so much smaller than a region is flat


def region_of(observations: Observations, model: str) -> Region:
    if observations.region is None:
        raise InputError(
            f"{model} needs epicentres, and the catalog has none. Name their columns in [catalog.columns], or "
            'choose a model of times alone, such as name = "temporal-etas".'
        )
    return observations.region


def known_depths(observations: Observations) -> Floats:
    depth = observations.events.depth
    if np.isnan(depth).any():
        raise InputError(f"model.depth = true, but {np.isnan(depth).sum():,} events have no depth. Remove the option.")
    return depth


def point_sources(observations: Observations, xyz: Floats, memory: float = math.inf) -> Floats:
    """One source for each event."""
    events, region = observations.events, observations.region
    sources = np.zeros((LATITUDE + 1, len(events)))
    sources[TIME], sources[triggering.X : triggering.Z + 1] = observations.time, xyz
    sources[triggering.EXCESS] = sources[triggering.REACH] = np.nan_to_num(observations.excess)
    sources[triggering.WEIGHT], sources[OFF] = 1.0, memory
    sources[LONGITUDE], sources[LATITUDE] = region.wrap(events.longitude) if region else np.nan, events.latitude
    return sources


def merged(*tables: Floats) -> Floats:
    """Oldest first, and otherwise in the order given."""
    sources = np.hstack(tables)
    return np.ascontiguousarray(sources[:, np.argsort(sources[TIME], kind="stable")])


def acting(sources: Floats, time: float) -> np.ndarray:
    """Which sources act just after a time."""
    age = time - sources[TIME]
    return (sources[ON] <= age) & (age < sources[OFF])


@dataclass(frozen=True, eq=False)
class Space:
    """How distance is measured: in km on the sphere, or `flat`, in plain degrees, perhaps with depth."""

    region: Region
    flat: bool = False
    depths: Floats | None = None
    """The edges of equally likely layers, in degrees like the other coordinates."""

    def coordinates(self, longitude: Floats, latitude: Floats, depth: Any = 0.0) -> Floats:
        if not self.flat:
            return positions(longitude.copy(), latitude.copy())
        down = np.zeros(len(latitude)) if self.depths is None else depth / KM_PER_DEGREE
        return np.array([self.region.wrap(longitude), latitude, down])

    def per_km(self, latitude: Floats) -> Floats | float:
        """The factor that turns a density in these coordinates into one per km^2, or km^3 with depth."""
        if not self.flat:
            return 1.0
        shrink = np.array([math.cos(math.radians(each)) for each in latitude.tolist()])
        return 1 / (shrink * KM_PER_DEGREE ** (2 if self.depths is None else 3))

    def depth_density(self, depth: Floats) -> Floats | float:
        """Of background events, per km."""
        if self.depths is None:
            return 1.0
        layer = np.searchsorted(self.depths[1:-1], depth / KM_PER_DEGREE, side="right")
        return 1 / (np.diff(self.depths)[layer] * KM_PER_DEGREE * (len(self.depths) - 1))

    def rule(self, sources: Floats) -> Rule:
        longitude, latitude, edges = sources[LONGITUDE], sources[LATITUDE], self.region.edges
        west, _, south, _ = map(float, self.region.bounds)
        if not self.flat:
            return boundary_rule(longitude, latitude, edges, west, 1.0)
        small = (longitude - west) * _SHRINK, (latitude - south) * _SHRINK, (edges - [west, south] * 2) * _SHRINK
        # A Gaussian's tail is sharper than a power's, and needs more nodes.
        first, radius2, weight = boundary_rule(*small, 0.0, 2.5)
        return first, radius2 / (_SHRINK * KM_PER_DEGREE) ** 2, weight
