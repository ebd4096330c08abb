"""The general sampler's transition: an independence move, a local move, or one after the other."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.inference.compiled import compiled_form
from ensemble.inference.density import Density, Point
from ensemble.inference.moves import hmc, independence_mh, random_walk_mh
from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels import metropolis
from ensemble.kernels.jit import Floats
from ensemble.runtime.streams import Stream

SEGMENT = 250
"""Draws in one round of a chain."""

_TARGET_ACCEPTANCE = {random_walk_mh: metropolis.RANDOM_WALK_ACCEPTANCE, hmc: metropolis.HMC_ACCEPTANCE}


class FitStream(IntEnum):
    """The streams of a fit."""

    IMPORTANCE_SAMPLING = 0
    PILOT_CHAINS = 1
    CHAINS = 2
    EVIDENCE = 3
    MODEL_GROUPS = 4
    WARM_START = 5
    HAMILTONIAN_PILOTS = 6
    SECOND_RUN = 7


class Sampler(NamedTuple):
    proposal: StudentTProposal
    step_size: float
    """Of the local move; 0 when there is none."""
    steps_per_draw: int
    independence_moves: bool = True


class Draws(NamedTuple):
    """Successive draws of one chain."""

    positions: Floats
    log_density: Floats
    acceptance: Floats
    diverging: NDArray[np.bool_]


def advance(
    density: Density, sampler: Sampler, position: Floats, draws: int, stream: Stream, adapt: bool = False
) -> tuple[Draws, float]:
    """Continue a chain from a position. Also returns the step size, which with `adapt` is tuned on the way."""
    rng = stream.generator()
    step_size = float(sampler.step_size)
    if not step_size:
        density = density.without_gradient()
    if (compiled := compiled_form(density)) is not None:
        moves = metropolis.Moves(
            *sampler.proposal, step_size, sampler.steps_per_draw, sampler.independence_moves, compiled.has_gradient
        )
        *columns, step_size = metropolis.advance(compiled.target, moves, position, draws, adapt, rng)
        return Draws._make(columns), step_size
    point = density(position)
    local_move = random_walk_mh if point.gradient is None else hmc
    points: list[Point] = []
    acceptance = np.zeros(draws)
    diverging = np.zeros(draws, bool)
    for draw in range(draws):
        for _ in range(sampler.steps_per_draw):
            if sampler.independence_moves:
                point, probability, _ = independence_mh(rng, point, density, sampler.proposal)
            if step_size:
                point, probability, diverged = local_move(rng, point, density, sampler.proposal, step_size)
                diverging[draw] |= diverged
            if adapt:
                surplus = probability - _TARGET_ACCEPTANCE[local_move]
                step_size = min(2.0, step_size * math.exp(surplus / math.sqrt(4 + draw)))
            acceptance[draw] += probability / sampler.steps_per_draw
        points.append(point)
    positions = np.array([each.position for each in points])
    log_density = np.array([each.log_density for each in points])
    return Draws(positions, log_density, acceptance, diverging), step_size
