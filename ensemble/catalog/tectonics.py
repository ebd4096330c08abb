"""The kind of an earthquake, by Slab2 and the regions of the USGS's STREC."""

import math
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ensemble.bundled import DATA
from ensemble.catalog.region import KM_PER_DEGREE, Floats

Setting = Literal["active", "stable", "subduction", "volcanic"]
Indices = NDArray[np.int64]

KINDS = "crust", "interface", "slab", "stable"
CRUST, INTERFACE, SLAB, STABLE = range(len(KINDS))
INTRASLAB_DEPTH = 50.0
"""Km. Below it, every event is taken to lie within a slab."""
DEEPEST_INTERFACE = 55.0
"""Km. Where the slab's top is deeper, the plates slide without earthquakes."""

_ABOVE_INTERFACE, _BELOW_INTERFACE = 15.0, 10.0  # km, for the errors of a depth and of the slab's
_DEEPEST_THRUST = 45.0  # km; few hypocentres on an interface are deeper, and flat slabs lie just below
_DEEPEST_CRUST = 40.0  # km, above a slab
_CELLS_PER_DEGREE = 10
_SLOPE_NODES = 3  # on each side of a place


def event_kinds(longitude: Floats, latitude: Floats, depth: Floats) -> Indices:
    """Indices of KINDS, for hypocentres in degrees and km."""
    top = _slab_depths()[_slab_nodes(longitude, latitude)].astype(float)
    above_slab = top > 0
    coupled = above_slab & (top <= DEEPEST_INTERFACE)
    under_interface = np.minimum(top + _BELOW_INTERFACE, _DEEPEST_THRUST)
    slab_begins = np.where(coupled, under_interface, np.where(above_slab, _DEEPEST_CRUST, np.inf))
    names, _ = _settings()
    kinds = np.where(_setting_codes(longitude, latitude) == names.index("stable"), STABLE, CRUST)
    kinds[coupled & (depth >= top - _ABOVE_INTERFACE)] = INTERFACE
    kinds[depth > np.minimum(slab_begins, INTRASLAB_DEPTH)] = SLAB
    return kinds


def slab_orientation(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """The strike of the slab's top, from -90° to 90°; and its dip, positive to the right of that strike."""
    shape = _slab_depths().shape
    nodes, node_of = np.unique(np.ravel_multi_index(_slab_nodes(longitude, latitude), shape), return_inverse=True)
    angles = np.array([_orientation(*divmod(node, shape[1])) for node in nodes.tolist()]).reshape(-1, 2)
    return angles[node_of, 0], angles[node_of, 1]


@cache
def _orientation(row: int, column: int) -> tuple[float, float]:
    """From the mean step between neighbouring nodes around it, since the depths are whole km."""
    depths = _slab_depths()
    around = np.arange(-_SLOPE_NODES, _SLOPE_NODES + 1)
    patch = depths.take(row + around, axis=0, mode="clip").take(column + around, axis=1, mode="wrap")
    patch = np.where(patch > 0, patch, np.nan)
    steps = [each[np.isfinite(each)] for each in (np.diff(patch, axis=0), np.diff(patch, axis=1))]
    north, east = (each.sum() / max(1, len(each)) * _CELLS_PER_DEGREE / KM_PER_DEGREE for each in steps)
    east /= math.cos(math.radians(row / _CELLS_PER_DEGREE - 90))
    side = -1 if east < 0 else 1
    strike = math.degrees(math.atan2(-side * north, abs(east)))
    return round(strike, 3), round(side * math.degrees(math.atan(math.hypot(east, north))), 3)


def _setting_codes(longitude: Floats, latitude: Floats) -> NDArray[np.uint8]:
    _, cells = _settings()
    rows, columns = cells.shape
    row = np.minimum(np.floor((latitude + 90) * _CELLS_PER_DEGREE).astype(np.int64), rows - 1)
    return cells[row, np.floor((longitude + 180) * _CELLS_PER_DEGREE).astype(np.int64) % columns]


def _slab_nodes(longitude: Floats, latitude: Floats) -> tuple[Indices, Indices]:
    row = np.rint((latitude + 90) * _CELLS_PER_DEGREE).astype(np.int64)
    return row, np.rint((longitude + 180) * _CELLS_PER_DEGREE).astype(np.int64) % _slab_depths().shape[1]


@cache
def _settings() -> tuple[list[Setting], NDArray[np.uint8]]:
    with np.load(DATA / "tectonic-settings.npz") as file:
        return file["names"].tolist(), file["cells"]


@cache
def _slab_depths() -> NDArray[np.uint8]:
    """Of its top, in km; 0 where there is none."""
    with np.load(DATA / "slab2-depth-0.1deg.npz") as file:
        return file["depth"]
