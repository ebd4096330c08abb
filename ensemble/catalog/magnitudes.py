"""Magnitude grids."""

import numpy as np
from numpy.typing import NDArray


def round_magnitudes(magnitude: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """Round half up to multiples of `step`; a step of 0 means continuous magnitudes."""
    if step == 0:
        return magnitude
    # The small shift puts 3.45, which binary stores just below its decimal value, on the upper side.
    return np.round(np.floor(magnitude / step + 0.5 + 1e-7) * step, 9)


def detect_step(magnitude: NDArray[np.float64]) -> float:
    """The coarsest of 0.1, 0.01 and 0.001 that nearly all magnitudes are multiples of, or else 0."""
    known = magnitude[np.isfinite(magnitude)]
    for step in (0.1, 0.01, 0.001):
        if np.sum(np.abs(known - round_magnitudes(known, step)) > 1e-6) <= 0.02 * len(known):
            return step
    return 0.0
