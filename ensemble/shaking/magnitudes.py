"""The Gutenberg-Richter law of a forecast's own events, continued down to the smallest that are felt."""

import math
from typing import NamedTuple, Self

import numpy as np

from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.kernels.jit import Floats
from ensemble.shaking.equations import exp

SMALLEST_MAGNITUDE = 3.0
"""Smaller events count only if the forecast simulates them."""

_BIN = 0.5
_PRIOR_B, _PRIOR_DEVIATION = 1.0, 0.2
_B_VALUES = 0.3, 2.5


class MagnitudeLaw(NamedTuple):
    threshold: float
    """The smallest simulated magnitude."""
    step: float
    largest: float
    b_value: float

    @classmethod
    def fitted(cls, threshold: float, step: float, largest: float, count: int, total: float) -> Self:
        """To so many magnitudes with that sum. A weak prior decides if they are few."""
        from scipy.optimize import brentq

        largest = max(largest, threshold + _BIN)
        law = GutenbergRichter(threshold, step, largest - threshold + step, count, total - count * threshold)

        def slope(b_value: float) -> float:
            return law.log_likelihood(b_value)[1] - (b_value - _PRIOR_B) / _PRIOR_DEVIATION**2

        low, high = _B_VALUES
        b_value = low if slope(low) < 0 else high if slope(high) > 0 else brentq(slope, low, high)
        return cls(threshold, step, largest, round(b_value, 3))

    @property
    def smaller_bins(self) -> Floats:
        """The edges of bins of the magnitudes that are not simulated. There is one edge if all are."""
        top = self.threshold - self.step / 2
        return _edges(min(SMALLEST_MAGNITUDE, top), top)

    @property
    def all_bins(self) -> Floats:
        return _edges(self.smaller_bins[0], self.largest + self.step / 2)

    def density(self, magnitude: Floats) -> Floats:
        """Events in a unit of magnitude, for each simulated one."""
        beta = LN10 * self.b_value
        simulated = 1 - exp(-beta * (self.largest - self.threshold + self.step))
        return beta * exp(-beta * (magnitude - self.threshold + self.step / 2)) / simulated


def _edges(low: float, high: float) -> Floats:
    return np.linspace(low, high, math.ceil((high - low) / _BIN - 1e-9) + 1)
