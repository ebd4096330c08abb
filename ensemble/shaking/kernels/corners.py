"""A rupture's rectangle by its corners, as other programs take it."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS
from ensemble.shaking.kernels.exceedance import ShakingEvents
from ensemble.shaking.kernels.ruptures import RupturePlane, dimensions, rupture_plane

POINT_SIZE = 0.1
"""Km along each side of the square that stands for a point. Coordinates in single precision still give its strike."""


@kernel
def rupture_corners(events: ShakingEvents, geometry: Ints, magnitude: Floats) -> tuple[Floats, Floats]:
    """The lengths and widths, shaped (2, event); and the longitudes, latitudes and depths, shaped (3, corner, event).

    The corners are top left, top right, bottom left and bottom right, for a fault that dips to the right of its strike.
    `magnitude` is the one that sizes each.
    """
    sizes, corners = np.empty((2, len(magnitude))), np.empty((3, 4, len(magnitude)))
    for n in range(len(magnitude)):
        length, width = sizes[0, n], sizes[1, n] = dimensions(geometry[n], magnitude[n])
        size, start = ((length, width), events.start[n]) if length else ((POINT_SIZE, POINT_SIZE), 0.5)
        depth, angles = events.depth[n], (events.strike[n], events.dip[n])
        plane = rupture_plane(geometry[n], events.longitude[n], events.latitude[n], depth, size, angles, start)
        side = -1.0 if plane.dip_sine < 0 else 1.0
        for corner in range(4):
            along = plane.middle + side * (2 * (corner % 2) - 1) * plane.half_length
            if plane.half_width:
                down_dip = plane.dip_offset - depth * plane.dip_sine + side * (2 * (corner // 2) - 1) * plane.half_width
                across, below = down_dip * plane.dip_cosine, max(0.0, depth + down_dip * plane.dip_sine)
            else:
                across, below = 0.0, plane.top + (corner // 2) * size[1]
            corners[0, corner, n], corners[1, corner, n] = _place(plane, along, across)
            corners[2, corner, n] = below
    return sizes, corners


@inline
def _place(plane: RupturePlane, along: float, across: float) -> tuple[float, float]:
    """The longitude and latitude of a point in the equidistant projection about the epicentre."""
    distance = math.hypot(along, across)
    upward, outward = math.cos(distance / RADIUS) / RADIUS, math.sin(distance / RADIUS) / max(distance, 1e-300)
    x = upward * plane.epicentre[0] + outward * (along * plane.along[0] + across * plane.across[0])
    y = upward * plane.epicentre[1] + outward * (along * plane.along[1] + across * plane.across[1])
    z = upward * plane.epicentre[2] + outward * (along * plane.along[2] + across * plane.across[2])
    return math.atan2(y, x) / RADIAN, math.atan2(z, math.hypot(x, y)) / RADIAN
