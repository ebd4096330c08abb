"""The multivariate Student-t distribution of `StudentTProposal`."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, jitable, kernel

DEGREES_OF_FREEDOM = 12.0


@kernel
def add_product(matrix: Floats, vector: Floats, start: Floats, out: Floats) -> None:
    """out = start + matrix @ vector."""
    for i in range(len(out)):
        product = 0.0
        for j in range(len(vector)):
            product += matrix[i, j] * vector[j]
        out[i] = start[i] + product


@jitable
def draw_into(out: Floats, centre: Floats, scale: Floats, scratch: Floats, rng: np.random.Generator) -> None:
    stretch = math.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM))
    for i in range(len(scratch)):
        scratch[i] = stretch * rng.standard_normal()
    add_product(scale, scratch, centre, out)


@kernel
def log_density(position: Floats, centre: Floats, inverse_scale: Floats) -> float:
    """Up to a constant."""
    distance2 = 0.0
    for i in range(len(position)):
        standard = 0.0
        for j in range(len(position)):
            standard += inverse_scale[i, j] * (position[j] - centre[j])
        distance2 += standard * standard
    return -(DEGREES_OF_FREEDOM + len(position)) / 2 * math.log1p(distance2 / DEGREES_OF_FREEDOM)


@kernel
def draws(centre: Floats, scale: Floats, count: int, rng: np.random.Generator) -> Floats:
    positions, scratch = np.empty((count, len(centre))), np.empty(len(centre))
    for n in range(count):
        draw_into(positions[n], centre, scale, scratch, rng)
    return positions


@kernel
def log_densities(positions: Floats, centre: Floats, inverse_scale: Floats) -> Floats:
    result = np.empty(len(positions))
    for n in range(len(positions)):
        result[n] = log_density(positions[n], centre, inverse_scale)
    return result
