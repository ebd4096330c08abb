"""The density of an event's true date, where it is neither Gaussian nor uniform."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.region import Floats

DENSITY = "date_density"
"""In `Catalog.extra`, which holds one value for each event: its `DateDensity`, as text."""


class DateDensity(NamedTuple):
    """Linear between ascending knots, and 0 outside them. An exact date has a single knot."""

    knots: Floats
    """The true date less the stated one."""
    heights: Floats
    """On any scale."""

    @classmethod
    def triangular(cls, earliest: float, latest: float) -> Self:
        """With its peak at the stated date, which may be one of the ends."""
        knots = np.unique([earliest, 0.0, latest])
        return cls(knots, (knots == 0).astype(float))

    @classmethod
    def from_text(cls, text: str) -> Self:
        knots, heights = np.array([pair.split(":") for pair in text.split()], float).T
        return cls(knots, heights)

    def to_text(self) -> str:
        return " ".join(f"{x!r}:{y!r}" for x, y in zip(self.knots.tolist(), self.heights.tolist(), strict=True))

    @property
    def area(self) -> float:
        return float((np.diff(self.knots) * (self.heights[:-1] + self.heights[1:])).sum() / 2)

    @property
    def mean(self) -> float:
        if len(self.knots) == 1:
            return float(self.knots[0])
        left, right = self.knots[:-1], self.knots[1:]
        moments = (right - left) * (self.heights[:-1] * (2 * left + right) + self.heights[1:] * (left + 2 * right)) / 6
        return float(moments.sum() / self.area)


def as_rows(densities: Sequence[DateDensity]) -> tuple[Floats, Floats]:
    """Knots, and heights of area 1, shaped (event, knot). Short rows repeat their last knot."""
    width = max(len(each.knots) for each in densities)
    knots = [np.pad(each.knots, (0, width - len(each.knots)), "edge") for each in densities]
    heights = [np.pad(each.heights / (each.area or 1.0), (0, width - len(each.knots)), "edge") for each in densities]
    return np.array(knots), np.array(heights)
