"""Chains of independent proposals from a mixture, for a density that is evaluated at many positions at once.

The mixture is learned by adaptive multiple importance sampling (Cornuet et al., 2012), and is then frozen.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.checkpoints import Checkpoints
from ensemble.inference.density import Arm, BatchedDensity, Density
from ensemble.inference.diagnostics import SUPERCHAINS
from ensemble.inference.mcmc import free_values, run_reviewed
from ensemble.inference.mixture import MixtureProposal
from ensemble.inference.optimisers import Mode
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import SEGMENT, Draws, FitStream, Sampler
from ensemble.inference.warmup import Tuning
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import gram
from ensemble.streams import Stream

_PROPOSALS = 1024  # in a round
_MOST_ROUNDS = 30
_ENOUGH = 2000.0  # effective size of the importance sample
_LEAST_SIZE = 100.0  # likewise; weights that give less are tempered
_MOST_COMPONENTS, _SIZE_PER_COMPONENT = 6, 150
_NEGLIGIBLE = 0.01  # of the mean weight
_ARM_DEVIATION = 0.7
_STEPS = 1.6
_FEWEST_STEPS, _MOST_STEPS, _MORE_STEPS = 3, 20, (3, 10)


def sample(
    density: BatchedDensity,
    mode: Mode,
    chains: int,
    draws: int,
    stream: Stream,
    executor: Executor,
    *,
    earlier: Floats | None = None,
    checkpoints: Checkpoints | None = None,
) -> tuple[Sampler, list[Draws]]:
    """As `mcmc.sample`. The mixture is learned anew, whatever `earlier` holds."""
    mixture, tuning = executor.call(
        warm_up, executor.share(density), mode, stream / FitStream.IMPORTANCE_SAMPLING, label="Warming up"
    )
    return run_reviewed(
        partial(_transition, density, mixture),
        tuning,
        chains,
        draws,
        stream,
        executor,
        checkpoints,
        parameters_at=partial(free_values, density),
        retuned=partial(_with_more_steps, tuning),
    )


def warm_up(density: BatchedDensity, mode: Mode, stream: Stream) -> tuple[MixtureProposal, Tuning]:
    """Each round's proposals are weighed as if they came from all the rounds' mixtures together."""
    rng, laplace = stream.generator(), StudentTProposal.at_mode(mode)
    wider = StudentTProposal.of(laplace.centre, 4 * gram(laplace.scale.T))
    arms = [dict.fromkeys(each.name for each in density.free), *density.arms]
    mixtures = [MixtureProposal.of([laplace, wider, *(_in_arm(density, laplace, each) for each in arms)])]
    positions, log_density, proposed = np.empty((0, len(laplace.centre))), np.empty(0), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        new = mixtures[-1].draws(rng, _PROPOSALS)
        of_earlier_rounds = sum((each.densities(new) for each in mixtures[:-1]), np.zeros(len(new)))
        positions, log_density = np.vstack([positions, new]), np.append(log_density, density.log_densities(new))
        proposed = np.append(proposed, of_earlier_rounds) + mixtures[-1].densities(positions)
        log_weights = log_density - logs(proposed)
        weights, size = _tempered(log_weights), _effective_size(_weights(log_weights))
        kept = weights > _NEGLIGIBLE * weights.mean()
        components = min(_MOST_COMPONENTS, 1 + int(_effective_size(weights)) // _SIZE_PER_COMPONENT)
        whole = laplace.refitted(positions[kept], weights[kept])
        defensive = MixtureProposal.of([_in_arm(density, whole, each) for each in density.arms or arms])
        fitted = MixtureProposal.fitted(positions[kept], weights[kept], components, rng)
        mixtures.append(fitted._replace(defensive=defensive))
        if size >= _ENOUGH:
            break
    # The last mixture's efficiency, as the whole sample tells it.
    weights = _weights(log_weights)
    ratios = _weights(log_density - logs(mixtures[-1].densities(positions)))
    efficiency = weights.sum() ** 2 / (weights * ratios).sum() / (weights[ratios > 0] / ratios[ratios > 0]).sum()
    steps = min(_MOST_STEPS, max(_FEWEST_STEPS, math.ceil(_STEPS / efficiency)))
    starts = positions[rng.choice(len(positions), SUPERCHAINS, p=weights / weights.sum())]
    return mixtures[-1], Tuning(Sampler(whole, 0.0, steps), starts)


def _in_arm(density: Density, whole: StudentTProposal, arm: Arm) -> StudentTProposal:
    """The parameters that the arm does not name keep their distribution."""
    centre, covariance = whole.centre.copy(), gram(whole.scale.T)
    for n, (parameter, span) in enumerate(zip(density.free, density.ranges, strict=True)):
        if parameter.name in arm:
            low, middle, high = (span.unconstrain(parameter.prior_quantile(level)) for level in (0.16, 0.5, 0.84))
            value, deviation = arm[parameter.name], (high - low) / 2
            if value is not None and span.contains(value):
                middle, deviation = span.unconstrain(value), min(deviation, _ARM_DEVIATION)
            covariance[n], covariance[:, n] = 0.0, 0.0
            centre[n], covariance[n, n] = middle, deviation * deviation
    return StudentTProposal.of(centre, covariance)


def _weights(log_weights: Floats) -> Floats:
    return exps(np.maximum(log_weights - log_weights.max(), -1e3))


def _effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights * weights).sum())


def _tempered(log_weights: Floats) -> Floats:
    """Raised to a power of at most 1, so that a few cannot carry them all."""
    power = 1.0
    while _effective_size(weights := _weights(power * log_weights)) < _LEAST_SIZE and power > 1e-3:
        power *= 0.8
    return weights


def _with_more_steps(tuning: Tuning, chains: Sequence[Draws], shortfall: float, stream: Stream) -> Tuning:
    steps = tuning.sampler.steps_per_draw * int(np.clip(math.ceil(shortfall), *_MORE_STEPS))
    return tuning._replace(sampler=tuning.sampler._replace(steps_per_draw=steps))


def _transition(
    density: Density, mixture: MixtureProposal, sampler: Sampler, start: Floats, draws: int, stream: Stream
) -> tuple[Draws, float]:
    rng, steps = stream.generator(), sampler.steps_per_draw
    # A stream for each draw's proposals would be slow. A whole round is proposed, however much of it is wanted.
    positions = np.vstack([start, mixture.draws(rng, SEGMENT * steps)[: draws * steps]])
    log_density = density.log_densities(positions)
    log_weights = (log_density - logs(mixture.densities(positions))).tolist()
    state, visited = 0, []
    for candidate, allowance in enumerate(rng.standard_exponential(draws * steps).tolist(), 1):
        if log_weights[candidate] - log_weights[state] > -allowance:
            state = candidate
        visited.append(state)
    moved = (np.diff(visited, prepend=0) > 0).reshape(draws, steps)
    kept = visited[steps - 1 :: steps]
    return Draws(positions[kept], log_density[kept], moved.mean(axis=1), np.zeros(draws, bool)), 0.0
