"""The tables that the kernel reads, for one model, some soils and eight levels."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.equations import ln
from ensemble.shaking.ground_motion import GroundMotionModel, Interval
from ensemble.shaking.kernels.exceedance import MAGNITUDE_STEP, NODES_PER_BOUND, MotionTable, Singles
from ensemble.shaking.kernels.response import intensity_response, lognormal_response
from ensemble.shaking.measures import INTENSITY_MAGNITUDES, INTENSITY_SCATTER, mean_intensity
from ensemble.shaking.tabulation import fine_table

_LAYER_MAGNITUDES = np.linspace(*INTENSITY_MAGNITUDES, 18)
"""Intensity depends on the magnitude as well as on the motion, so its response has a layer for each of these."""
_NEGLIGIBLE = 1e-25  # smaller probabilities are 0, so that no slow subnormal numbers arise
_RISING_WITH_DEVIATION = 0.4  # any smaller probability does
_MARGIN = 0.01  # nodes that a position keeps from the ends of its axis, against rounding


class _Axes(NamedTuple):
    """Of a response. The means of ln motion run from where no level can be exceeded to where all are."""

    least_mean: float
    mean_step: float
    means: int
    deviation_step: float


_MOTION_AXES = _Axes(-20.0, 0.0125, 2321, 0.004)
_INTENSITY_AXES = _Axes(-12.0, 0.025, 821, 0.0125)  # the conversion's scatter makes it smoother


def motion_table(
    model: GroundMotionModel, coarse: Floats, measure: str, levels: Floats, magnitudes: Interval
) -> MotionTable:
    """`coarse` is from `tabulate`. An event beyond the `magnitudes` counts as the nearest of them."""
    least, largest = (min(max(each, 0.0), model.largest_magnitude) for each in magnitudes)
    last_row = min(math.floor(largest / MAGNITUDE_STEP) + 1, round(model.largest_magnitude / MAGNITUDE_STEP))
    rows = np.arange(min(math.floor(least / MAGNITUDE_STEP), last_row - 1), last_row + 1, dtype=float) * MAGNITUDE_STEP
    positions = np.array([[fine_table(model, table, rows) for table in tables] for tables in coarse], np.float32)

    axes = _INTENSITY_AXES if measure == "mmi" else _MOTION_AXES
    means, deviations = positions[..., 0], positions[..., 1]
    means[:] = ((means - axes.least_mean) / axes.mean_step).clip(_MARGIN, axes.means - 1 - _MARGIN)
    deviations /= axes.deviation_step
    first, last = math.floor(deviations.min() - _MARGIN), math.ceil(deviations.max() + _MARGIN)
    deviations -= first
    mean_nodes = axes.least_mean + axes.mean_step * np.arange(axes.means)
    deviation_nodes = axes.deviation_step * np.arange(first, last + 1.0)

    if measure == "mmi":
        layer = np.interp(rows, _LAYER_MAGNITUDES, np.arange(len(_LAYER_MAGNITUDES)))
        in_layers = _LAYER_MAGNITUDES[math.floor(layer[0]) : math.ceil(layer[-1]) + 1].tolist()
        layer -= math.floor(layer[0])
        intensities = (mean_intensity(mean_nodes, each) for each in in_layers)
        layers = [
            intensity_response(axes.mean_step, each, INTENSITY_SCATTER, deviation_nodes, levels) for each in intensities
        ]
    else:
        layer, layers = np.zeros(len(rows)), [lognormal_response(mean_nodes, deviation_nodes, ln(levels))]
    response = np.array([_for_the_kernel(each) for each in layers])
    bound = _bound(positions, response, layer[:-1].astype(np.int64))
    depths = model.depths[0], model.depths[-1]
    return MotionTable(positions, response, layer, bound, model.geometry, float(rows[0]), float(rows[-1]), *depths)


def _for_the_kernel(response: Floats) -> Singles:
    response[response < _NEGLIGIBLE] = 0
    response[..., :2] = 0  # all weaker motion is held here
    return np.ascontiguousarray(response.clip(0, 1).swapaxes(1, 2), np.float32)


def _bound(positions: Singles, response: Singles, layer: Ints) -> Singles:
    """For any depth, from each soil on, between each magnitude and the next, from every few distances outward.

    `layer` is the first that each magnitude reads. The later ones give lower probabilities.
    """
    most = positions.max(axis=0)
    starts = np.arange(0, most.shape[2] - 1, NODES_PER_BOUND)
    ends = np.minimum(starts + NODES_PER_BOUND, most.shape[2] - 1)
    most = reduce(np.maximum, (most.take(np.minimum(starts + n, ends), axis=2) for n in range(NODES_PER_BOUND + 1)))
    most = np.maximum(most[:, :-1], most[:, 1:])
    most = np.maximum.accumulate(most[::-1], axis=0)[::-1]
    mean, deviation = np.moveaxis(np.ceil(most).astype(np.int64), -1, 0)
    corner = np.ravel_multi_index((layer[:, None], deviation, mean), response.shape[:3])
    local = response.reshape(-1, response.shape[3]).take(corner, axis=0) * np.float32(1.001)
    local[local > _RISING_WITH_DEVIATION] = 1
    for column in range(local.shape[2] - 2, -1, -1):
        np.maximum(local[:, :, column], local[:, :, column + 1], out=local[:, :, column])
    return local
