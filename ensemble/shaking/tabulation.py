"""A ground-motion model as a fine table, from its values at the nodes of piecewise polynomials.

The pieces end where the models have their corners. What needs pygmm, some 1,300 calls a table, is kept on disk.
"""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, cache_root
from ensemble.runtime.cluster import Cluster
from ensemble.shaking import ground_motion
from ensemble.shaking.equations import Scenarios, ln
from ensemble.shaking.ground_motion import GroundMotionModel
from ensemble.shaking.kernels.exceedance import NODES_PER_OCTAVE, OCTAVES, SOFTENING
from ensemble.shaking.receivers import Soil
from ensemble.store.checkpoints import pack, unpack
from ensemble.store.place import Place
from ensemble.threads import using_threads

_MAGNITUDE_CORNERS = (0, 2, 3, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8, 8.5, 9.5)
_DISTANCE_CORNERS = (0, 1, 2, 5, 10, 20, 40, 70, 140, 270, 450, 1000, 2500, 7000, 24000)
_MAGNITUDE_DEGREE, _DISTANCE_DEGREE = 2, 3
_DECIMALS = 5  # the last bits of NumPy's functions, which pygmm uses, depend on the processor
_PADDING = 4  # nodes that the kernel may read past the last
_SPREAD_VS30 = 150.0, 225.0, 350.0, 500.0, 760.0, 1100.0, 1500.0
"""For an uncertain Vs30, ln motion is interpolated between these in ln Vs30, and held beyond them."""
_NORMAL_NODES = np.array([-2.85697001, -1.35562618, 0.0, 1.35562618, 2.85697001])
_NORMAL_WEIGHTS = np.array([0.01125741, 0.22207592, 0.53333334, 0.22207592, 0.01125741])
"""Of Gauss and Hermite."""

DISTANCES = np.sqrt(
    [
        math.ldexp(SOFTENING * (1 + node % NODES_PER_OCTAVE / NODES_PER_OCTAVE), node // NODES_PER_OCTAVE) - SOFTENING
        for node in range(OCTAVES * NODES_PER_OCTAVE + _PADDING)
    ]
)
"""Km, of the fine table."""


class TableKey(NamedTuple):
    model: GroundMotionModel
    period: float
    vs30: float
    depth: float


def tabulate(model: GroundMotionModel, period: float, soils: Sequence[Soil], cluster: Cluster) -> Floats:
    """Tables of `coarse_table`, by depth and soil."""
    values = sorted({vs30 for soil in soils for vs30 in (_SPREAD_VS30 if soil.scatter else [soil.vs30])})
    keys = [TableKey(model, period, vs30, depth) for depth in model.depths for vs30 in values]
    if model.equations:
        tables = list(map(coarse_table, keys))
    else:
        with using_threads(1):  # pyGMM is plain Python
            tables = list(cluster.map(cached_table, [(key,) for key in keys], "Tabulating ground motion"))
    by_depth = np.reshape(tables, (len(model.depths), len(values), *tables[0].shape))
    by_vs30 = dict(zip(values, by_depth.swapaxes(0, 1), strict=True))
    return np.stack([_on_soil(soil, by_vs30) for soil in soils], axis=1)


def fine_table(model: GroundMotionModel, coarse: Floats, magnitudes: Floats) -> Floats:
    """From a `coarse_table`, and of its shape, at these magnitudes and at DISTANCES."""
    fine = _resampled(coarse, _magnitude_nodes(model), _MAGNITUDE_DEGREE, magnitudes)
    fine = np.ascontiguousarray(fine.swapaxes(0, 1), np.float32)
    fine = _resampled(fine, _distance_nodes(model), _DISTANCE_DEGREE, ln(1 + DISTANCES))
    # Far beyond their range, some equations turn upward again.
    beyond = int(np.searchsorted(DISTANCES, model.furthest))
    fine[beyond:, :, 0] = np.minimum.accumulate(fine[beyond:, :, 0], axis=0)
    return fine.swapaxes(0, 1)


@lru_cache(maxsize=512)
def coarse_table(key: TableKey) -> Floats:
    """The mean and the deviation of ln motion, shaped (magnitude, distance, 2)."""
    model, period, vs30, depth = key
    distances = np.array([round(math.expm1(each), 9) for each in _distance_nodes(model).tolist()])
    scenarios = Scenarios(_magnitude_nodes(model)[:, None], distances, np.array(vs30), depth)
    law = ground_motion.evaluate(model, period, scenarios)
    return np.round(np.stack(np.broadcast_arrays(*law), axis=-1), _DECIMALS)


def _on_soil(soil: Soil, by_vs30: dict[float, Floats]) -> Floats:
    """With scatter, the mean and the deviation of ln motion over the lognormal Vs30."""
    if not soil.scatter:
        return by_vs30[soil.vs30]
    nodes = np.interp(ln(soil.vs30) + soil.scatter * _NORMAL_NODES, ln(_SPREAD_VS30), range(len(_SPREAD_VS30)))
    mean = square = np.zeros(())
    for node, weight in zip(nodes.tolist(), _NORMAL_WEIGHTS, strict=True):
        below = min(int(node), len(_SPREAD_VS30) - 2)
        low, high = by_vs30[_SPREAD_VS30[below]], by_vs30[_SPREAD_VS30[below + 1]]
        table = low + (node - below) * (high - low)
        mean = mean + weight * table[..., 0]
        square = square + weight * (table[..., 0] ** 2 + table[..., 1] ** 2)
    return np.stack([mean, np.sqrt(square - mean * mean)], axis=-1)


def cached_table(key: TableKey) -> Floats:
    """`coarse_table`, kept on this host's disk if it can be. The file's name changes with pygmm and with our code."""
    sources = [Path(each).read_bytes() for each in (__file__, ground_motion.__file__)]
    digest = hashlib.sha256(repr((version("pygmm"), key, sources)).encode()).hexdigest()
    folder, name = Place(cache_root() / "ground-motion"), f"{key.model.name}-{digest[:16]}.npz"
    with suppress(OSError):
        if saved := unpack(folder.get(name)):
            return saved["table"]
    table = coarse_table(key)
    with suppress(OSError):
        folder.put(name, pack({"table": table}))
    return table


def _magnitude_nodes(model: GroundMotionModel) -> Floats:
    corners = sorted({*_MAGNITUDE_CORNERS, *model.magnitude_corners})
    return _nodes([each for each in corners if each <= model.largest_magnitude], _MAGNITUDE_DEGREE)


def _distance_nodes(model: GroundMotionModel) -> Floats:
    corners = sorted({*_DISTANCE_CORNERS, *model.distance_corners})
    return _nodes(ln(1 + np.array(corners)).tolist(), _DISTANCE_DEGREE)


def _nodes(corners: Sequence[float], degree: int) -> Floats:
    inner = [low + (high - low) * step / degree for low, high in pairwise(corners) for step in range(degree)]
    return np.array([*inner, corners[-1]])


def _resampled(values: Floats, nodes: Floats, degree: int, wanted: Floats) -> Floats:
    """Along the first of three axes, by Lagrange's polynomial in each piece."""
    first = degree * np.searchsorted(nodes[degree:-1:degree], wanted, side="right")
    result = np.zeros((len(wanted), *values.shape[1:]), values.dtype)
    for own in range(degree + 1):
        weight = np.ones(len(wanted))
        for other in range(degree + 1):
            if other != own:
                weight *= (wanted - nodes[first + other]) / (nodes[first + own] - nodes[first + other])
        result += weight.astype(values.dtype)[:, None, None] * values[first + own]
    return result
