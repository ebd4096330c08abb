"""An earlier fit's draws, shifted onto a posterior that a few new events have hardly changed.

Shifted draws keep the density that they were sampled from. So they are draws of the new posterior if the two log
densities differ by a constant, and the scatter of that difference measures how far they are not.
"""

from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.maximise import Peak
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, times

TOLERANCE = 0.1
"""Of that scatter. No posterior mean is then off by more than about so many standard deviations."""
_PROBES = 80  # in each round
_ROUNDS = 3


class Carried(NamedTuple):
    positions: Floats
    log_density: Floats
    error: float


def carry(density: Density, peak: Peak, positions: Floats, log_density: Floats) -> Carried | None:
    """Rows of `positions` have the earlier `log_density`. Returns None if no shift of them will do."""
    every = len(positions) // (_PROBES * _ROUNDS)
    if not every or density.skewed or positions.shape[1] > _PROBES // 3:
        return None
    density, scale = density.without_gradient(), peak.scale()
    for round_ in range(_ROUNDS):
        # Each round has probes of its own, so the last judges a shift that it had no part in.
        probes = slice(round_ * every, None, _ROUNDS * every)
        change = np.array([density(x).log_density for x in positions[probes]]) - log_density[probes]
        if not np.isfinite(change).all():
            return None
        if round_ < _ROUNDS - 1:
            positions = positions + times(scale, times(scale.T.copy(), _slopes(positions[probes], change)))
    error = float(change.std(ddof=1))
    return Carried(positions, log_density + change.mean(), error) if error <= TOLERANCE else None


def _slopes(positions: Floats, values: Floats) -> Floats:
    """Of the least-squares plane."""
    sums = gram(np.column_stack([positions - positions.mean(axis=0), values]))
    root = invert_lower(cholesky(sums[:-1, :-1].copy()))
    return times(root.T.copy(), times(root, sums[-1, :-1].copy()))
