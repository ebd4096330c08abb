"""Keeping the short-term term stable.

Nothing in equation (12) does. In a cell without events, a term that runs away downwards fits the data perfectly, so
the posterior has such modes, and chains stick in them. So each row of H is scaled until the sizes of its weights sum
to less than 1. That bounds every eigenvalue of H.

Weights are shaped (offset, cell), as `models.hierarchical.kernels.autoregression` takes them.
"""

import numpy as np

from ensemble.kernels.jit import Floats

KNEE = 0.9
"""A row whose sizes sum to no more is left as it is."""
_ROOM = 1 - KNEE
_EDGE = 0.995


def stabilised(weights: Floats) -> Floats:
    """A sum of KNEE + x becomes KNEE + x r / (x + r), with r = 1 - KNEE."""
    return weights * scale_of(weights)


def scale_of(weights: Floats) -> Floats:
    """The factor that `stabilised` gives each cell."""
    return _factors(_row_sums(weights))


def scale_behind(scaled: Floats) -> Floats:
    """The factor by which `stabilised` arrives at these weights. Any that it cannot reach are taken at its edge."""
    sums = _row_sums(scaled)
    excess = np.minimum(sums, _EDGE) - KNEE
    return sums / (KNEE + excess * _ROOM / (_ROOM - excess))


def gradient_before_stabilising(weights: Floats, d_stabilised: Floats) -> Floats:
    """The chain rule through `stabilised`."""
    sums = _row_sums(weights)
    factors = _factors(sums)
    root_of_derivative = _ROOM / (sums - KNEE + _ROOM)
    d_factors = (root_of_derivative * root_of_derivative - factors) / sums
    return factors * d_stabilised + np.sign(weights) * d_factors * (weights * d_stabilised).sum(axis=0)


def _row_sums(weights: Floats) -> Floats:
    return np.maximum(np.abs(weights).sum(axis=0), KNEE)


def _factors(sums: Floats) -> Floats:
    excess = sums - KNEE
    return (KNEE + excess * _ROOM / (excess + _ROOM)) / sums
