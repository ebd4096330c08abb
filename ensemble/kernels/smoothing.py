"""Sums of radial densities, at points and over the cells of a grid."""

import math
from typing import Any

import numpy as np

from ensemble.kernels.jit import Floats, borrowing, inline, kernel
from ensemble.kernels.sphere import RADIAN, RADIUS, wrap
from ensemble.kernels.triggering_law import power_density
from ensemble.kernels.trigonometry import sin_cos

SMOOTHING_RHO = 0.5
"""The exponent of the density that smooths epicentres: it falls as r^-3."""

_single: Any = np.float32  # kernels that are written for floats take these too
_FAR = 8.0  # beyond this many cell sizes the midpoint rule is within 1%
_FLAT = 0.4  # the squared side over the squared distance, up to which Gauss's rule is enough
_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


@kernel
def smooth_at(points: Floats, centres: Floats, width2: Floats, weight: Floats) -> Floats:
    """The weighted sum of densities at (3, point) positions."""
    x, y, z = points[0], points[1], points[2]
    total = np.zeros(len(x))
    for j in range(len(weight)):
        cx, cy, cz, width = centres[0, j], centres[1, j], centres[2, j], width2[j]
        height = weight[j] * math.sqrt(width) / (2 * math.pi)
        for i in range(len(x)):
            softened2 = (x[i] - cx) ** 2 + (y[i] - cy) ** 2 + (z[i] - cz) ** 2 + width
            total[i] += height / (softened2 * math.sqrt(softened2))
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
    across, share = np.empty((3, columns)), np.empty(columns)
    # Each cell's middle and its two nodes of Gauss's rule, as shares of its side.
    nodes, size = (0.5, *_GAUSS), east[1] - east[0]
    cosines = np.empty((3, rows))
    for node in range(3):
        for row in range(rows):
            cosines[node, row] = math.cos((north[row] + nodes[node] * size) * RADIAN)
    pending = np.empty((200, 3))
    for j in range(len(sources)):
        lon, lat, width2, rho = sources[j, 0], sources[j, 1], sources[j, 2], sources[j, 3]
        cosine, single_width2, single_rho = math.cos(lat * RADIAN), _single(width2), _single(rho)
        for node in range(3):
            offset, own = nodes[node] * size - lon, across[node]
            for column in range(columns):
                own[column] = cosine * _chord2(east[column] + offset)
        for row in range(rows):
            along, cos_latitude, middles = _chord2(north[row] + size / 2 - lat), cosines[0, row], across[0]
            for column in range(columns):
                chord2 = _single(along + cos_latitude * middles[column])
                share[column] = side * side * cos_latitude * power_density(chord2, single_width2, single_rho)
            first, last = _columns_within((_FAR * side) ** 2 - width2 - along, cos_latitude, middles)
            for column in range(first, last):
                share[column] = 0.0
            for node in range(4 if first < last else 0):
                northward, own = 1 + node // 2, across[1 + node % 2]
                node_along, node_cosine = _chord2(north[row] + nodes[northward] * size - lat), cosines[northward, row]
                for column in range(np.uint64(first), np.uint64(last)):
                    chord2 = _single(node_along + node_cosine * own[column])
                    density = power_density(chord2, single_width2, single_rho)
                    share[column] += side * side / 4 * node_cosine * density
            for column in range(first, last):
                if side * side > _FLAT * (along + cos_latitude * middles[column] + width2):
                    pending[0, 0], pending[0, 1], pending[0, 2] = east[column] - lon, north[row], size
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
    return (2 * RADIUS * sin_cos(wrap(degrees, -180.0) * (RADIAN / 2))[0]) ** 2


@borrowing
def _columns_within(radius2: float, cos_latitude: float, across: Floats) -> tuple[int, int]:
    """The span of the columns whose squared distance along a row is less."""
    first, last = len(across), 0
    for column in range(len(across) if radius2 > 0 else 0):
        if cos_latitude * across[column] < radius2:
            first, last = min(first, column), column + 1
    return min(first, last), last


@borrowing
def _near_cell(pending: Floats, lat: float, cosine: float, width2: float, rho: float) -> float:
    """Quarter the square in pending[0] until the density is nearly flat on each piece, then use Gauss's rule."""
    total, depth = 0.0, 1
    while depth:
        depth -= 1
        west, south, size = pending[depth, 0], pending[depth, 1], pending[depth, 2]
        side, cos_latitude = size * RADIAN * RADIUS, sin_cos((south + size / 2) * RADIAN)[1]
        softened2 = _chord2(south + size / 2 - lat) + cosine * cos_latitude * _chord2(west + size / 2) + width2
        if side * side > _FLAT * softened2 and depth < len(pending) - 4:
            for quarter in range(4):
                pending[depth, 0] = west + quarter % 2 * size / 2
                pending[depth, 1] = south + quarter // 2 * size / 2
                pending[depth, 2] = size / 2
                depth += 1
            continue
        left, right = _chord2(west + _GAUSS[0] * size), _chord2(west + _GAUSS[1] * size)
        for node in _GAUSS:
            along, cos_latitude = _chord2(south + node * size - lat), sin_cos((south + node * size) * RADIAN)[1]
            for across in (left, right):
                density = power_density(along + cosine * cos_latitude * across, width2, rho)
                total += side * side / 4 * cos_latitude * density
    return total
