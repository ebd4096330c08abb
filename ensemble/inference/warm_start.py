"""An earlier fit's draws, shifted onto a posterior that a few new events have hardly changed.

Shifted draws keep the density that they were sampled from. So they are draws of the new posterior if the two log
densities differ by a constant, and the scatter of that difference measures how far they are not.
"""

from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.optimisers import Mode
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, matvec

TOLERANCE = 0.1
"""Of that scatter. No posterior mean is then off by more than about so many standard deviations."""
_PROBES = 80  # in each round
_ROUNDS = 3


class ShiftedDraws(NamedTuple):
    positions: Floats
    log_density: Floats
    error: float


def shift_draws(density: Density, mode: Mode, positions: Floats, log_density: Floats) -> ShiftedDraws | None:
    """Rows of `positions` have the earlier `log_density`. Returns None if no shift of them will do."""
    spacing = len(positions) // (_PROBES * _ROUNDS)
    if not spacing or density.skewed or positions.shape[1] > _PROBES // 3:
        return None
    density = density.without_gradient()
    scale = mode.scale()
    for round_ in range(_ROUNDS):
        # Each round has probes of its own, so the last judges a shift that it had no part in.
        probes = slice(round_ * spacing, None, _ROUNDS * spacing)
        change = np.array([density(x).log_density for x in positions[probes]]) - log_density[probes]
        if not np.isfinite(change).all():
            return None
        if round_ < _ROUNDS - 1:
            gradient = _least_squares_gradient(positions[probes], change)
            positions = positions + matvec(scale, matvec(scale.T.copy(), gradient))
    error = float(change.std(ddof=1))
    return ShiftedDraws(positions, log_density + change.mean(), error) if error <= TOLERANCE else None


def _least_squares_gradient(positions: Floats, values: Floats) -> Floats:
    sums = gram(np.column_stack([positions - positions.mean(axis=0), values]))
    root = invert_lower(cholesky(sums[:-1, :-1].copy()))
    return matvec(root.T.copy(), matvec(root, sums[-1, :-1].copy()))
