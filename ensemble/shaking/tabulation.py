"""A ground-motion model as a fine table, from some 1,300 calls of pygmm that are kept on disk.

The calls are at the nodes of piecewise polynomials, whose pieces end where the models have their corners.
"""

import hashlib
import math
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np

from ensemble.kernels.jit import Floats, cache_root
from ensemble.kernels.shaking import MAGNITUDE_STEP, NODES_PER_OCTAVE, OCTAVES, SOFTENING
from ensemble.shaking import ground_motion
from ensemble.shaking.ground_motion import GroundMotionModel
from ensemble.store.checkpoints import pack, unpack

_MAGNITUDE_CORNERS = (0, 2, 3, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8, 8.5, 9.5)
_DISTANCE_CORNERS = (0, 1, 2, 5, 10, 20, 40, 70, 140, 270, 450, 1000, 2500, 7000, 24000)
_MAGNITUDE_DEGREE, _DISTANCE_DEGREE = 2, 3
_DECIMALS = 5  # the last bits of NumPy's functions, which pygmm uses, depend on the processor
_PADDING = 4  # nodes that the kernel may read past the last

DISTANCES = np.sqrt(
    [
        math.ldexp(SOFTENING * (1 + node % NODES_PER_OCTAVE / NODES_PER_OCTAVE), node // NODES_PER_OCTAVE) - SOFTENING
        for node in range(OCTAVES * NODES_PER_OCTAVE + _PADDING)
    ]
)
"""Km, of the fine table."""


def fine_table(model: GroundMotionModel, coarse: Floats) -> Floats:
    """From one motion of `coarse_table`: the mean and the deviation of ln motion, shaped (magnitude, distance, 2)."""
    magnitudes = np.arange(round(model.largest_magnitude / MAGNITUDE_STEP) + 1, dtype=float) * MAGNITUDE_STEP
    fine = _resampled(coarse, _magnitude_nodes(model), _MAGNITUDE_DEGREE, magnitudes)
    fine = _resampled(fine.swapaxes(0, 1), _distance_nodes(model), _DISTANCE_DEGREE, _log_scale(DISTANCES.tolist()))
    # Far beyond their range, some equations turn upward again.
    beyond = model.furthest <= DISTANCES
    fine[beyond, :, 0] = np.minimum.accumulate(fine[beyond, :, 0], axis=0)
    return fine.swapaxes(0, 1)


def cached_table(model: GroundMotionModel, vs30: float, depth: float) -> Floats | None:
    """What `coarse_table` gave on this host before."""
    with suppress(OSError):
        return (unpack(_file(model, vs30, depth).read_bytes()) or {}).get("table")
    return None


def coarse_table(model: GroundMotionModel, vs30: float, depth: float) -> Floats:
    distances = [round(math.expm1(each), 9) for each in _distance_nodes(model).tolist()]
    values = ground_motion.evaluate(model, vs30, depth, _magnitude_nodes(model).tolist(), distances)
    return np.round(values, _DECIMALS)


def keep_table(model: GroundMotionModel, vs30: float, depth: float, table: Floats) -> None:
    """If there is a folder to keep it in."""
    file = _file(model, vs30, depth)
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, suffix=".part", delete=False) as partial:
            partial.write(pack({"table": table}))
        os.replace(partial.name, file)


def _file(model: GroundMotionModel, vs30: float, depth: float) -> Path:
    """Its name changes with pygmm, and with the code that calls it."""
    key = hashlib.sha256(repr((version("pygmm"), model, float(vs30), float(depth))).encode())
    for source in (__file__, ground_motion.__file__):
        key.update(Path(source).read_bytes())
    return cache_root() / "ground-motion" / f"{model.name}-{key.hexdigest()[:16]}.npz"


def _log_scale(distances: Sequence[float]) -> Floats:
    return np.array([math.log1p(each) for each in distances])


def _magnitude_nodes(model: GroundMotionModel) -> Floats:
    corners = sorted({*_MAGNITUDE_CORNERS, *model.magnitude_corners})
    return _nodes([each for each in corners if each <= model.largest_magnitude], _MAGNITUDE_DEGREE)


def _distance_nodes(model: GroundMotionModel) -> Floats:
    corners = sorted({*_DISTANCE_CORNERS, *model.distance_corners})
    return _nodes(_log_scale(corners).tolist(), _DISTANCE_DEGREE)


def _nodes(corners: Sequence[float], degree: int) -> Floats:
    inner = [low + (high - low) * step / degree for low, high in pairwise(corners) for step in range(degree)]
    return np.array([*inner, corners[-1]])


def _resampled(values: Floats, nodes: Floats, degree: int, wanted: Floats) -> Floats:
    """Along the first of three axes, by Lagrange's polynomial in each piece."""
    first = degree * np.searchsorted(nodes[degree:-1:degree], wanted, side="right")
    result = np.zeros((len(wanted), *values.shape[1:]))
    for own in range(degree + 1):
        weight = np.ones(len(wanted))
        for other in range(degree + 1):
            if other != own:
                weight *= (wanted - nodes[first + other]) / (nodes[first + own] - nodes[first + other])
        result += weight[:, None, None] * values[first + own]
    return result
