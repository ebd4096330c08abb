"""The measures of shaking, and intensity from ground motion (Worden et al., 2012)."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats

GRAVITY = 980.665  # cm/s^2


class ShakingMeasure(NamedTuple):
    long_name: str
    units: str
    levels: tuple[float, ...]
    """The default ones: about intensities V, VI and VII."""
    ladder: tuple[float, ...]
    """The levels between which the one with a 10% chance is interpolated."""
    limits: tuple[float, float]


MEASURES = {
    "mmi": ShakingMeasure("Modified Mercalli intensity", "1", (5, 6, 7), (3, 4, 5, 6, 7, 8, 9, 10), (1, 12)),
    "pga": ShakingMeasure(
        "peak ground acceleration", "g", (0.05, 0.1, 0.2), (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2), (1e-4, 10)
    ),
    "pgv": ShakingMeasure("peak ground velocity", "cm/s", (5, 10, 20), (1, 2, 5, 10, 20, 50, 100, 200), (0.01, 1000)),
}


class IntensityConversion(NamedTuple):
    """Two lines in log10 of the motion in cm/s or cm/s^2, each as intercept and slope."""

    unit: float
    weak: tuple[float, float]
    knee: float
    strong: tuple[float, float]
    scatter: float

    def intensity(self, log_motion: Floats) -> Floats:
        """The mean, for ln of the motion in cm/s or g."""
        y = (log_motion + math.log(self.unit)) / math.log(10)
        return np.where(y <= self.knee, self.weak[0] + self.weak[1] * y, self.strong[0] + self.strong[1] * y)


CONVERSIONS = {
    "pga": IntensityConversion(GRAVITY, (1.78, 1.55), 1.57, (-1.60, 3.70), 0.66),
    "pgv": IntensityConversion(1.0, (3.78, 1.47), 0.53, (2.89, 3.16), 0.63),
}
