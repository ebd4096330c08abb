"""What one past sequence says about the priors: the derivatives of its log evidence.

By Fisher's identity, each is the posterior mean of a derivative of the log of prior times likelihood.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.inference import crank_nicolson
from ensemble.inference.laplace import laplace, newton_step
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Sampler
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import matmul
from ensemble.models.aftershocks.kernels.posterior import mean_log_likelihood
from ensemble.models.aftershocks.kernels.records import Constants, Events
from ensemble.models.aftershocks.kernels.tables import tabulate
from ensemble.models.aftershocks.posterior import Posterior
from ensemble.models.aftershocks.priors import NormalPrior

_POSITIVE = "c", "secondary_c", "radius", "blur", "concentration", "detection_width"
_DRAWS, _STEPS_PER_DRAW = 120, 3
_BURN_IN = 12
_EVERY = 15  # of the draws, for the derivatives by the constants
_DIFFERENCE = 1e-5


class ChainState(NamedTuple):
    """It is carried from one round of learning to the next."""

    approximation: StudentTProposal
    position: Floats
    step_size: float


class Scores(NamedTuple):
    estimate: Floats
    """The posterior mean."""
    d_mean: Floats
    d_covariance: Floats
    d_constants: Floats


def coordinates_of(constants: Constants) -> Floats:
    return np.array([math.log(x) if name in _POSITIVE else x for name, x in constants._asdict().items()])


def constants_at(coordinates: Floats) -> Constants:
    named = zip(Constants._fields, coordinates.tolist(), strict=True)
    return Constants(*(math.exp(x) if name in _POSITIVE else x for name, x in named))


def variations(constants: Constants) -> list[Constants]:
    """As they are, and then with each moved a little."""
    moved = coordinates_of(constants) + _DIFFERENCE * np.eye(len(constants))
    return [constants, *map(constants_at, moved)]


def scores_of(
    events: Events, varied: Sequence[Constants], prior: NormalPrior, state: ChainState | None, rng: np.random.Generator
) -> tuple[Scores, ChainState]:
    """`varied` holds the `variations` of the constants."""
    posterior = Posterior.of(tabulate(events, varied[0], np.empty(0)), prior)
    target = posterior.target()
    if state is None:
        approximation = laplace(target, posterior.prior, rng)
        state = ChainState(approximation, approximation.centre, 0.7)
    else:
        approximation = newton_step(target, state.approximation)
    sampler = Sampler(approximation, state.step_size, _STEPS_PER_DRAW)
    chain, _ = crank_nicolson.advance(target, sampler, state.position, _BURN_IN + _DRAWS, rng)
    positions = chain.positions[_BURN_IN:]
    step_size = min(1.0, max(0.1, state.step_size * (0.7 + float(chain.acceptance.mean()))))

    whitening = posterior.prior.inverse_scale[:-1, :-1].copy()
    precision = matmul(whitening.T.copy(), whitening)
    gradients = matmul(positions[:, :-1] - prior.mean, precision)
    squares = matmul(gradients.T.copy(), gradients) / len(gradients)
    few = positions[::_EVERY].copy()
    likelihoods = np.array([mean_log_likelihood(few, events, each) for each in varied])
    scores = Scores(
        estimate=positions[:, :-1].mean(axis=0),
        d_mean=gradients.mean(axis=0),
        d_covariance=(squares - precision) / 2,
        d_constants=(likelihoods[1:] - likelihoods[0]) / _DIFFERENCE,
    )
    return scores, ChainState(approximation, positions[-1].copy(), step_size)
