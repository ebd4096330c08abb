"""The Taylor series of what a sample takes from a sum, found from both at a few points."""

import math
from typing import NamedTuple, Self

import numpy as np

from ensemble.kernels.coefficients import GRADIENT_SIZE, TAPER_RATE
from ensemble.kernels.jit import Floats
from ensemble.models.triggered.kernels.aggregated import Series, series_at

LEAST_LIMIT = 10.0
"""On a correction to a log-likelihood."""
_STEP = 3e-3  # of differences; long enough for single precision


class Evaluated(NamedTuple):
    """A function at the points of a stencil."""

    values: Floats
    gradients: Floats

    @classmethod
    def of(cls, results: list[tuple[float, Floats]]) -> Self:
        values, gradients = zip(*results, strict=True)
        return cls(np.array(values), np.array(gradients))

    def plus(self, other: "Evaluated") -> "Evaluated":
        return Evaluated(self.values + other.values, self.gradients + other.gradients)


class Stencil(NamedTuple):
    points: Floats
    """Coefficients, in rows: the centre, one step from it in each coefficient, and then the probes."""
    longest_lag: float

    @classmethod
    def around(cls, centre: Floats, longest_lag: float, probes: Floats | None = None) -> Self:
        """Probes are points at the edge of the posterior, where a series is tested."""
        steps = _STEP * np.eye(GRADIENT_SIZE, len(centre))
        steps[TAPER_RATE] /= 10 * max(longest_lag, 1.0)
        points = np.vstack([centre, centre + steps])
        return cls(points if probes is None else np.vstack([points, probes]), longest_lag)

    @property
    def probes(self) -> Floats:
        return self.points[1 + GRADIENT_SIZE :]

    def linear(self, value: float = 0.0, gradient: Floats | None = None) -> Series:
        gradient = np.zeros(GRADIENT_SIZE) if gradient is None else gradient
        hessian = np.zeros((GRADIENT_SIZE, GRADIENT_SIZE))
        return Series(self.points[0], float(value), gradient, hessian, float(self.longest_lag), math.inf)

    def evaluate(self, series: Series) -> Evaluated:
        return Evaluated.of([series_at(series, point, 0.0)[:2] for point in self.points])

    def difference(self, whole: Evaluated, sample: Evaluated) -> Series:
        """Of second order. Its limit is high enough to change it by under 0.005 at the probes."""
        gradients = whole.gradients - sample.gradients
        steps = np.diagonal(self.points[1 : 1 + GRADIENT_SIZE] - self.points[0])
        hessian = (gradients[1 : 1 + GRADIENT_SIZE] - gradients[0]) / steps[:, None]
        hessian[TAPER_RATE, TAPER_RATE] += gradients[0, TAPER_RATE] * self.longest_lag  # for its logarithmic scale
        series = self.linear(whole.values[0] - sample.values[0], gradients[0])
        series = series._replace(hessian=np.ascontiguousarray(hessian + hessian.T) / 2)
        change = max(1.0, float(np.abs(self.evaluate(series).values - series.value).max()))
        return series._replace(largest=LEAST_LIMIT * change * math.sqrt(change))

    def error(self, whole: Evaluated, sample: Evaluated, series: Series) -> float:
        """The largest that the series leaves."""
        return float(np.abs(whole.values - sample.values - self.evaluate(series).values).max())
