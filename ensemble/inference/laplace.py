"""A normal approximation of a density that has no gradient, by Newton's method on wide differences.

The differences span a standard deviation, and so see the shape of the whole density and not only of its peak.
As with the moves, the same lines are compiled for a compiled target and run as Python for any other.
"""

import math

import numpy as np

from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.targets import LogDensity, TargetDensity
from ensemble.kernels.jit import Floats, jitable, kernel
from ensemble.kernels.linalg import cholesky, invert_lower, matmul, matvec

_SWEEPS = 40
_NEWTON_STEPS = 5
_LEAST_CURVATURE = 0.25  # against the last approximation's, so that no scale more than doubles in a step
_LONGEST_STEP = 6.0  # standard deviations


def laplace(target: TargetDensity, prior: StudentTProposal, rng: np.random.Generator) -> StudentTProposal:
    """The search starts from `prior`, which should be no narrower than the target."""
    search = _compiled_search if target.is_compiled else _search
    return _with_scale(*search(*target, prior.centre, prior.scale, rng))


def newton_step(target: TargetDensity, approximation: StudentTProposal) -> StudentTProposal:
    """A better approximation, as after a small change of the target."""
    step = _compiled_newton_step if target.is_compiled else _newton_step
    return _with_scale(*step(*target, approximation.centre, approximation.scale))


def _with_scale(centre: Floats, scale: Floats) -> StudentTProposal:
    return StudentTProposal.of(centre, matmul(scale, scale.T.copy()))


def _search(
    function: LogDensity, data: object, centre: Floats, axes: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A random walk along one axis at a time finds the bulk of the density, and its rough extent along each."""
    count = len(centre)
    position, candidate, lengths, unused = centre.copy(), np.empty(count), np.ones(count), np.empty(count)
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
    scale = axes * lengths
    for _ in range(_NEWTON_STEPS):
        position, scale = _newton_step(function, data, position, scale)
    return position, scale


@jitable
def _newton_step(function: LogDensity, data: object, centre: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The centre, and a square root of the covariance."""
    unused = np.empty(len(centre))
    middle = function(data, centre, unused)
    gradient, curvature = _differences(function, data, centre, scale, middle)
    if not math.isfinite(curvature.sum()):
        return centre, scale / 2
    whitening = invert_lower(cholesky(_positive_definite(curvature)))
    scale = matmul(scale, whitening.T.copy())
    step = matvec(whitening, gradient)
    share = _LONGEST_STEP / max(_LONGEST_STEP, math.sqrt((step * step).sum()))
    for _ in range(4):
        moved = centre + matvec(scale, share * step)
        if function(data, moved, unused) > middle - 0.5:
            return moved, scale
        share /= 2
    return centre, scale


@jitable
def _differences(
    function: LogDensity, data: object, centre: Floats, scale: Floats, middle: float
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, along the columns of `scale`. The log density at the centre is `middle`."""
    count = len(centre)
    gradient, curvature = np.empty(count), np.full((count, count), math.nan)
    forward, backward, unused = np.empty(count), np.empty(count), np.empty(count)
    for a in range(count):
        for b in range(a, -1, -1):
            for n in range(count):
                step = (scale[n, a] + scale[n, b]) / 2
                forward[n], backward[n] = centre[n] + step, centre[n] - step
            ahead, behind = function(data, forward, unused), function(data, backward, unused)
            along = 2 * middle - ahead - behind
            if not math.isfinite(along):
                return gradient, curvature
            if a == b:
                gradient[a], curvature[a, a] = (ahead - behind) / 2, along
            else:
                curvature[a, b] = curvature[b, a] = 2 * along - (curvature[a, a] + curvature[b, b]) / 2
    return gradient, curvature


@kernel
def _positive_definite(curvature: Floats) -> Floats:
    """With enough added to the diagonal for every eigenvalue to exceed the least curvature."""
    identity, damping = np.eye(len(curvature)), 0.0
    while math.isnan(cholesky(curvature + (damping - _LEAST_CURVATURE) * identity)[-1, -1]):
        damping = 1.5 * damping + 0.05
    return curvature + damping * identity


_compiled_search, _compiled_newton_step = kernel(_search), kernel(_newton_step)
