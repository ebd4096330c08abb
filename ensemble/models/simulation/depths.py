"""The depths of simulated events."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, borrowing, jitable

SHALLOW, DEEPEST = 35.0, 300.0
"""Km, between which productivity changes with depth."""
OFFSET = 20.0
"""Depths scatter in proportion to themselves plus so many km."""


class DepthLaw(NamedTuple):
    """By default events have no depth."""

    layers: Floats = np.empty(0)
    """The edges of equally likely layers, in km, for an event whose origin has no depth."""
    top: float = 0.0
    bottom: float = 0.0
    scatter: float = 0.0
    """The scale of a Laplace step in log(depth + OFFSET), from a parent or a smoothed epicentre.

    With 0, an aftershock scatters as much in depth as in plain degrees, and may be lost above or below the layers.
    """
    effect: int = -1
    """Which of the coefficients' effects is that of `depth_covariate`, if any is."""


@jitable
def depth_covariate(depth: float) -> float:
    """0 for a shallow event, and for one without a depth."""
    return math.log(min(depth, DEEPEST) / SHALLOW) if depth > SHALLOW else 0.0


@borrowing
def draw_near(law: DepthLaw, origin: float, rng: np.random.Generator) -> float:
    """Near the depth of a parent or an epicentre, which may be NaN. Steps are reflected at the top and the bottom."""
    level = rng.random()
    if math.isnan(origin) or not law.scatter:
        layer = np.uint64(level * (len(law.layers) - 1))
        top, bottom = law.layers[layer], law.layers[layer + np.uint64(1)]
        return top + (level * (len(law.layers) - 1) - layer) * (bottom - top)
    step = law.scatter * log(max(1 - abs(2 * level - 1), 1e-300))
    depth = (origin + OFFSET) * exp(step if level < 0.5 else -step) - OFFSET
    depth = max(depth, 2 * law.top - depth)
    return max(min(depth, 2 * law.bottom - depth), law.top)
