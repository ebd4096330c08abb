"""How much of a radial density falls inside a region.

If F(r^2) is the mass within distance r of the centre, the mass in the region is the integral of F around
the boundary, over the azimuth seen from the centre, divided by 2 pi. That holds for any polygon, with holes,
and for centres on or outside it. The integral is linear in F, so it is condensed once, for each centre, into
a few radii and weights that serve every smooth F: mass = sum(weight * F(radius2)).
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS, is_inside, position, wrap

_GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))
_NEAREST = 1e-4  # km; F is taken as 0 within this distance
_STRIDE = 0.5  # a step along the boundary, as a share of the distance from the centre


class BoundaryQuadrature(NamedTuple):
    """Centre j has the nodes first[j]:first[j + 1] of `radius2` and `weight`."""

    first: Ints
    radius2: Floats
    weight: Floats


NO_BOUNDARY = BoundaryQuadrature(np.empty(0, np.int64), np.empty(0), np.empty(0))
"""All the mass is inside."""


@kernel
def boundary_quadrature(
    longitude: Floats, latitude: Floats, edges: Floats, west: float, density: float
) -> BoundaryQuadrature:
    """F is interpolated in log r^2 on Chebyshev nodes, `density` of them per unit of that logarithm."""
    first = np.zeros(len(longitude) + 1, np.int64)
    radius2, weight = [0.0][:0], [0.0][:0]
    for j in range(len(longitude)):
        logs, turns = _boundary_points(longitude[j], latitude[j], edges)
        if is_inside(edges, wrap(longitude[j] + 180, west), -latitude[j]):
            logs.append(math.log(4 * RADIUS**2))
            turns.append(1.0)
        _add_nodes(logs, turns, density, radius2, weight)
        first[j + 1] = len(weight)
    return BoundaryQuadrature(first, np.array(radius2), np.array(weight))


@kernel
def merged_quadrature(
    quadrature: BoundaryQuadrature, members: Ints, first_member: Ints, factor: Floats, stretch: Floats, density: float
) -> BoundaryQuadrature:
    """One rule for the sum of the masses of each group g of centres, members[first_member[g]:first_member[g + 1]].

    A centre's weights are multiplied by its `factor`, and its squared radii by its `stretch`.
    """
    first = np.zeros(len(first_member), np.int64)
    radius2, weight = [0.0][:0], [0.0][:0]
    for g in range(len(first_member) - 1):
        logs, turns = [0.0][:0], [0.0][:0]
        for j in members[first_member[g] : first_member[g + 1]]:
            for node in range(quadrature.first[j], quadrature.first[j + 1]):
                logs.append(math.log(quadrature.radius2[node] * stretch[j]))
                turns.append(quadrature.weight[node] * factor[j])
        _add_nodes(logs, turns, density, radius2, weight)
        first[g + 1] = len(weight)
    return BoundaryQuadrature(first, np.array(radius2), np.array(weight))


@kernel
def _add_nodes(
    logs: list[float], turns: list[float], density: float, radius2: list[float], weight: list[float]
) -> None:
    """Append the few nodes that stand for many weighted values of log r^2."""
    low, high = min(logs), max(logs)
    middle, half = (high + low) / 2, (high - low) / 2 + 1e-9
    count = 4 + int(2 * half * density)
    moments = np.zeros(count)
    for n in range(len(logs)):
        x = (logs[n] - middle) / half
        before, term = turns[n] * x, turns[n]
        for degree in range(count):
            moments[degree] += term
            before, term = term, 2 * x * term - before
    for node in range(count):
        x = math.cos(math.pi * (node + 0.5) / count)
        before, term, total = x, 1.0, -moments[0] / 2
        for degree in range(count):
            total += moments[degree] * term
            before, term = term, 2 * x * term - before
        radius2.append(math.exp(middle + half * x))
        weight.append(2 * total / count)


@inline
def _boundary_points(longitude: float, latitude: float, edges: Floats) -> tuple[list[float], list[float]]:
    """Quadrature points around the boundary: log r^2 and the signed share of a full turn that each spans."""
    sine, cosine = math.sin(latitude * RADIAN), math.cos(latitude * RADIAN)
    logs, turns = [0.0][:0], [0.0][:0]
    for e in range(len(edges)):
        lon, lat = edges[e, 0] - longitude, edges[e, 1]
        d_lon, d_lat = edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
        length = RADIUS * RADIAN * math.hypot(d_lon, d_lat)
        done = 0.0
        while done < 1.0:
            x, y, z = position(lon + done * d_lon, lat + done * d_lat)
            # The azimuth turns fast near the centre and near its antipode: both are close to this axis.
            off_axis = max(math.hypot(y, z * cosine - x * sine), _NEAREST)
            step = min(1.0 - done, _STRIDE * off_axis / length)
            for node, share in _GAUSS:
                at = done + node * step
                x, y, z = position(lon + at * d_lon, lat + at * d_lat)
                ring = math.hypot(x, y)
                dx = (-y * d_lon - z * x / ring * d_lat) * RADIAN
                dy = (x * d_lon - z * y / ring * d_lat) * RADIAN
                north, d_north = z * cosine - x * sine, ring * d_lat * RADIAN * cosine - dx * sine
                chord2 = (x - RADIUS * cosine) ** 2 + y * y + (z - RADIUS * sine) ** 2
                if y * y + north * north > _NEAREST**2:
                    logs.append(math.log(chord2))
                    turn = (y * d_north - north * dy) / (y * y + north * north)
                    turns.append(turn * share * step / (2 * math.pi))
            done += step
    return logs, turns
