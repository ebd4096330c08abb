"""Tables of the probability that a level is exceeded, given the mean and the deviation of ln motion."""

import math

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, inline, kernel
from ensemble.kernels.normal import tail

_REACH = 8.0  # standard deviations
_STRIDE = 4  # means between the nodes of the quadrature


@inline
def _upper_tail(z: float) -> float:
    beyond = tail(z)
    return beyond if z > 0 else 1 - beyond


@kernel
def lognormal_response(means: Floats, deviations: Floats, log_levels: Floats) -> Floats:
    """Shaped (deviation, level, mean)."""
    response = np.empty((len(deviations), len(log_levels), len(means)))
    for row in range(len(deviations)):
        for level in range(len(log_levels)):
            for n in range(len(means)):
                response[row, level, n] = _upper_tail((log_levels[level] - means[n]) / deviations[row])
    return response


@kernel
def intensity_response(step: float, intensity: Floats, scatter: float, deviations: Floats, levels: Floats) -> Floats:
    """The same for an intensity that is normal about `intensity`, given at means `step` apart and held beyond them.

    The integral over the motion is by the trapezoid rule.
    """
    count = len(intensity)
    margin = _STRIDE * math.ceil(_REACH * deviations.max() / (_STRIDE * step))
    response = np.zeros((len(deviations), len(levels), count))
    given_motion = np.empty(count + 2 * margin)
    for level in range(len(levels)):
        for n in range(len(given_motion)):
            given_motion[n] = _upper_tail((levels[level] - intensity[min(max(n - margin, 0), count - 1)]) / scatter)
        for row in range(len(deviations)):
            integral = response[row, level]
            for shift in range(0, 2 * margin + 1, _STRIDE):
                z = (shift - margin) * step / deviations[row]
                if abs(z) > _REACH:
                    continue
                weight = exp(-0.5 * z * z) * _STRIDE * step / (deviations[row] * math.sqrt(2 * math.pi))
                shifted = given_motion[shift : shift + count]
                for n in range(count):
                    integral[n] += weight * shifted[n]
    return response
