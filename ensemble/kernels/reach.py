"""How far an earthquake's aftershocks reach, and whether that is as far as a region."""

import math

import numpy as np

from ensemble.kernels.jit import Bools, Floats, borrowing, jitable, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS, is_inside, wrap


@jitable
def aftershock_radius(magnitude: float) -> float:
    """In km: twice the rupture length of Wells and Coppersmith (1994), or 15."""
    return max(15.0, 2 * 10 ** (0.59 * magnitude - 2.44))


@borrowing
def reaches_boundary(edges: Floats, longitude: float, latitude: float, magnitude: float) -> bool:
    """Whether an edge of `sphere.is_inside` lies within the aftershock radius. The Earth is flat that near."""
    radius, cosine = aftershock_radius(magnitude) / (RADIUS * RADIAN), math.cos(latitude * RADIAN)
    for e in range(len(edges)):
        along_x, along_y = (edges[e, 2] - edges[e, 0]) * cosine, edges[e, 3] - edges[e, 1]
        x = wrap(longitude - (edges[e, 0] + edges[e, 2]) / 2, -180.0) * cosine
        y = latitude - (edges[e, 1] + edges[e, 3]) / 2
        nearest = min(max((x * along_x + y * along_y) / (along_x * along_x + along_y * along_y), -0.5), 0.5)
        if (x - nearest * along_x) ** 2 + (y - nearest * along_y) ** 2 < radius * radius:
            return True
    return False


@kernel
def reach_region(edges: Floats, west: float, longitude: Floats, latitude: Floats, magnitude: Floats) -> Bools:
    """Which earthquakes lie in the region, or within their aftershock radius of it."""
    reach = np.empty(len(longitude), np.bool_)
    for n in range(len(reach)):
        is_in = is_inside(edges, wrap(longitude[n], west), latitude[n])
        reach[n] = is_in or reaches_boundary(edges, longitude[n], latitude[n], magnitude[n])
    return reach
