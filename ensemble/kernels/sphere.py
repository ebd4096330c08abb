"""Geometry on the sphere.

Distance is the chord. The cap within chord r of a point has area exactly pi r^2, so a radial density keeps
its planar formula and normalisation. At 1,000 km the chord is 0.1% shorter than the arc.

A region is an array of edges (lon0, lat0, lon1, lat1), straight in those coordinates, with the inside on
their left. Its longitudes run on past 180 where it crosses the dateline.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Bools, Floats, borrowing, inline, kernel
from ensemble.kernels.trigonometry import SMALL, sin_cos, small_asin, small_atan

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


@kernel
def within(longitude: Floats, latitude: Floats, to_longitude: float, to_latitude: float, radius: float) -> Bools:
    """Whether each place lies within so many km of another, along the surface."""
    inside = np.empty(len(longitude), np.bool_)
    limit, to_cosine = math.sin(min(radius / RADIUS, math.pi) / 2) ** 2, math.cos(to_latitude * RADIAN)
    for n in range(len(longitude)):
        along, _ = sin_cos((latitude[n] - to_latitude) * (RADIAN / 2))
        across, _ = sin_cos(wrap(longitude[n] - to_longitude, -180.0) * (RADIAN / 2))
        _, cosine = sin_cos(latitude[n] * RADIAN)
        inside[n] = along * along + cosine * to_cosine * across * across <= limit
    return inside


class Epicentre(NamedTuple):
    longitude: float
    latitude: float
    sine: float
    cosine: float
    """These two are of the latitude."""


@inline
def place_at(longitude: float, latitude: float) -> Epicentre:
    sine, cosine = sin_cos(latitude * RADIAN)
    return Epicentre(longitude, latitude, sine, cosine)


@inline
def displace(start: Epicentre, east: float, north: float) -> Epicentre:
    """The place whose chord from the start has the length and bearing of (east, north); NaN beyond the antipode."""
    east, north = east * (1 / RADIUS), north * (1 / RADIUS)
    chord2 = east * east + north * north
    if chord2 < (0.9 * SMALL * start.cosine) ** 2:
        # Nearly always. Series then take the place of the root, the arc tangent and the arc sine.
        shortening = 1 - chord2 * (1 / 8 + chord2 * (1 / 128 + chord2 * (1 / 1024)))
        outward, sideways, sine = _unit_vector(start, east * shortening, north * shortening, chord2)
        cosine = math.sqrt(outward * outward + sideways * sideways)
        turn, rise = small_atan(sideways / outward), small_asin(sine * start.cosine - cosine * start.sine)
    else:
        shortening = math.sqrt(1 - chord2 / 4)
        outward, sideways, sine = _unit_vector(start, east * shortening, north * shortening, chord2)
        cosine = math.sqrt(outward * outward + sideways * sideways)
        turn, rise = math.atan2(sideways, outward), math.atan2(sine, cosine) - start.latitude * RADIAN
    return Epicentre(start.longitude + turn * (1 / RADIAN), start.latitude + rise * (1 / RADIAN), sine, cosine)


@inline
def _unit_vector(start: Epicentre, east: float, north: float, chord2: float) -> tuple[float, float, float]:
    """Of a place that lies so far east and north in the tangent plane, with the start's meridian as the first axis."""
    along = 1 - chord2 / 2
    return start.cosine * along - start.sine * north, east, start.sine * along + start.cosine * north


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
