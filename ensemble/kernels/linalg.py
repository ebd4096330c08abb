"""Small dense linear algebra. BLAS picks its code by processor, so its last bits vary; these do not."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, kernel


@kernel
def cholesky(matrix: Floats) -> Floats:
    """The lower factor L of L L' = matrix; it holds NaN if the matrix is not positive definite."""
    lower = np.zeros(matrix.shape)
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j:
                lower[i, i] = math.sqrt(rest) if rest > 0 else math.nan
            else:
                lower[i, j] = rest / lower[j, j]
    return lower


@kernel
def invert_lower(lower: Floats) -> Floats:
    """The inverse of a lower triangular matrix."""
    inverse = np.zeros(lower.shape)
    for j in range(len(lower)):
        for i in range(j, len(lower)):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= lower[i, k] * inverse[k, j]
            inverse[i, j] = rest / lower[i, i]
    return inverse


@kernel
def matvec(matrix: Floats, vector: Floats) -> Floats:
    """matrix @ vector."""
    product = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            product[i] += matrix[i, j] * vector[j]
    return product


@kernel
def matmul(left: Floats, right: Floats) -> Floats:
    """left @ right."""
    product = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for k in range(len(right)):
            factor, row, sums = left[i, k], right[k], product[i]
            for j in range(len(row)):
                sums[j] += factor * row[j]
    return product


def gram(rows: Floats) -> Floats:
    """rows' @ rows."""
    return np.array([(rows * column[:, None]).sum(axis=0) for column in rows.T]).reshape(2 * rows.shape[1:])
