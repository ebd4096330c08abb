"""Circles on the sphere."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ensemble.catalog.region import EARTH_RADIUS, Floats, Region, distances

_CORNERS = 72


class Circle(NamedTuple):
    longitude: float
    latitude: float
    radius: float
    """Km along the surface."""

    def contains(self, longitude: Floats, latitude: Floats) -> NDArray[np.bool_]:
        return distances(longitude, latitude, self.longitude, self.latitude) <= self.radius

    def region(self) -> Region:
        """A polygon just outside the circle; or, if that comes near a pole, all longitudes."""
        angle = 1.003 * self.radius / EARTH_RADIUS
        reach = math.degrees(angle)
        if abs(self.latitude) + 1.2 * reach >= 90:
            south, north = round(self.latitude - reach, 4), round(self.latitude + reach, 4)
            return Region.box(-180, 180, max(-90.0, south), min(90.0, north))
        east, north_of = zip(*(self._rim(angle, math.tau * n / _CORNERS) for n in range(_CORNERS)), strict=True)
        shift = 360 * math.floor((min(east) + 180) / 360)
        return Region(shapely.Polygon(np.round([np.array(east) - shift, north_of], 4).T))

    def outline(self) -> tuple[Floats, Floats]:
        """Longitudes and latitudes all round."""
        rim = [self._rim(self.radius / EARTH_RADIUS, math.tau * n / _CORNERS) for n in range(_CORNERS + 1)]
        return np.array([each[0] for each in rim]), np.array([each[1] for each in rim])

    def _rim(self, angle: float, bearing: float) -> tuple[float, float]:
        sine, cosine = math.sin(math.radians(self.latitude)), math.cos(math.radians(self.latitude))
        to_sine = sine * math.cos(angle) + cosine * math.sin(angle) * math.cos(bearing)
        turn = math.atan2(math.sin(bearing) * math.sin(angle) * cosine, math.cos(angle) - sine * to_sine)
        return self.longitude + math.degrees(turn), math.degrees(math.asin(to_sine))


def centroid(longitude: Floats, latitude: Floats) -> tuple[float, float]:
    """The direction of the places' mean in space, to a millionth of a degree."""
    east, north = np.radians(longitude), np.radians(latitude)
    x, y, z = (np.cos(north) * np.cos(east)).sum(), (np.cos(north) * np.sin(east)).sum(), np.sin(north).sum()
    return round(math.degrees(math.atan2(y, x)), 6), round(math.degrees(math.atan2(z, math.hypot(x, y))), 6)
