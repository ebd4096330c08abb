"""The Gutenberg-Richter law of a forecast's own events, continued down to the smallest that are felt."""

import math
from bisect import bisect
from typing import NamedTuple, Self

import numpy as np

from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.equations import exp

SMALLEST_MAGNITUDE = 3.0
"""Smaller events count only if the forecast simulates them."""

_BIN = 0.5
_PRIOR_B, _PRIOR_DEVIATION = 1.0, 0.2
_B_VALUES = np.arange(300, 2501) / 1000


class MagnitudeLaw(NamedTuple):
    threshold: float
    """The smallest simulated magnitude."""
    step: float
    largest: float
    b_value: float

    @classmethod
    def fitted(cls, magnitudes: Floats, step: float, largest: float) -> Self:
        """A weak prior decides if they are few."""
        threshold = float(magnitudes.min())
        largest = max(largest, float(magnitudes.max()), threshold + _BIN)
        span, total = largest - threshold + step, float((magnitudes - threshold).sum())
        law = GutenbergRichter(threshold, step, span, len(magnitudes), total)

        def is_past_the_mode(b_value: float) -> bool:
            return law.log_likelihood(b_value)[1] < (b_value - _PRIOR_B) / _PRIOR_DEVIATION**2

        return cls(threshold, step, largest, float(_B_VALUES[bisect(_B_VALUES[:-1], False, key=is_past_the_mode)]))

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

    def sample(self, edges: Floats, bins: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A magnitude in each of these bins, and its weight for each simulated event."""
        width = np.diff(edges)[bins]
        magnitude = edges[bins] + width * rng.random(len(bins))
        return magnitude, width * self.density(magnitude)


def _edges(low: float, high: float) -> Floats:
    return np.linspace(low, high, math.ceil((high - low) / _BIN - 1e-9) + 1)
