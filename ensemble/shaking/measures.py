"""The measures of shaking, and intensity from peak ground velocity (Worden et al., 2012)."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.shaking.equations import PGA, PGV

NUMERALS = "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"
INTENSITY_SCATTER = 0.63
INTENSITY_MAGNITUDES = 3.0, 7.3
"""The conversion's term for magnitude is held beyond these."""

_LARGER_COMPONENT = 1.1  # its PGV over that of the average component (Beyer and Bommer, 2006)


class ShakingMeasure(NamedTuple):
    long_name: str
    units: str
    levels: tuple[float, ...]
    """The default ones. Those of intensity are where V, VI and VII begin."""
    curve_levels: tuple[float, ...]
    """Of the hazard curve, from which the level with a 10% chance is interpolated."""
    limits: tuple[float, float]


MEASURES = {
    "mmi": ShakingMeasure(
        "Modified Mercalli intensity", "1", (4.5, 5.5, 6.5), (3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5, 10.5), (1, 12)
    ),
    "pga": ShakingMeasure(
        "peak ground acceleration", "g", (0.05, 0.1, 0.2), (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2), (1e-4, 10)
    ),
    "pgv": ShakingMeasure("peak ground velocity", "cm/s", (5, 10, 20), (1, 2, 5, 10, 20, 50, 100, 200), (0.01, 1000)),
    "sa": ShakingMeasure(
        "spectral acceleration", "g", (0.1, 0.2, 0.5), (0.003, 0.01, 0.03, 0.1, 0.2, 0.5, 1, 3), (1e-5, 20)
    ),
}


def start_of_numeral(numeral: str) -> float:
    """A ShakeMap rounds intensity, so VI begins at 5.5."""
    return NUMERALS.index(numeral) + 0.5


def motion_period(measure: str, period: float | None) -> float:
    """What is asked of a ground-motion model: a period in seconds, PGA or PGV."""
    if period is not None:
        return period
    return PGA if measure == "pga" else PGV


def mean_intensity(ln_pgv: Floats, magnitude: float) -> Floats:
    """From the PGV of the average horizontal component, in cm/s. For PGV the paper's term for distance is zero."""
    y = (ln_pgv + math.log(_LARGER_COMPONENT)) / math.log(10)
    least, largest = INTENSITY_MAGNITUDES
    return np.where(y <= 0.53, 3.78 + 1.47 * y, 2.89 + 3.16 * y) + 0.90 - 0.18 * min(max(magnitude, least), largest)
