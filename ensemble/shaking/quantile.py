"""The level of shaking that has a 10% chance."""

import math

import numpy as np

from ensemble.kernels.arrays import exps, logs, normal_quantiles
from ensemble.kernels.jit import Floats
from ensemble.shaking.roulette import TARGET

_CERTAIN = 1 - 1e-6


def level_at_target(measure: str, ladder: Floats, probability: Floats, error: Floats) -> tuple[Floats, Floats]:
    """From the probabilities of the ladder, shaped (horizon, level, point): the level, and its standard error.

    Probits are interpolated in intensity or in ln motion, which is exact for one lognormal event. The level is NaN
    below the ladder, and stops at its top.
    """
    scale = ladder if measure == "mmi" else logs(ladder)
    reached = probability >= TARGET
    # From the top, because a level far below the one that is sought is not computed.
    rung = np.minimum(len(ladder) - 1 - np.argmax(reached[:, ::-1], axis=1), len(ladder) - 2)

    def at(values: Floats, rungs: np.ndarray) -> Floats:
        return np.take_along_axis(values, rungs[:, None], axis=1).ravel()

    low, high = (normal_quantiles(np.minimum(at(probability, each), _CERTAIN)) for each in (rung, rung + 1))
    target = normal_quantiles(np.array([TARGET]))[0]
    fall = np.maximum(low - high, 1e-9)
    share = ((low - target) / fall).clip(0, 1)
    step = np.diff(scale)[rung.ravel()]
    level = scale[rung.ravel()] + share * step

    def probit_error(probit: Floats, rungs: np.ndarray) -> Floats:
        return at(error, rungs) * math.sqrt(2 * math.pi) * exps(0.5 * probit * probit)

    level_error = ((1 - share) * probit_error(low, rung) + share * probit_error(high, rung + 1)) * step / fall
    level_error[reached[:, -1].ravel()] = np.nan
    if measure != "mmi":
        level = exps(level)
        level_error *= level
    found = reached.any(axis=1)
    return np.where(found, level.reshape(found.shape), np.nan), np.where(
        found, level_error.reshape(found.shape), np.nan
    )
