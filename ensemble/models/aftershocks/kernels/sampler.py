"""MCMC for a sequence: a normal approximation, and Crank-Nicolson steps about a Student-t version of it.

The steps leave that Student-t distribution as it is. With a step size of 1 they are independent
proposals, which suit a sequence of few events, and with a small one they are a random walk.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, borrowing, kernel
from ensemble.kernels.linalg import cholesky, invert_lower, matmul, matvec
from ensemble.models.aftershocks.kernels.posterior import Posterior, log_density

_DEGREES_OF_FREEDOM = 12.0
_TARGET_ACCEPTANCE = 0.3
_LEAST_CURVATURE = 0.25  # against the last approximation's, so that no scale more than doubles in a step
_LONGEST_STEP = 6.0  # standard deviations


class NormalApproximation(NamedTuple):
    centre: Floats
    scale: Floats
    """A square root of the covariance, which is scale @ scale.T."""


class Steps(NamedTuple):
    positions: Floats
    log_density: Floats
    acceptance: Floats
    step_size: float


@kernel
def first_approximation(posterior: Posterior, sweeps: int, rng: np.random.Generator) -> NormalApproximation:
    """By a random walk from the prior's mean, along one axis of the whitened prior at a time."""
    axes = invert_lower(posterior.whitening)
    count = len(axes)
    position, proposed, lengths = posterior.mean.copy(), np.empty(count), np.ones(count)
    current = log_density(position, posterior)
    for _ in range(sweeps):
        for axis in range(count):
            step = 2 * lengths[axis] * rng.standard_normal()
            for n in range(count):
                proposed[n] = position[n] + step * axes[n, axis]
            other = log_density(proposed, posterior)
            accepted = -rng.standard_exponential() < other - current
            if accepted:
                position, proposed, current = proposed, position, other
            lengths[axis] = min(1.0, lengths[axis] * (1.25 if accepted else 0.8))
    for axis in range(count):
        for n in range(count):
            axes[n, axis] *= lengths[axis]
    return NormalApproximation(position, axes)


@borrowing
def _place(position: Floats, approximation: NormalApproximation, scores: Floats) -> None:
    for row in range(len(position)):
        total = approximation.centre[row]
        for column in range(len(position)):
            total += approximation.scale[row, column] * scores[column]
        position[row] = total


@kernel
def _differences(posterior: Posterior, approximation: NormalApproximation) -> tuple[float, Floats, Floats]:
    """The log density, its gradient and minus its Hessian, over one standard deviation of the approximation."""
    centre, scale = approximation
    count = len(centre)
    middle = log_density(centre, posterior)
    gradient, curvature, position = np.empty(count), np.empty((count, count)), np.empty(count)
    values = np.empty(2)
    for a in range(count):
        for b in range(a, -1, -1):
            for side in range(2):
                for n in range(count):
                    step = scale[n, a] if a == b else 0.5 * (scale[n, a] + scale[n, b])
                    position[n] = centre[n] + step if side else centre[n] - step
                values[side] = log_density(position, posterior)
            along = 2 * middle - values[0] - values[1]
            if a == b:
                gradient[a], curvature[a, a] = (values[1] - values[0]) / 2, along
            else:
                curvature[a, b] = curvature[b, a] = 2 * along - (curvature[a, a] + curvature[b, b]) / 2
    return middle, gradient, curvature


@kernel
def newton_step(posterior: Posterior, approximation: NormalApproximation) -> NormalApproximation:
    """A better approximation. The differences are wide on purpose: they see the shape of the whole posterior."""
    middle, gradient, curvature = _differences(posterior, approximation)
    count = len(gradient)
    if not math.isfinite(curvature.sum()):
        return NormalApproximation(approximation.centre, approximation.scale / 2)
    damping = 0.0
    for n in range(count):
        curvature[n, n] -= _LEAST_CURVATURE
    while math.isnan(cholesky(curvature)[-1, -1]):
        damping = max(0.05, 1.5 * damping)
        for n in range(count):
            curvature[n, n] += damping
    for n in range(count):
        curvature[n, n] += _LEAST_CURVATURE
    whitening = invert_lower(cholesky(curvature))
    scale = matmul(approximation.scale, whitening.T.copy())
    step = matvec(whitening, gradient)
    length = math.sqrt((step * step).sum())
    share = min(1.0, _LONGEST_STEP / length)
    centre = np.empty(count)
    for _ in range(4):
        _place(centre, NormalApproximation(approximation.centre, scale), share * step)
        if log_density(centre, posterior) > middle - 0.5:
            return NormalApproximation(centre, scale)
        share /= 2
    return NormalApproximation(approximation.centre, scale)


@kernel
def crank_nicolson_chain(
    posterior: Posterior,
    approximation: NormalApproximation,
    start: Floats,
    step_size: float,
    draws: int,
    steps_per_draw: int,
    adapt: bool,
    rng: np.random.Generator,
) -> Steps:
    count = len(start)
    scale = cholesky(matmul(approximation.scale, approximation.scale.T.copy()))
    approximation = NormalApproximation(approximation.centre, scale)
    scores, position = matvec(invert_lower(scale), start - approximation.centre), start.copy()
    proposed_scores, proposed = np.empty(count), np.empty(count)
    shape = (_DEGREES_OF_FREEDOM + count) / 2
    spread = _DEGREES_OF_FREEDOM + (scores * scores).sum()
    current = log_density(position, posterior)
    positions, log_densities, acceptance = np.empty((draws, count)), np.empty(draws), np.zeros(draws)
    for draw in range(draws):
        for _ in range(steps_per_draw):
            noise = step_size * math.sqrt(spread / (2 * rng.standard_gamma(shape)))
            kept = math.sqrt(1 - step_size * step_size)
            proposed_spread = _DEGREES_OF_FREEDOM
            for n in range(count):
                proposed_scores[n] = kept * scores[n] + noise * rng.standard_normal()
                proposed_spread += proposed_scores[n] ** 2
            _place(proposed, approximation, proposed_scores)
            other = log_density(proposed, posterior)
            log_ratio = other - current + shape * log(proposed_spread / spread)
            probability = exp(min(0.0, log_ratio)) if other > -math.inf else 0.0
            if rng.random() < probability:
                position, proposed = proposed, position
                scores, proposed_scores = proposed_scores, scores
                current, spread = other, proposed_spread
            acceptance[draw] += probability / steps_per_draw
            if adapt:
                step_size = min(1.0, max(0.01, step_size * (1 + 0.03 * (probability - _TARGET_ACCEPTANCE))))
        for n in range(count):
            positions[draw, n] = position[n]
        log_densities[draw] = current
    return Steps(positions, log_densities, acceptance, step_size)
