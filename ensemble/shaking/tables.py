"""The tables that the kernel reads, for one model, some values of Vs30 and eight levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.kernels.response import intensity_response, lognormal_response
from ensemble.kernels.shaking import NODES_PER_BOUND, MotionTable, Singles
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.ground_motion import GroundMotionModel
from ensemble.shaking.measures import CONVERSIONS
from ensemble.shaking.tabulation import cached_table, coarse_table, fine_table, keep_table

_MEAN_STEP, _DEVIATION_STEP = 0.0125, 0.004
_MEANS = -20 + _MEAN_STEP * np.arange(2321)
"""Of ln motion: from where no level can be exceeded to where all are."""
_NEGLIGIBLE = 1e-25  # smaller probabilities are 0, so that no slow subnormal numbers arise
_MARGIN = 0.01  # nodes that a position keeps from the ends of its axis, against rounding


class TabulatedModel(NamedTuple):
    model: GroundMotionModel
    coarse: Floats
    """Tables of `coarse_table`, by depth and Vs30."""


def tabulate(model: GroundMotionModel, soils: Sequence[float], cluster: Cluster) -> TabulatedModel:
    """`soils` are values of Vs30. What this host has not kept is computed on the cluster."""
    tables = {(vs30, depth): cached_table(model, vs30, depth) for depth in model.depths for vs30 in soils}
    if missing := [(model, *key) for key, table in tables.items() if table is None]:
        made = cluster.map(coarse_table, missing, "Tabulating ground motion")
        for (_, vs30, depth), table in zip(missing, made, strict=True):
            keep_table(model, vs30, depth, table)
            tables[vs30, depth] = table
    return TabulatedModel(model, np.array([[tables[vs30, depth] for vs30 in soils] for depth in model.depths]))


def motion_table(tabulated: TabulatedModel, measure: str, levels: Floats) -> MotionTable:
    model, coarse = tabulated
    motion = model.motion_for(measure)
    chosen = coarse[..., ("pga", "pgv").index(motion), :]
    fine = np.array([[fine_table(model, table) for table in tables] for tables in chosen])
    means, deviations = fine[..., 0], fine[..., 1]
    first, last = math.floor(deviations.min() / _DEVIATION_STEP) - 1, math.ceil(deviations.max() / _DEVIATION_STEP) + 1
    positions = np.empty(fine.shape, np.float32)
    positions[..., 0] = ((means - _MEANS[0]) / _MEAN_STEP).clip(_MARGIN, len(_MEANS) - 1 - _MARGIN)
    positions[..., 1] = deviations / _DEVIATION_STEP - first
    response = _response(measure, motion, np.arange(first, last + 1) * _DEVIATION_STEP, levels)
    return MotionTable(
        positions,
        response,
        _bound(positions, response),
        model.geometry,
        float(model.largest_magnitude),
        float(model.depths[0]),
        float(model.depths[-1]),
    )


def _response(measure: str, motion: str, deviations: Floats, levels: Floats) -> Singles:
    if measure == "mmi":
        conversion = CONVERSIONS[motion]
        response = intensity_response(_MEAN_STEP, conversion.intensity(_MEANS), conversion.scatter, deviations, levels)
    else:
        response = lognormal_response(_MEANS, deviations, np.array([math.log(each) for each in levels]))
    response[response < _NEGLIGIBLE] = 0
    response[..., :2] = 0  # all weaker motion is held here
    return np.ascontiguousarray(response.clip(0, 1).swapaxes(1, 2), np.float32)


def _bound(positions: Singles, response: Singles) -> Singles:
    """For any depth and Vs30, between each magnitude and the next, from every few distances outward."""
    most = positions.max(axis=(0, 1))
    most = np.maximum(most[:-1], most[1:])
    most = np.maximum(most[:, :-1], most[:, 1:])
    most = np.maximum.reduceat(most, np.arange(0, most.shape[1], NODES_PER_BOUND), axis=1)
    mean, deviation = np.moveaxis(np.ceil(most).astype(np.int64), -1, 0)
    local = np.maximum.accumulate(response, axis=0)[deviation, mean] * np.float32(1.001)
    return np.ascontiguousarray(np.maximum.accumulate(local[:, ::-1], axis=1)[:, ::-1])
