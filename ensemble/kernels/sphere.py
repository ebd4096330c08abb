"""Geometry on the sphere.

Distance is the chord. The cap within chord r of a point has area exactly pi r^2, so a radial density keeps
its planar formula and normalisation. At 1,000 km the chord is 0.1% shorter than the arc.

A region is an array of edges (lon0, lat0, lon1, lat1), straight in those coordinates, with the inside on
their left. Its longitudes run on past 180 where it crosses the dateline.
"""

import math

import numpy as np

from ensemble.kernels.jit import Floats, borrowing, inline, kernel

RADIUS = 6371.0
RADIAN = math.pi / 180


@inline
def position(longitude: float, latitude: float) -> tuple[float, float, float]:
    ring = RADIUS * math.cos(latitude * RADIAN)
    east = longitude * RADIAN
    return ring * math.cos(east), ring * math.sin(east), RADIUS * math.sin(latitude * RADIAN)


@kernel
def positions(longitude: Floats, latitude: Floats) -> Floats:
    """Cartesian coordinates, shaped (3, point)."""
    xyz = np.empty((3, len(longitude)))
    for i in range(len(longitude)):
        xyz[0, i], xyz[1, i], xyz[2, i] = position(longitude[i], latitude[i])
    return xyz


@borrowing
def displace(longitude: float, latitude: float, chord2: float, rng: np.random.Generator) -> tuple[float, float]:
    """The place at a squared chord from the given one, in a uniform direction; NaN beyond the antipode."""
    east = north = length2 = 0.0
    while not 0.0 < length2 < 1.0:
        east, north = 2 * rng.random() - 1, 2 * rng.random() - 1
        length2 = east * east + north * north
    drop = chord2 / (2 * RADIUS**2)
    if drop > 2:
        return math.nan, math.nan
    along, across = 1 - drop, math.sqrt(drop * (2 - drop) / length2)
    sine, cosine = math.sin(latitude * RADIAN), math.cos(latitude * RADIAN)
    outward = cosine * along - sine * across * north
    turn = math.atan(across * east / outward) + (math.pi if outward < 0 else 0.0)  # atan2 is much slower
    height = min(1.0, max(-1.0, sine * along + cosine * across * north))
    return longitude + turn / RADIAN, math.asin(height) / RADIAN


@inline
def wrap(longitude: float, west: float) -> float:
    """The same meridian, in [west, west + 360)."""
    return longitude - 360.0 * np.floor((longitude - west) / 360.0)


@borrowing
def is_inside(edges: Floats, longitude: float, latitude: float) -> bool:
    inside = False
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        to_the_left = (x1 - x0) * (latitude - y0) > (longitude - x0) * (y1 - y0)
        inside ^= ((y0 > latitude) != (y1 > latitude)) & (to_the_left == (y1 > y0))
    return inside
