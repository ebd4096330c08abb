"""The general sampler's transition: an independence move, a local move, or one after the other."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.inference import moves
from ensemble.inference.density import Density
from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels.jit import Floats
from ensemble.streams import Stream

SEGMENT = 250
"""Draws in one round of a chain."""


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
    PRIOR_DRAWS = 8
    SURROGATE = 9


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
    if not sampler.step_size:
        density = density.without_gradient()
    hamiltonian = not density.value_only and density(position).gradient is not None
    steps = moves.Moves(
        *sampler.proposal, float(sampler.step_size), sampler.steps_per_draw, sampler.independence_moves, hamiltonian
    )
    *columns, step_size = moves.advance(density.target(), steps, position, draws, adapt, stream.generator())
    return Draws._make(columns), step_size
