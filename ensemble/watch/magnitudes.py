"""A watch compares a magnitude with its trigger as it shows it: to two decimals."""

import numpy as np
from numpy.typing import ArrayLike

from ensemble.catalog.magnitudes import round_magnitudes
from ensemble.io.values import Floats, Mask

STEP = 0.01


def reaches(magnitude: ArrayLike, trigger: float) -> Mask:
    return _as_shown(magnitude) >= trigger - 1e-9


def format_magnitude(magnitude: float) -> str:
    """Such as "6.45" and "7.0"."""
    return str(float(_as_shown(magnitude)))


def _as_shown(magnitude: ArrayLike) -> Floats:
    return round_magnitudes(np.asarray(magnitude, float), STEP)
