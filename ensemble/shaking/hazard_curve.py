"""The level of shaking that has a 10% chance, from a hazard curve."""

import math

import numpy as np

from ensemble.kernels.arrays import exps, logs, normal_quantiles
from ensemble.kernels.jit import Floats

TARGET = 0.1
"""The probability whose level is mapped."""
_CERTAIN = 1 - 1e-6


def level_at_target(measure: str, levels: Floats, probability: Floats, error: Floats) -> tuple[Floats, Floats]:
    """From the probabilities of these levels, shaped (horizon, level, point): the level, and its standard error.

    Probits are interpolated in intensity or in ln motion, which is exact for one lognormal event. The level is NaN
    below the lowest, and stops at the highest.
    """
    scale = levels if measure == "mmi" else logs(levels)
    reached = probability >= TARGET
    # From the top, because a level far below the one that is sought is not computed.
    below = np.minimum(len(levels) - 1 - np.argmax(reached[:, ::-1], axis=1), len(levels) - 2)

    def at(values: Floats, index: np.ndarray) -> Floats:
        return np.take_along_axis(values, index[:, None], axis=1).ravel()

    low, high = (normal_quantiles(np.minimum(at(probability, each), _CERTAIN)) for each in (below, below + 1))
    target = normal_quantiles(np.array([TARGET]))[0]
    fall = np.maximum(low - high, 1e-9)
    share = ((low - target) / fall).clip(0, 1)
    step = np.diff(scale)[below.ravel()]
    level = scale[below.ravel()] + share * step

    def probit_error(probit: Floats, index: np.ndarray) -> Floats:
        return at(error, index) * math.sqrt(2 * math.pi) * exps(0.5 * probit * probit)

    level_error = ((1 - share) * probit_error(low, below) + share * probit_error(high, below + 1)) * step / fall
    level_error[reached[:, -1].ravel()] = np.nan
    if measure != "mmi":
        level = exps(level)
        level_error *= level
    found = reached.any(axis=1)
    level, level_error = (np.where(found, each.reshape(found.shape), np.nan) for each in (level, level_error))
    return level, level_error
