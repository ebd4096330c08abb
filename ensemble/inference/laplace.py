"""A normal approximation of a density that has no gradient, by Newton's method on wide differences.

The differences span a standard deviation, and so see the shape of the whole density and not only of its peak.
As with the moves, the same lines are compiled for a compiled target and run as Python for any other.
"""

import math

import numpy as np

from ensemble.inference import moves
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.targets import LogDensity, TargetDensity
from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.linalg import cholesky, invert_lower, matmul, matvec

_SWEEPS = 40
_NEWTON_STEPS = 5
_LEAST_CURVATURE = 0.25  # against the last approximation's, so that no scale more than doubles in a step
_LONGEST_STEP = 6.0  # standard deviations


def laplace(target: TargetDensity, prior: StudentTProposal, rng: np.random.Generator) -> StudentTProposal:
    """The search starts from `prior`, which should be no narrower than the target."""
    walk = _compiled_walk if target.is_compiled else _walk
    centre, lengths = walk(*target, prior.centre, prior.scale, rng)
    scale = prior.scale * lengths
    for _ in range(_NEWTON_STEPS):
        centre, scale = _newton_step(target, centre, scale)
    return _with_scale(centre, scale)


def newton_step(target: TargetDensity, approximation: StudentTProposal) -> StudentTProposal:
    """A better approximation, as after a small change of the target."""
    return _with_scale(*_newton_step(target, approximation.centre, approximation.scale))


def _with_scale(centre: Floats, scale: Floats) -> StudentTProposal:
    return StudentTProposal.of(centre, matmul(scale, scale.T.copy()))


def _walk(
    function: LogDensity, data: object, centre: Floats, axes: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A random walk along one axis at a time finds the bulk of the density, and its rough extent along each."""
    count = len(centre)
    position, candidate, lengths, unused = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for n in range(count):
        position[n], lengths[n] = centre[n], 1.0
    current = function(data, position, unused)
    for _ in range(_SWEEPS):
        for axis in range(count):
            step = 2 * lengths[axis] * rng.standard_normal()
            for n in range(count):
                candidate[n] = position[n] + step * axes[n, axis]
            proposed = function(data, candidate, unused)
            accepted = -rng.standard_exponential() < proposed - current
            if accepted:
                position, candidate, current = candidate, position, proposed
            lengths[axis] = min(1.0, lengths[axis] * (1.25 if accepted else 0.8))
    return position, lengths


def _newton_step(target: TargetDensity, centre: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The centre, and a square root of the covariance."""
    count, (rows, columns) = len(centre), np.tril_indices(len(centre), -1)
    steps = np.vstack([np.zeros(count), scale.T, (scale.T[rows] + scale.T[columns]) / 2])
    ahead, behind = moves.log_densities(target, np.vstack([centre + steps, centre - steps])).reshape(2, -1)
    if not np.isfinite(ahead + behind).all():
        return centre, scale / 2
    # The gradient and minus the Hessian, along the columns of `scale`.
    middle, gradient = ahead[0], (ahead - behind)[1 : count + 1] / 2
    diagonal, between = np.split(2 * middle - ahead[1:] - behind[1:], [count])
    curvature = np.diag(diagonal)
    curvature[rows, columns] = curvature[columns, rows] = 2 * between - (diagonal[rows] + diagonal[columns]) / 2

    whitening = invert_lower(cholesky(_positive_definite(curvature)))
    scale, step = matmul(scale, whitening.T.copy()), matvec(whitening, gradient)
    share = _LONGEST_STEP / max(_LONGEST_STEP, math.sqrt((step * step).sum()))
    candidates = centre + share * np.outer([1, 1 / 2, 1 / 4, 1 / 8], matvec(scale, step))
    is_high = moves.log_densities(target, candidates) > middle - 0.5
    return candidates[is_high.argmax()] if is_high.any() else centre, scale


def _positive_definite(curvature: Floats) -> Floats:
    """With enough added to the diagonal for every eigenvalue to exceed the least curvature."""
    identity, damping = np.eye(len(curvature)), 0.0
    while math.isnan(cholesky(curvature + (damping - _LEAST_CURVATURE) * identity)[-1, -1]):
        damping = 1.5 * damping + 0.05
    return curvature + damping * identity


_compiled_walk = kernel(_walk)
