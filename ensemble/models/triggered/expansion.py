"""The Taylor series of what a sample of the pairs takes from the log-likelihood."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.triggering_law import LOG_K, TAPER_RATE, Coefficients, as_vector

_STEP = 3e-3  # of differences; long enough for single precision


class Series(NamedTuple):
    """In the coefficients, with k over mu in place of k. It levels off far away, where it could make a false mode."""

    centre: Floats
    gradient: Floats
    hessian: Floats
    longest_lag: float
    """That of the oldest sources that matter. The series is in log(1 + this * the change of the taper's rate)."""
    largest: float
    """The correction at which it levels off."""
    constant: float = 0.0

    @staticmethod
    def linear(coefficients: Coefficients, mu: float, gradient: Floats, longest_lag: float, largest: float) -> "Series":
        centre = as_vector(coefficients._replace(log_k=coefficients.log_k - math.log(mu)))
        return Series(centre, gradient, np.zeros((len(gradient), len(gradient))), float(longest_lag), largest)

    @property
    def stencil(self) -> Floats:
        """Coefficients, in rows: the centre, and one step from it in each."""
        steps = _STEP * np.eye(len(self.gradient), len(self.centre))
        steps[TAPER_RATE] /= 10 * max(self.longest_lag, 1.0)
        return np.vstack([self.centre, self.centre + steps])

    def of_second_order(self, gradients: Floats, by_taper_rate: float) -> "Series":
        """From a function's gradients at the stencil; and its exact derivative at the centre."""
        hessian = (gradients[1:] - gradients[0]) / np.diagonal(self.stencil[1:] - self.centre)[:, None]
        hessian[TAPER_RATE, TAPER_RATE] += by_taper_rate * self.longest_lag  # for its logarithmic scale
        return self._replace(hessian=np.ascontiguousarray(hessian + hessian.T) / 2)


@kernel
def series_at(series: Series, point: Floats, mu: float) -> tuple[float, Floats, float]:
    """At a vector of coefficients: the value, its gradient, and its derivative by mu."""
    size = len(series.gradient)
    shift, gradient = np.empty(size), np.empty(size)
    for n in range(size):
        shift[n] = point[n] - series.centre[n]
    shift[LOG_K] -= math.log(mu)
    stretch = 1 + shift[TAPER_RATE] * series.longest_lag
    shift[TAPER_RATE] = math.log(stretch) / series.longest_lag
    change = 0.0
    for n in range(size):
        quadratic = 0.0
        for other in range(size):
            quadratic += series.hessian[n, other] * shift[other]
        change += (series.gradient[n] + quadratic / 2) * shift[n]
        gradient[n] = series.gradient[n] + quadratic
    gradient[TAPER_RATE] /= stretch
    damping = 1 / math.sqrt(1 + (change / series.largest) ** 2)
    for n in range(size):
        gradient[n] *= damping * damping * damping  # the derivative of change * damping
    return series.constant + change * damping, gradient, -gradient[LOG_K] / mu
