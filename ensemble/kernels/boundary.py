"""How much of a radial density falls inside a region.

If F(r^2) is the mass within distance r of the centre, the mass in the region is the integral of F around
the boundary, over the azimuth seen from the centre, divided by 2 pi. That holds for any polygon, with holes,
and for centres on or outside it. The integral is linear in F, so it is condensed once, for each centre, into
a few radii and weights that serve every smooth F: mass = sum(weight * F(radius2)).
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, Ints, inline, kernel, piece
from ensemble.kernels.sphere import RADIAN, RADIUS, is_inside, position, wrap
from ensemble.kernels.triggering_law import log_mass_beyond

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


class RegionShares(NamedTuple):
    """For each source, the share of its spatial density that is inside the region, and that share's derivatives."""

    share: Floats
    d_log_width2: Floats
    d_rho: Floats


@kernel
def region_shares(width2: Floats, rho: float, quadrature: BoundaryQuadrature) -> RegionShares:
    """A rho of 0 means the Gaussian density."""
    first, radius2, weight = quadrature
    share, d_log_width2, d_rho = np.empty(len(width2)), np.empty(len(width2)), np.empty(len(width2))
    if not len(weight):
        for j in range(len(width2)):
            share[j], d_log_width2[j], d_rho[j] = 1.0, 0.0, 0.0
        return RegionShares(share, d_log_width2, d_rho)
    # The mass beyond r is e^exponent. `d_exponent` holds r^2 / D, and then the exponent's derivative by log D.
    exponent, d_exponent, beyond = np.empty(len(weight)), np.empty(len(weight)), np.empty(len(weight))
    for j in range(len(width2)):
        inverse = 1 / width2[j]
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            d_exponent[n] = radius2[n] * inverse
    if rho:
        for node in range(len(weight)):
            closeness = 1 / (1 + d_exponent[node])
            exponent[node] = log_mass_beyond(closeness, rho)
            d_exponent[node] *= rho * closeness
    else:
        for node in range(len(weight)):
            exponent[node] = -d_exponent[node]
    for node in range(len(weight)):
        beyond[node] = weight[node] * exp(exponent[node])
    for j in range(len(width2)):
        mass = d_width = d_log_rho = 0.0
        for n in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            mass += weight[n] - beyond[n]
            d_width -= beyond[n] * d_exponent[n]
            d_log_rho -= beyond[n] * exponent[n]
        share[j] = mass
        d_log_width2[j] = d_width
        d_rho[j] = d_log_rho / rho if rho else 0.0
    return RegionShares(share, d_log_width2, d_rho)


@piece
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
