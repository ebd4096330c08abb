"""Sums of radial densities, at points and over the cells of a grid."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS
from ensemble.kernels.triggering_law import power_density

SMOOTHING_RHO = 0.5
"""The exponent of the density that smooths epicentres: it falls as r^-3."""

_FAR = 8.0  # beyond this many cell sizes the midpoint rule is within 1%
_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


@kernel
def smooth_at(points: Floats, centres: Floats, width2: Floats, weight: Floats, leave_out: Ints) -> Floats:
    """The weighted sum of densities at (3, point) positions. Centre j is dropped at the point leave_out[j]."""
    x, y, z = points[0], points[1], points[2]
    total = np.zeros(len(x))
    for j in range(len(weight)):
        cx, cy, cz, width = centres[0, j], centres[1, j], centres[2, j], width2[j]
        height = weight[j] * math.sqrt(width) / (2 * math.pi)
        own = leave_out[j]
        for i in range(len(x)):
            softened2 = (x[i] - cx) ** 2 + (y[i] - cy) ** 2 + (z[i] - cz) ** 2 + width
            term = height / (softened2 * math.sqrt(softened2))
            total[i] += 0.0 if i == own else term
    return total


@kernel
def spread_over_cells(sources: Floats, weight: Floats, east: Floats, north: Floats) -> Floats:
    """The mass that weighted densities put in each cell, shaped (layer, latitude, longitude).

    A row of `sources` is longitude, latitude, D and rho; `weight` is (source, layer); `east` and `north`
    are the edges of square cells.
    """
    rows, columns = len(north) - 1, len(east) - 1
    mass = np.zeros((weight.shape[1], rows, columns))
    side = (east[1] - east[0]) * RADIAN * RADIUS
    across, chord2, share = np.empty(columns), np.empty(columns), np.empty(columns)
    pending = np.empty((200, 3))
    for j in range(len(sources)):
        lon, lat, width2, rho = sources[j, 0], sources[j, 1], sources[j, 2], sources[j, 3]
        cosine = math.cos(lat * RADIAN)
        for column in range(columns):
            across[column] = cosine * _chord2((east[column] + east[column + 1]) / 2 - lon)
        for row in range(rows):
            middle = (north[row] + north[row + 1]) / 2
            along, cos_latitude = _chord2(middle - lat), math.cos(middle * RADIAN)
            for column in range(columns):
                chord2[column] = along + cos_latitude * across[column]
                share[column] = side * side * cos_latitude * power_density(chord2[column], width2, rho)
            if along < (_FAR * side) ** 2:
                for column in range(columns):
                    if chord2[column] + width2 < (_FAR * side) ** 2:
                        pending[0, 0], pending[0, 1] = east[column] - lon, north[row]
                        pending[0, 2] = east[1] - east[0]
                        share[column] = _near_cell(pending, lat, cosine, width2, rho)
            for layer in range(weight.shape[1]):
                height, line = weight[j, layer], mass[layer, row]
                for column in range(columns if height else 0):
                    line[column] += height * share[column]
    return mass


@kernel
def spread_gaussians(sources: Floats, weight: Floats, east: Floats, north: Floats) -> Floats:
    """As `spread_over_cells`, for Gaussian densities in plain degrees."""
    mass = np.zeros((weight.shape[1], len(north) - 1, len(east) - 1))
    for j in range(len(sources)):
        lon, lat, width = sources[j, 0], sources[j, 1], math.sqrt(sources[j, 2])
        for row in _cells_in_range(north, lat, width):
            across = math.erf((north[row + 1] - lat) / width) - math.erf((north[row] - lat) / width)
            for column in _cells_in_range(east, lon, width):
                along = math.erf((east[column + 1] - lon) / width) - math.erf((east[column] - lon) / width)
                for layer in range(weight.shape[1]):
                    mass[layer, row, column] += weight[j, layer] * across * along / 4
    return mass


@inline
def _cells_in_range(edges: Floats, centre: float, width: float) -> range:
    low, high = np.searchsorted(edges, centre - 6 * width), np.searchsorted(edges, centre + 6 * width)
    return range(max(int(low) - 1, 0), min(int(high), len(edges) - 1))


@inline
def _chord2(degrees: float) -> float:
    return (2 * RADIUS * math.sin(degrees * RADIAN / 2)) ** 2


@inline
def _near_cell(pending: Floats, lat: float, cosine: float, width2: float, rho: float) -> float:
    """Quarter the square in pending[0] until the density is nearly flat on each piece, then use Gauss's rule."""
    total, depth = 0.0, 1
    while depth:
        depth -= 1
        west, south, size = pending[depth, 0], pending[depth, 1], pending[depth, 2]
        side, cos_latitude = size * RADIAN * RADIUS, math.cos((south + size / 2) * RADIAN)
        softened2 = _chord2(south + size / 2 - lat) + cosine * cos_latitude * _chord2(west + size / 2) + width2
        if side * side > 0.4 * softened2 and depth < len(pending) - 4:
            for quarter in range(4):
                pending[depth, 0] = west + quarter % 2 * size / 2
                pending[depth, 1] = south + quarter // 2 * size / 2
                pending[depth, 2] = size / 2
                depth += 1
            continue
        left, right = _chord2(west + _GAUSS[0] * size), _chord2(west + _GAUSS[1] * size)
        for node in _GAUSS:
            along, cos_latitude = _chord2(south + node * size - lat), math.cos((south + node * size) * RADIAN)
            for across in (left, right):
                density = power_density(along + cosine * cos_latitude * across, width2, rho)
                total += side * side / 4 * cos_latitude * density
    return total
