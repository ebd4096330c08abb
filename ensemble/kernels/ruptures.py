"""An earthquake as a rectangle on the sphere, and the distance of a place from it."""

import math
from typing import NamedTuple

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, inline, kernel
from ensemble.kernels.octets import Octet, absolute, excess, fma, multiply, splat, subtract
from ensemble.kernels.sphere import RADIAN, RADIUS, wrap
from ensemble.kernels.trigonometry import sin_cos

JOYNER_BOORE, CRUSTAL, INTERFACE, HYPOCENTRAL = range(4)
"""What a ground-motion model measures distance to: the trace of a vertical fault, that fault itself, a level fault at
the depth of the hypocentre, or the hypocentre."""
LEAST_EXTENDED_MAGNITUDE = 5.0

_LN10 = math.log(10)
Vector = tuple[float, float, float]


class RupturePlane(NamedTuple):
    """Lengths are in km."""

    epicentre: Vector
    along: Vector
    across: Vector
    """Unit vectors, level at the epicentre."""
    middle: float
    """How far along the strike the middle lies from the epicentre."""
    half_length: float
    half_width: float
    """Of the projection on the surface."""
    top: float
    """The depth that counts in distances."""


@inline
def dimensions(geometry: int, magnitude: float) -> tuple[float, float]:
    """Median length and width: of Strasser et al. (2010) on an interface, else of Wells and Coppersmith (1994)."""
    if geometry == HYPOCENTRAL or magnitude < LEAST_EXTENDED_MAGNITUDE:
        return 0.0, 0.0
    if geometry == INTERFACE:
        return exp(_LN10 * (0.585 * magnitude - 2.477)), exp(_LN10 * (0.351 * magnitude - 0.882))
    return exp(_LN10 * (0.59 * magnitude - 2.44)), exp(_LN10 * (0.32 * magnitude - 1.01))


@inline
def _local_axes(longitude: float, latitude: float) -> tuple[Vector, Vector, Vector]:
    """Unit vectors up, east and north."""
    half_sine, half_cosine = sin_cos(wrap(longitude, -180.0) * (RADIAN / 2))
    sine, cosine = 2 * half_sine * half_cosine, half_cosine * half_cosine - half_sine * half_sine
    height, ring = sin_cos(latitude * RADIAN)
    return (ring * cosine, ring * sine, height), (-sine, cosine, 0.0), (-height * cosine, -height * sine, ring)


@inline
def _combined(a: float, first: Vector, b: float, second: Vector) -> Vector:
    return a * first[0] + b * second[0], a * first[1] + b * second[1], a * first[2] + b * second[2]


@inline
def rupture_plane(
    geometry: int,
    longitude: float,
    latitude: float,
    depth: float,
    size: tuple[float, float],
    strike: float,
    start: float,
) -> RupturePlane:
    """`strike` is in degrees from -90 to 90, and `start` is the share of the length that lies behind the epicentre."""
    length, width = size
    up, east, north = _local_axes(longitude, latitude)
    sine, cosine = sin_cos(strike * RADIAN)
    top = max(0.0, depth - width / 2) if geometry == CRUSTAL else depth
    return RupturePlane(
        (RADIUS * up[0], RADIUS * up[1], RADIUS * up[2]),
        _combined(sine, east, cosine, north),
        _combined(cosine, east, -sine, north),
        (0.5 - start) * length,
        length / 2,
        width / 2 if geometry == INTERFACE else 0.0,
        0.0 if geometry == JOYNER_BOORE else top,
    )


@inline
def _dot(x: Octet, y: Octet, z: Octet, vector: Vector) -> Octet:
    return fma(x, splat(vector[0]), fma(y, splat(vector[1]), multiply(z, splat(vector[2]))))


@inline
def _series(x: Octet, linear: float, quadratic: float) -> Octet:
    return fma(x, fma(x, splat(quadratic), splat(linear)), splat(1.0))


@inline
def squared_surface_distances(plane: RupturePlane, x: Octet, y: Octet, z: Octet) -> Octet:
    """From the rupture's projection to eight places on the surface, along great circles; to 0.1% up to 6,000 km."""
    x = subtract(x, splat(plane.epicentre[0]))
    y = subtract(y, splat(plane.epicentre[1]))
    z = subtract(z, splat(plane.epicentre[2]))
    chord2 = fma(x, x, fma(y, y, multiply(z, z)))
    relative2 = multiply(chord2, splat(1 / RADIUS**2))
    arc2 = multiply(chord2, _series(relative2, 1 / 12, 1 / 90))
    if plane.half_length == 0:
        return arc2
    stretch = _series(relative2, 1 / 6, 1 / 30)  # from the tangent plane to the equidistant projection
    along = multiply(stretch, _dot(x, y, z, plane.along))
    across = multiply(stretch, _dot(x, y, z, plane.across))
    beyond_end = excess(absolute(subtract(along, splat(plane.middle))), splat(plane.half_length))
    beyond_side = excess(absolute(across), splat(plane.half_width))
    # It vanishes nearby, and keeps the far side of the Earth, which projects onto the epicentre too, far away.
    remainder = excess(arc2, fma(along, along, multiply(across, across)))
    return fma(beyond_end, beyond_end, fma(beyond_side, beyond_side, remainder))


@kernel
def count_distant(longitude: Floats, latitude: Floats, places: Floats, chord: float) -> int:
    """The epicentres that are further than `chord` km from any one of the places, shaped (place, 3)."""
    least_product = RADIUS - chord * chord / (2 * RADIUS)
    count = 0
    for event in range(len(longitude)):
        up, _, _ = _local_axes(longitude[event], latitude[event])
        for n in range(len(places)):
            if up[0] * places[n, 0] + up[1] * places[n, 1] + up[2] * places[n, 2] < least_product:
                count += 1
                break
    return count
