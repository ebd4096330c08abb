"""How a self-exciting model measures distance."""

import math
from dataclasses import dataclass

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import KM_PER_DEGREE, Region
from ensemble.errors import InputError, SettingError
from ensemble.kernels.boundary import BoundaryQuadrature, boundary_quadrature
from ensemble.kernels.jit import Bools, Floats
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import positions

_SHRINK = 0.01  # a patch of the sphere that is so much smaller than a region is flat


def region_of(observations: Observations, model: str) -> Region:
    if observations.region is None:
        raise SettingError(
            f"{model} needs epicentres, and the catalog has none. Name their columns in [catalog.columns], or "
            'choose a model of times alone, such as name = "temporal-etas".',
            "columns",
        )
    return observations.region


def known_depths(observations: Observations) -> Floats:
    depth = observations.events.depth
    if np.isnan(depth).any():
        raise InputError(f"model.depth = true, but {np.isnan(depth).sum():,} events have no depth. Remove the option.")
    return depth


@dataclass(frozen=True, eq=False)
class SourceGeometry:
    """In km on the sphere; or `flat`, in plain degrees, perhaps with depth."""

    region: Region
    flat: bool = False
    depths: Floats | None = None
    """The edges of equally likely layers, in degrees like the other coordinates."""

    def coordinates(self, observations: Observations) -> Floats:
        """Of the events, shaped (3, event)."""
        events = observations.events
        if not self.flat:
            return positions(events.longitude.copy(), events.latitude.copy())
        down = np.zeros(len(events)) if self.depths is None else known_depths(observations) / KM_PER_DEGREE
        return np.array([self.region.wrap(events.longitude), events.latitude, down])

    def moved(self, sources: Sources, longitude: Floats, latitude: Floats) -> Sources:
        """The sources at other epicentres, and at the same depths. Longitudes continue those of the region."""
        x, y, z = (longitude, latitude, sources.z) if self.flat else positions(longitude, latitude)
        return sources._replace(x=x, y=y, z=z, longitude=longitude, latitude=latitude)

    def on_sphere(self, sources: Sources) -> Floats:
        """The positions of their epicentres in km, shaped (3, source)."""
        if self.flat:
            return positions(sources.longitude, sources.latitude)
        return np.array([sources.x, sources.y, sources.z])

    def per_km(self, latitude: Floats) -> Floats | float:
        """The factor that turns a density in these coordinates into one per km^2, or km^3 with depth."""
        if not self.flat:
            return 1.0
        cosine = np.array([math.cos(math.radians(each)) for each in latitude.tolist()])
        dimensions = 2 if self.depths is None else 3
        return 1 / (cosine * KM_PER_DEGREE**dimensions)

    def depth_density(self, depth: Floats) -> Floats | float:
        """Of background events, per km."""
        if self.depths is None:
            return 1.0
        layer = np.searchsorted(self.depths[1:-1], depth / KM_PER_DEGREE, side="right")
        return 1 / (np.diff(self.depths)[layer] * KM_PER_DEGREE * (len(self.depths) - 1))

    def quadrature(self, sources: Sources) -> BoundaryQuadrature:
        """For the share of each source's aftershocks that is inside the region."""
        west, _, south, _ = map(float, self.region.bounds)
        if not self.flat:
            return boundary_quadrature(sources.longitude, sources.latitude, self.region.edges, west, 1.0)
        longitude = (sources.longitude - west) * _SHRINK
        latitude = (sources.latitude - south) * _SHRINK
        edges = (self.region.edges - [west, south, west, south]) * _SHRINK
        # A Gaussian's tail is sharper than a power's, and needs more nodes.
        shrunk = boundary_quadrature(longitude, latitude, edges, 0.0, 2.5)
        return shrunk._replace(radius2=shrunk.radius2 / (_SHRINK * KM_PER_DEGREE) ** 2)


def within(radius: float, centre: Floats, points: Floats) -> Bools:
    """Which of the positions (3, point) are nearer to a centre than a radius."""
    apart = points - centre[:, None]
    return (apart * apart).sum(axis=0) < radius * radius
