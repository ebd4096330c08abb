"""A region laid over a grid, so that only places near its boundary need be tested against its edges."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.jit import Floats, borrowing, kernel
from ensemble.kernels.sphere import is_inside

_SIDE = 128  # cells
_OUTSIDE, _INSIDE, _BOUNDARY = 0, 1, 2
_MARGIN = 1e-6  # of a cell, for rounding


class RegionRaster(NamedTuple):
    """Without edges there is no space."""

    edges: Floats = np.empty((0, 4))
    state: NDArray[np.int8] = np.empty((0, 0), np.int8)
    """Shaped (row, column), over the box around the edges."""
    west: float = 0.0
    south: float = 0.0
    columns_per_degree: float = 0.0
    rows_per_degree: float = 0.0

    @staticmethod
    def of(edges: Floats) -> "RegionRaster":
        """From the edges of `sphere.is_inside`."""
        west, south = edges[:, :2].min(axis=0).tolist()
        east, north = edges[:, :2].max(axis=0).tolist()
        state = np.zeros((_SIDE, _SIDE), np.int8)
        raster = RegionRaster(edges, state, west, south, _SIDE / (east - west), _SIDE / (north - south))
        _paint(raster)
        return raster


@borrowing
def contains(raster: RegionRaster, longitude: float, latitude: float) -> bool:
    """As `sphere.is_inside`."""
    column = (longitude - raster.west) * raster.columns_per_degree
    row = (latitude - raster.south) * raster.rows_per_degree
    if not (column >= 0) & (column < _SIDE) & (row >= 0) & (row < _SIDE):
        return False
    state = raster.state[np.uint64(row), np.uint64(column)]
    if state == _BOUNDARY:
        return is_inside(raster.edges, longitude, latitude)
    return state == _INSIDE


@borrowing
def _cell(coordinate: float) -> int:
    return min(max(int(coordinate), 0), _SIDE - 1)


@kernel
def _paint(raster: RegionRaster) -> None:
    edges, state = raster.edges, raster.state
    for e in range(len(edges)):
        x = (edges[e, 0] - raster.west) * raster.columns_per_degree
        y = (edges[e, 1] - raster.south) * raster.rows_per_degree
        across = (edges[e, 2] - edges[e, 0]) * raster.columns_per_degree
        up = (edges[e, 3] - edges[e, 1]) * raster.rows_per_degree
        # The edge is cut into pieces no longer than a cell, and the box around each piece is marked.
        pieces = 1 + math.floor(max(abs(across), abs(up)))
        half_width, half_height = abs(across) / (2 * pieces) + _MARGIN, abs(up) / (2 * pieces) + _MARGIN
        for piece in range(pieces):
            share = (piece + 0.5) / pieces
            middle_x, middle_y = x + share * across, y + share * up
            for row in range(_cell(middle_y - half_height), _cell(middle_y + half_height) + 1):
                for column in range(_cell(middle_x - half_width), _cell(middle_x + half_width) + 1):
                    state[row, column] = _BOUNDARY
    for row in range(_SIDE):
        latitude = raster.south + (row + 0.5) / raster.rows_per_degree
        for column in range(_SIDE):
            if state[row, column] == _BOUNDARY:
                continue
            if column and state[row, column - 1] != _BOUNDARY:
                state[row, column] = state[row, column - 1]
            else:
                longitude = raster.west + (column + 0.5) / raster.columns_per_degree
                state[row, column] = _INSIDE if is_inside(edges, longitude, latitude) else _OUTSIDE
