"""Banded Cholesky factors, for Markov random fields on a grid. `band[j, i]` is the matrix's element (j + i, j)."""

import math

from ensemble.kernels.elementary import log
from ensemble.kernels.jit import Floats, kernel


@kernel
def factorise(band: Floats) -> None:
    """Replace a positive definite matrix by its lower factor L."""
    size, width = band.shape
    for j in range(size):
        column = band[j]
        scale = 1.0 / math.sqrt(column[0])
        for i in range(width):
            column[i] *= scale
        for k in range(1, min(width, size - j)):
            later = band[j + k]
            rest = column[k:]
            factor = column[k]
            for i in range(len(rest)):
                later[i] -= factor * rest[i]


@kernel
def solve_lower(band: Floats, vector: Floats) -> Floats:
    """L^-1 vector."""
    result = vector.copy()
    for j in range(len(band)):
        value = result[j] / band[j, 0]
        rest = result[j : j + band.shape[1]]
        for i in range(len(rest)):
            rest[i] -= value * band[j, i]
        result[j] = value
    return result


@kernel
def solve_upper(band: Floats, vector: Floats) -> Floats:
    """L'^-1 vector."""
    result = vector.copy()
    for j in range(len(band) - 1, -1, -1):
        value = result[j]
        for i in range(min(band.shape[1], len(band) - j) - 1, 0, -1):
            value -= band[j, i] * result[j + i]
        result[j] = value / band[j, 0]
    return result


@kernel
def log_determinant(couplings: Floats, axis_eigenvalues: Floats) -> float:
    """Of I - C, whose eigenvalues are 1 - couplings . waves[:, k]; minus infinity unless all are positive."""
    total = 0.0
    for k in range(axis_eigenvalues.shape[1]):
        eigenvalue = 1.0
        for axis in range(len(couplings)):
            eigenvalue -= couplings[axis] * axis_eigenvalues[axis, k]
        if eigenvalue <= 0:
            return -math.inf
        total += log(eigenvalue)
    return total
