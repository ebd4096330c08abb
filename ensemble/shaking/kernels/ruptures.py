"""An earthquake as a rectangle on the sphere, and the distance of a place from it."""

import math
from typing import NamedTuple

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import inline
from ensemble.kernels.sphere import RADIAN, RADIUS, wrap
from ensemble.kernels.trigonometry import sin_cos
from ensemble.shaking.kernels.float32x8 import Float32x8, absolute, add, excess, fma, multiply, splat, subtract

JOYNER_BOORE, CRUSTAL, INTERFACE, HYPOCENTRAL = range(4)
"""What a ground-motion model measures distance to: the trace of a vertical fault, that fault itself, a fault that dips
through the hypocentre, or the hypocentre."""
LEAST_EXTENDED_MAGNITUDE = 5.0

_LN10 = math.log(10)
_INTERFACE_TOP, _INTERFACE_BOTTOM = 5.0, 55.0  # km
Vector = tuple[float, float, float]


class RupturePlane(NamedTuple):
    """Lengths are in km."""

    epicentre: Vector
    along: Vector
    across: Vector
    """Unit vectors, level at the epicentre. The second points to the right of the strike."""
    middle: float
    """How far along the strike the middle lies from the epicentre."""
    half_length: float
    half_width: float
    """0 for a vertical fault, which counts as its upper edge."""
    top: float
    """The depth of that edge, or of a point, if it counts in distances."""
    dip_sine: float
    dip_cosine: float
    normal_offset: float
    dip_offset: float
    """Where a dipping fault's middle lies from the epicentre: at right angles to the fault, and down its dip."""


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
    angles: tuple[float, float],
    start: float,
) -> RupturePlane:
    """`angles` are the strike and the dip, in degrees from -90 to 90. Only an interface takes the dip.

    `start` is the share of the length that lies behind the epicentre.
    """
    length, width = size
    strike, dip = angles
    up, east, north = _local_axes(longitude, latitude)
    sine, cosine = sin_cos(strike * RADIAN)
    top = 0.0 if geometry == JOYNER_BOORE else max(0.0, depth - width / 2)
    half_width, dip_sine, dip_cosine, shift = 0.0, 0.0, 1.0, 0.0
    if geometry == INTERFACE and width > 0:
        top, half_width = 0.0, width / 2
        dip_sine, dip_cosine = sin_cos(dip * RADIAN)
        # It moves along its dip to keep within the depths at which plates stick, but still holds the hypocentre.
        rise = half_width * abs(dip_sine)
        if rise > 0:
            middle = max(min(depth, _INTERFACE_BOTTOM - rise), _INTERFACE_TOP + rise)
            shift = min(max(middle - depth, -rise), rise) / dip_sine
    return RupturePlane(
        (RADIUS * up[0], RADIUS * up[1], RADIUS * up[2]),
        _combined(sine, east, cosine, north),
        _combined(cosine, east, -sine, north),
        (0.5 - start) * length,
        length / 2,
        half_width,
        top,
        dip_sine,
        dip_cosine,
        depth * dip_cosine,
        depth * dip_sine + shift,
    )


@inline
def _dot(x: Float32x8, y: Float32x8, z: Float32x8, vector: Vector) -> Float32x8:
    return fma(x, splat(vector[0]), fma(y, splat(vector[1]), multiply(z, splat(vector[2]))))


@inline
def _series(x: Float32x8, linear: float, quadratic: float) -> Float32x8:
    return fma(x, fma(x, splat(quadratic), splat(linear)), splat(1.0))


@inline
def squared_distances(plane: RupturePlane, x: Float32x8, y: Float32x8, z: Float32x8) -> Float32x8:
    """To eight places on the surface, along great circles, to 0.1% up to 6,000 km. The square of `top` is left out."""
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
    # It vanishes nearby, and keeps the far side of the Earth, which projects onto the epicentre too, far away.
    remainder = excess(arc2, fma(along, along, multiply(across, across)))
    aside = fma(beyond_end, beyond_end, remainder)
    if plane.half_width == 0:
        return fma(across, across, aside)
    normal = add(multiply(across, splat(plane.dip_sine)), splat(plane.normal_offset))
    down_dip = subtract(multiply(across, splat(plane.dip_cosine)), splat(plane.dip_offset))
    beyond_side = excess(absolute(down_dip), splat(plane.half_width))
    return fma(normal, normal, fma(beyond_side, beyond_side, aside))
