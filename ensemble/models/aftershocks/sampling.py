"""The posterior of one sequence: a warm-up that all chains share, and then the chains."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, invert_lower, matmul, matvec
from ensemble.models.aftershocks.kernels.posterior import Posterior, posterior_of
from ensemble.models.aftershocks.kernels.sampler import (
    NormalApproximation,
    crank_nicolson_chain,
    first_approximation,
    newton_step,
)
from ensemble.models.aftershocks.kernels.tables import Tables
from ensemble.models.aftershocks.learned import NormalPrior

_SWEEPS = 40
_NEWTON_STEPS = 5
_PILOT_STEPS = 1000, 2000, 4000
_PILOT_THINNING = 4
_FEWEST_STEPS_PER_DRAW, _MOST_STEPS_PER_DRAW = 8, 60
_LONGEST_FINE_STEP, _MORE_FINE_STEPS = 0.5, 8


class TunedSampler(NamedTuple):
    approximation: NormalApproximation
    step_size: float
    steps_per_draw: int


def posterior_for(tables: Tables, prior: NormalPrior) -> Posterior:
    """The lag comes last, as a standard normal score. Each task needs a posterior of its own, for its scratch."""
    whitening = np.eye(len(prior.mean) + 1)
    whitening[:-1, :-1] = invert_lower(cholesky(prior.covariance))
    return posterior_of(tables, np.append(prior.mean, 0.0), whitening)


def laplace(posterior: Posterior, rng: np.random.Generator) -> NormalApproximation:
    approximation = first_approximation(posterior, _SWEEPS, rng)
    for _ in range(_NEWTON_STEPS):
        approximation = newton_step(posterior, approximation)
    return approximation


def warm_up(posterior: Posterior, rng: np.random.Generator) -> TunedSampler:
    """Pilot chains move the approximation to the posterior's own moments, as far as they are long enough to."""
    approximation = laplace(posterior, rng)
    position, step_size = approximation.centre, 0.6
    for steps in _PILOT_STEPS:
        pilot = crank_nicolson_chain(
            posterior, approximation, position, step_size, steps // _PILOT_THINNING, _PILOT_THINNING, True, rng
        )
        position, step_size = pilot.positions[-1].copy(), pilot.step_size
        # The share of a fresh draw that a step brings.
        efficiency = float(pilot.acceptance.mean()) * (1 - math.sqrt(1 - step_size**2)) / 2
        effective = steps * efficiency
        approximation = _moved(approximation, pilot.positions, effective / (effective + 3 * len(position)))
    steps_per_draw = min(_MOST_STEPS_PER_DRAW, max(_FEWEST_STEPS_PER_DRAW, math.ceil(1.2 / max(efficiency, 1e-3))))
    return TunedSampler(approximation, step_size, steps_per_draw)


def finer(sampler: TunedSampler) -> TunedSampler:
    """Short steps are accepted also where the approximation is poor. More of them keep a draw as fresh."""
    step_size = min(sampler.step_size, _LONGEST_FINE_STEP)
    return sampler._replace(step_size=step_size, steps_per_draw=_MORE_FINE_STEPS * sampler.steps_per_draw)


def dispersed_start(sampler: TunedSampler, rng: np.random.Generator) -> Floats:
    centre, scale = sampler.approximation
    return centre + matvec(scale, 1.5 * rng.standard_normal(len(centre)))


def _moved(approximation: NormalApproximation, positions: Floats, share: float) -> NormalApproximation:
    centre = approximation.centre + share * (positions.mean(axis=0) - approximation.centre)
    deviations = positions - centre
    seen = matmul(deviations.T.copy(), deviations) / len(positions)
    before = matmul(approximation.scale, approximation.scale.T.copy())
    return NormalApproximation(centre, cholesky(before + share * (seen - before)))
