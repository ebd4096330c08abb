"""Preconditioned Crank-Nicolson moves, for a density without a gradient that may be close to its correlated prior.

They leave a Student-t approximation of the density as it is. With a step size of 1 they are independent proposals,
which suit few data, and with a small one they are a random walk. They are compiled for a compiled target, and the
same lines run as Python for any other.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.checkpoints import Checkpoints
from ensemble.inference.diagnostics import SUPERCHAINS
from ensemble.inference.laplace import laplace
from ensemble.inference.mcmc import run_reviewed
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Draws, FitStream, Sampler
from ensemble.inference.student import DEGREES_OF_FREEDOM, add_product
from ensemble.inference.targets import HasTarget, LogDensity, TargetDensity
from ensemble.inference.warmup import Tuning
from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.linalg import matmul
from ensemble.streams import Stream

_ACCEPTANCE = 0.3  # what the step size is tuned to
_FIRST_STEP_SIZE = 0.6
_PILOT_DRAWS, _PILOT_STEPS_PER_DRAW = (250, 500, 1000), 4
_FEWEST_STEPS_PER_DRAW, _MOST_STEPS_PER_DRAW = 8, 60
_DISPERSION = 1.5  # of the chains' starts, against that of the approximation
_LONGEST_FINE_STEP, _MORE_FINE_STEPS = 0.5, 8


def sample(
    density: HasTarget,
    prior: StudentTProposal,
    chains: int,
    draws: int,
    stream: Stream,
    executor: Executor,
    *,
    parameters_at: Callable[[Floats], Floats],
    checkpoints: Checkpoints | None = None,
) -> tuple[Sampler, list[Draws]]:
    """As `mcmc.sample`, with a warm-up that starts from the prior's mean and covariance."""
    tuning = warm_up(density.target(), prior, (stream / FitStream.PILOT_CHAINS).generator())
    return run_reviewed(
        partial(_transition, density),
        tuning,
        chains,
        draws,
        stream,
        executor,
        checkpoints,
        parameters_at=parameters_at,
        retuned=partial(_finer, tuning),
    )


def warm_up(target: TargetDensity, prior: StudentTProposal, rng: np.random.Generator) -> Tuning:
    """Pilot chains move Laplace's approximation to the target's own moments, as far as they are long enough to."""
    approximation = laplace(target, prior, rng)
    position, step_size = approximation.centre, _FIRST_STEP_SIZE
    for draws in _PILOT_DRAWS:
        sampler = Sampler(approximation, step_size, _PILOT_STEPS_PER_DRAW)
        pilot, step_size = advance(target, sampler, position, draws, rng, adapt=True)
        position = pilot.positions[-1]
        # The share of a fresh draw that a step brings.
        efficiency = float(pilot.acceptance.mean()) * (1 - math.sqrt(1 - step_size**2)) / 2
        effective_size = draws * _PILOT_STEPS_PER_DRAW * efficiency
        approximation = _moved(approximation, pilot.positions, effective_size / (effective_size + 3 * len(position)))
    steps_per_draw = min(_MOST_STEPS_PER_DRAW, max(_FEWEST_STEPS_PER_DRAW, math.ceil(1.2 / max(efficiency, 1e-3))))
    scores = _DISPERSION * rng.standard_normal((SUPERCHAINS, len(position)))
    starts = approximation.centre + matmul(scores, approximation.scale.T.copy())
    return Tuning(Sampler(approximation, step_size, steps_per_draw), starts)


def _moved(approximation: StudentTProposal, positions: Floats, share: float) -> StudentTProposal:
    centre = approximation.centre + share * (positions.mean(axis=0) - approximation.centre)
    deviations = positions - centre
    seen = matmul(deviations.T.copy(), deviations) / len(positions)
    before = matmul(approximation.scale, approximation.scale.T.copy())
    return StudentTProposal.of(centre, before + share * (seen - before))


def _finer(tuning: Tuning, chains: Sequence[Draws], shortfall: float, stream: Stream) -> Tuning:
    """Chains can stick in a curved tail that the pilots never saw. Short steps are accepted also there."""
    approximation, step_size, steps_per_draw, _ = tuning.sampler
    sampler = Sampler(approximation, min(step_size, _LONGEST_FINE_STEP), _MORE_FINE_STEPS * steps_per_draw)
    return tuning._replace(sampler=sampler)


def _transition(density: HasTarget, sampler: Sampler, start: Floats, draws: int, stream: Stream) -> tuple[Draws, float]:
    return advance(density.target(), sampler, start, draws, stream.generator())


def advance(
    target: TargetDensity, sampler: Sampler, start: Floats, draws: int, rng: np.random.Generator, *, adapt: bool = False
) -> tuple[Draws, float]:
    """Continue a chain from a position. Also returns the step size, which with `adapt` is tuned on the way."""
    run = _compiled_advance if target.is_compiled else _advance
    scores = sampler.proposal.standardise(start)
    positions, log_density, acceptance, step_size = run(*target, sampler, np.array(start), scores, draws, adapt, rng)
    return Draws(positions, log_density, acceptance, np.zeros(draws, bool)), step_size


def _advance(
    function: LogDensity,
    data: object,
    sampler: Sampler,
    position: Floats,
    scores: Floats,
    draws: int,
    adapt: bool,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, float]:
    """The Student-t density at a point is spread^-shape, where the spread is its freedom plus its squared scores."""
    centre, scale, _ = sampler.proposal
    count, step_size = len(position), sampler.step_size
    candidate, candidate_scores, unused = np.empty(count), np.empty(count), np.empty(count)
    shape, spread = (DEGREES_OF_FREEDOM + count) / 2, DEGREES_OF_FREEDOM
    for score in scores:
        spread += score * score
    current = function(data, position, unused)
    positions, log_density, acceptance = np.empty((draws, count)), np.empty(draws), np.zeros(draws)
    for draw in range(draws):
        for _ in range(sampler.steps_per_draw):
            # Student's t is a normal distribution of random variance, which is drawn given the point.
            variance = spread / (2 * rng.standard_gamma(shape))
            kept, noise = math.sqrt(1 - step_size * step_size), step_size * math.sqrt(variance)
            candidate_spread = DEGREES_OF_FREEDOM
            for n in range(count):
                candidate_scores[n] = kept * scores[n] + noise * rng.standard_normal()
                candidate_spread += candidate_scores[n] * candidate_scores[n]
            add_product(scale, candidate_scores, centre, candidate)
            proposed = function(data, candidate, unused)
            log_ratio = proposed - current + shape * math.log(candidate_spread / spread)
            probability = math.exp(min(0.0, log_ratio)) if log_ratio > -math.inf else 0.0
            if rng.random() < probability:
                position, candidate = candidate, position
                scores, candidate_scores = candidate_scores, scores
                current, spread = proposed, candidate_spread
            acceptance[draw] += probability / sampler.steps_per_draw
            if adapt:
                step_size = min(1.0, max(0.01, step_size * (1 + 0.03 * (probability - _ACCEPTANCE))))
        for n in range(count):
            positions[draw, n] = position[n]
        log_density[draw] = current
    return positions, log_density, acceptance, step_size


_compiled_advance = kernel(_advance)
