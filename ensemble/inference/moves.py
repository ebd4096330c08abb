"""Metropolis-Hastings moves. Each is pure: (rng, point) -> Transition.

`kernels.metropolis` makes the same moves on a compiled density. Change the two together.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density, Point
from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels.linalg import matvec
from ensemble.kernels.metropolis import DIVERGENCE, MOST_LEAPFROG_STEPS


class Transition(NamedTuple):
    point: Point
    probability: float
    """Of acceptance."""
    diverged: bool = False


def independence_mh(rng: np.random.Generator, point: Point, density: Density, proposal: StudentTProposal) -> Transition:
    """An independent proposal: one evaluation, and a fresh draw whenever it is accepted."""
    candidate = density(proposal.draw(rng))
    log_hastings_ratio = proposal.log_density(point.position) - proposal.log_density(candidate.position)
    return _accept_or_reject(rng, point, candidate, log_hastings_ratio)


def random_walk_mh(
    rng: np.random.Generator, point: Point, density: Density, proposal: StudentTProposal, step_size: float
) -> Transition:
    """A random-walk proposal, for models without a gradient."""
    step_size *= math.exp(rng.uniform(-1, 1))
    shift = matvec(proposal.scale, step_size * rng.standard_normal(len(proposal.centre)))
    return _accept_or_reject(rng, point, density(point.position + shift), 0.0)


def hmc(
    rng: np.random.Generator, point: Point, density: Density, proposal: StudentTProposal, step_size: float
) -> Transition:
    """A Hamiltonian trajectory of about a quarter period, with the proposal's covariance as inverse mass.

    The step size varies widely from one trajectory to the next, so that some are small enough for narrow tails.
    """
    step_size *= math.exp(rng.uniform(-0.8, 0.4))
    leapfrog_steps = min(MOST_LEAPFROG_STEPS, math.ceil(rng.uniform(0.8, 2.2) / step_size))
    transposed_scale = proposal.scale.T.copy()
    momentum = rng.standard_normal(len(proposal.centre))
    initial_kinetic_energy = (momentum * momentum).sum() / 2
    candidate = point
    for step in range(leapfrog_steps + 1):
        if candidate.gradient is None or candidate.log_density < point.log_density - DIVERGENCE:
            return Transition(point, 0.0, diverged=True)
        kick = step_size if 0 < step < leapfrog_steps else step_size / 2
        momentum = momentum + kick * matvec(transposed_scale, candidate.gradient)
        if step < leapfrog_steps:
            candidate = density(candidate.position + step_size * matvec(proposal.scale, momentum))
    lost_kinetic_energy = initial_kinetic_energy - (momentum * momentum).sum() / 2
    if candidate.log_density + lost_kinetic_energy < point.log_density - DIVERGENCE:
        return Transition(point, 0.0, diverged=True)
    return _accept_or_reject(rng, point, candidate, lost_kinetic_energy)


def _accept_or_reject(rng: np.random.Generator, point: Point, candidate: Point, log_correction: float) -> Transition:
    log_ratio = candidate.log_density - point.log_density + log_correction
    probability = math.exp(min(0.0, log_ratio)) if log_ratio > -math.inf else 0.0
    accepted = rng.random() < probability
    return Transition(candidate if accepted else point, probability)
