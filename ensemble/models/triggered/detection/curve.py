"""The detection curve.

Completeness lies `delta_mc` above the threshold. An event that lies m below it is recorded with the probability
10^(-steepness b m). Magnitudes count from the lower edge of the threshold's bin.
"""

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats

SHARP = 1e9
"""The steepness where a catalog was cut."""
_PRIOR_EVENTS = 25.0  # with b = 1; they are worth its usual prior, 1 +- 0.2


def recorded_share(delta_mc: Floats, steepness: Floats | float, b_value: float) -> Floats:
    """Of all events from the threshold up."""
    e_folds = b_value * LN10 * np.maximum(delta_mc, 0.0)
    complete = exps(-e_folds)
    return complete + (complete - exps(-(steepness * e_folds).clip(max=700))) / (steepness - 1)


def log_miss(below: Floats, steepness: Floats | float, b_value: float) -> Floats:
    """Minus the log of the probability that an event so far below completeness is recorded."""
    return steepness * b_value * LN10 * below.clip(0)


def b_value_of(height: Floats) -> float:
    """From how far events lie above completeness (Aki, 1965)."""
    return (len(height) + _PRIOR_EVENTS) / (LN10 * float(height.sum()) + _PRIOR_EVENTS)
