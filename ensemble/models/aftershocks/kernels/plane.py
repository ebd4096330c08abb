"""Densities of epicentres on the plane, and their mass in a disc."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, borrowing, inline, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS, displace, place_at
from ensemble.models.aftershocks.kernels.records import Constants, Parameters

SCATTERS = 0.25 * 2.0 ** np.arange(8)
"""Km. A scatter between two of these is a mixture of their kernels, so that sums over pairs can be tabulated."""
UNIFORM_EVENTS = 2.0
"""The uniform part of the background weighs as much as so many of its epicentres."""


def directions(count: int) -> Floats:
    """Unit vectors all round, shaped (2, count)."""
    angles = [2 * math.pi * (n + 0.5) / count for n in range(count)]
    return np.array([[math.cos(angle) for angle in angles], [math.sin(angle) for angle in angles]])


class Disc(NamedTuple):
    x: float
    y: float
    radius: float


class Ellipse(NamedTuple):
    """Places are the centre + u, where u has the density (2 / pi) det(S)^(-1/2) (1 + u' S^-1 u)^-3."""

    x: float
    y: float
    xx: float
    xy: float
    yy: float
    """Of the symmetric matrix S, in km^2."""


@kernel
def project(longitude: Floats, latitude: Floats, from_longitude: float, from_latitude: float) -> tuple[Floats, Floats]:
    """Km east and north, such that their length is the chord."""
    x, y = np.empty(len(longitude)), np.empty(len(longitude))
    from_sine, from_cosine = math.sin(from_latitude * RADIAN), math.cos(from_latitude * RADIAN)
    for n in range(len(longitude)):
        sine, cosine = math.sin(latitude[n] * RADIAN), math.cos(latitude[n] * RADIAN)
        turn = (longitude[n] - from_longitude) * RADIAN
        outward = cosine * math.cos(turn)
        scale = RADIUS * math.sqrt(2 / max(1e-12, 1 + from_sine * sine + from_cosine * outward))
        x[n] = scale * cosine * math.sin(turn)
        y[n] = scale * (from_cosine * sine - from_sine * outward)
    return x, y


@kernel
def unproject(x: Floats, y: Floats, from_longitude: float, from_latitude: float) -> tuple[Floats, Floats]:
    longitude, latitude = np.empty(len(x)), np.empty(len(x))
    centre = place_at(from_longitude, from_latitude)
    for n in range(len(x)):
        place = displace(centre, x[n], y[n])
        longitude[n], latitude[n] = place.longitude, place.latitude
    return longitude, latitude


@inline
def own_spread(magnitude: float, constants: Constants) -> float:
    """The km^2 that an event's size adds to the square of the scatter."""
    return constants.radius**2 * exp(2 * LN10 * constants.radius_slope * (magnitude - 6))


@inline
def scatter_mixture(scatter: float) -> tuple[int, float]:
    """The lower of the two SCATTERS that make it up, and the weight of the upper."""
    place = min(max(log(scatter / SCATTERS[0]) / math.log(2), 0.0), len(SCATTERS) - 1.0)
    lower = min(int(place), len(SCATTERS) - 2)
    return lower, place - lower


@inline
def point_density(squared_distance: float, spread: float) -> float:
    """Per km^2, round an event. Half of the mass lies within the root of `spread`."""
    return spread / (math.pi * (squared_distance + spread) ** 2)


@inline
def point_mass(x: float, y: float, spread: float, disc: Disc) -> float:
    """The integral of `point_density` over a disc."""
    inside = disc.radius**2 - (x - disc.x) ** 2 - (y - disc.y) ** 2 - spread
    return 0.5 + 0.5 * inside / math.sqrt(inside * inside + 4 * disc.radius**2 * spread)


@inline
def squared_error(magnitude: float, reference_magnitude: float, constants: Constants) -> float:
    """Of an event's location, against that of one at the reference magnitude."""
    return exp(-2 * LN10 * constants.error_slope * min(magnitude - reference_magnitude, 1.0))


@inline
def pair_spread(scatter: float, source_error: float, target_error: float, own: float) -> float:
    """The `spread` from an event to an aftershock. The errors are `squared_error`s."""
    return scatter * scatter * (source_error + target_error) / 2 + own


@inline
def rupture_of(parameters: Parameters) -> Ellipse:
    """The root of S is `size` times the exponential of a matrix without trace, so that stretching keeps the area."""
    east, northeast = parameters.stretch_east, parameters.stretch_northeast
    stretch = math.sqrt(east * east + northeast * northeast)
    shrunk = parameters.size * exp(-stretch)
    odd = shrunk * exprel(2 * stretch)  # size * sinh(stretch) / stretch
    even = shrunk + odd * stretch  # size * cosh(stretch)
    xx, xy, yy = even + odd * east, odd * northeast, even - odd * east
    # The epicentre lies somewhere on the rupture, and is itself mislocated.
    x = (xx + parameters.scatter / 2) * parameters.offset_east + xy * parameters.offset_north
    y = (yy + parameters.scatter / 2) * parameters.offset_north + xy * parameters.offset_east
    return Ellipse(x, y, xx * xx + xy * xy, xy * (xx + yy), yy * yy + xy * xy)


@inline
def blurred(rupture: Ellipse, blur: float) -> Ellipse:
    """Where direct aftershocks are located, if their errors add so many km^2."""
    return Ellipse(rupture.x, rupture.y, rupture.xx + blur, rupture.xy, rupture.yy + blur)


@inline
def extent(ellipse: Ellipse) -> float:
    """det(S)^(1/2), in km^2."""
    return math.sqrt(ellipse.xx * ellipse.yy - ellipse.xy * ellipse.xy)


@inline
def ellipse_density(x: float, y: float, ellipse: Ellipse) -> float:
    u, v, area = x - ellipse.x, y - ellipse.y, extent(ellipse)
    base = area * area + ellipse.yy * u * u - 2 * ellipse.xy * u * v + ellipse.xx * v * v
    return (2 / math.pi) * area**5 / (base * base * base)


@inline
def on_ellipse(u: float, v: float, ellipse: Ellipse) -> tuple[float, float]:
    """(u, v) times a root of S."""
    root = math.sqrt(ellipse.xx)
    return root * u, (ellipse.xy * u + extent(ellipse) * v) / root


@borrowing
def ellipse_mass(ellipse: Ellipse, disc: Disc, rays: Floats) -> float:
    """The integral of `ellipse_density` over a disc: exact along each of the `rays` from the centre."""
    x, y = ellipse.x - disc.x, ellipse.y - disc.y
    outside = x * x + y * y - disc.radius**2
    total = 0.0
    for ray in range(rays.shape[1]):
        dx, dy = on_ellipse(rays[0, ray], rays[1, ray], ellipse)
        length, towards = dx * dx + dy * dy, -(x * dx + y * dy)
        root = math.sqrt(max(0.0, towards * towards - length * outside))
        enters, leaves = max(0.0, towards - root), max(0.0, towards + root)
        square = length * length
        total += (square / (square + enters * enters)) ** 2 - (square / (square + leaves * leaves)) ** 2
    return total / rays.shape[1]
