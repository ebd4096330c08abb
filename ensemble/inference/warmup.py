"""Fitting the sampler to the posterior, before the first kept draw.

With many events the posterior is close to normal, and independent proposals are nearly all that is needed.
The warm-up measures that by importance sampling. If they are not good enough, pilot chains tune Hamiltonian moves to
take their place; or, without a gradient, a random walk to go with them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.errors import FitError
from ensemble.executor import Executor
from ensemble.inference.density import Density
from ensemble.inference.optimisers import Mode
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import SEGMENT, Draws, FitStream, Sampler, advance
from ensemble.kernels.jit import Floats
from ensemble.streams import Stream

# Efficiencies of importance sampling: the effective sample size over the number of proposals.
_MIXES_WELL = 0.45  # with independence moves alone
_ONE_STEP_A_DRAW = 0.65
_NEEDS_NO_REFIT = 0.7  # refitting the proposal would add more noise than it removes
_WIDENING = 1.05  # of independent proposals: as efficient, and chains stick in a tail about half as often
_ESCAPE_STEP_SIZE = 0.9  # of the local move that keeps a chain from sticking in a thin arm
_FIRST_STEP_SIZE = 0.7
_STUCK_STEP_SIZE = 0.005
_NEARLY_NORMAL_STEP_SIZE = 0.45  # at which pilots have nothing to add to the curvature at the mode
_PRIOR_SHARE = 0.25  # between the posterior's quartiles; without data it is 0.5
_MANY, _MANY_IF_EFFICIENT = 0.15, 0.3  # shares of the parameters
_CAUTION = 0.6  # factor on the step size after a run that failed
_MOST_ADDED_STEPS = 3
_PILOTS = 4
_PROPOSALS = 150  # in one task


class Tuning(NamedTuple):
    sampler: Sampler
    starts: Floats
    """Positions spread over the posterior, for chains to start from."""


class _ImportanceSample(NamedTuple):
    positions: Floats
    log_weights: Floats

    @property
    def weights(self) -> Floats:
        top = self.log_weights.max()
        return np.array([math.exp(each - top) for each in self.log_weights])

    @property
    def efficiency(self) -> float:
        weights = self.weights
        return weights.sum() ** 2 / (weights * weights).sum() / len(weights)


def warm_up(density: Density, mode: Mode, stream: Stream, executor: Executor) -> Tuning:
    proposal = StudentTProposal.at_mode(mode)
    hamiltonian = mode.point.gradient is not None and not density.skewed
    rounds, batches = (4, 3 * _PILOTS) if density.skewed else (2, _PILOTS)
    for round_ in range(rounds):
        streams = [stream / FitStream.IMPORTANCE_SAMPLING / round_ / batch for batch in range(batches)]
        parts = executor.map(_importance_sample, [(executor.share(density), proposal, each) for each in streams])
        sample = _ImportanceSample(*map(np.concatenate, zip(*parts, strict=True)))
        top = sample.log_weights.max()
        if top == -math.inf:
            starts, efficiency = mode.point.position[None], 0.0
            break
        efficiency = sample.efficiency
        starts = sample.positions[sample.log_weights >= max(np.median(sample.log_weights), top - 20)]
        if (efficiency >= _NEEDS_NO_REFIT and not density.skewed) or hamiltonian:
            break
        proposal = proposal.refitted(sample.positions, sample.weights)
    # Where the prior's tails matter, a rare proposal of great weight would hold a chain for hundreds of draws.
    if hamiltonian and (efficiency < _MIXES_WELL or _is_wide(density, starts, efficiency)):
        if tuning := _try_hamiltonian_alone(density, proposal, starts, stream, executor):
            return tuning
    elif efficiency >= _MIXES_WELL:
        if density.skewed:
            return Tuning(Sampler(proposal, _ESCAPE_STEP_SIZE, math.ceil(1.5 / efficiency)), starts)
        wider = StudentTProposal(proposal.centre, _WIDENING * proposal.scale, proposal.inverse_scale / _WIDENING)
        return Tuning(Sampler(wider, 0.0, 1 if efficiency >= _ONE_STEP_A_DRAW else math.ceil(1.2 / efficiency)), starts)
    steps_per_draw = 1 if mode.point.gradient is not None else 2 * len(proposal.centre)
    return _run_pilots(density, Tuning(Sampler(proposal, 0.5, steps_per_draw), starts), stream, executor)


def reuse_draws(density: Density, mode: Mode, earlier: Floats, stream: Stream) -> Tuning | None:
    """As `warm_up`, with the covariance of earlier draws; or None if the posterior has moved on from them."""
    shifted = earlier + (mode.point.position - np.median(earlier, axis=0))
    proposal = StudentTProposal.at_mode(mode).refitted(shifted, np.ones(len(shifted)))
    sample = _importance_sample(density, proposal, stream / FitStream.WARM_START)
    if density.skewed or not sample.efficiency >= _ONE_STEP_A_DRAW:
        return None
    return Tuning(Sampler(proposal, 0.0, 1), sample.positions[sample.log_weights >= np.median(sample.log_weights)])


def retune(
    density: Density, sampler: Sampler, chains: Sequence[Draws], shortfall: float, stream: Stream, executor: Executor
) -> Tuning:
    """After chains that mixed `shortfall` times too slowly, or diverged: their covariance, and more and finer steps.

    Chains of independent proposals alone have stuck in a tail. They need a local move, and not more of the same.
    """
    positions = np.concatenate([each.positions for each in chains])
    proposal = sampler.proposal.refitted(positions, np.ones(len(positions)))
    pilot = Sampler(proposal, sampler.step_size or _FIRST_STEP_SIZE, 1)
    ends = np.array([each.positions[-1] for each in chains])
    tuning, pilots = _pilot_round(density, Tuning(pilot, ends), 100, stream / FitStream.PILOT_CHAINS, executor)
    if not sampler.step_size:
        return Tuning(Sampler(proposal, tuning.sampler.step_size, _thinning(pilots, proposal)), tuning.starts)
    steps_per_draw = min(math.ceil(sampler.steps_per_draw * shortfall), sampler.steps_per_draw + _MOST_ADDED_STEPS)
    step_size = _CAUTION * tuning.sampler.step_size
    return Tuning(Sampler(proposal, step_size, steps_per_draw), tuning.starts)


def _is_wide(density: Density, positions: Floats, efficiency: float) -> bool:
    """Whether the data leave many parameters as uncertain as a good part of their priors."""
    draws, _ = density.values_and_log_priors(positions)
    identified = [each for each in density.free if each.is_identified]
    shares = [each.prior_between_quartiles([draw[each.name] for draw in draws]) for each in identified]
    many = _MANY if efficiency < _ONE_STEP_A_DRAW else _MANY_IF_EFFICIENT
    return sum(share > _PRIOR_SHARE for share in shares) > many * len(identified)


def _importance_sample(density: Density, proposal: StudentTProposal, stream: Stream) -> _ImportanceSample:
    rng = stream.generator()
    density = density.without_gradient()
    positions = proposal.draws(rng, _PROPOSALS)
    log_weights = density.log_densities(positions) - proposal.log_densities(positions)
    return _ImportanceSample(positions, log_weights)


def _try_hamiltonian_alone(
    density: Density, proposal: StudentTProposal, starts: Floats, stream: Stream, executor: Executor
) -> Tuning | None:
    """Enough for a posterior that is nearly normal, with the curvature at its mode as the metric."""
    tuning = Tuning(Sampler(proposal, _FIRST_STEP_SIZE, 1, independence_moves=False), starts)
    for round_, length in enumerate((50, 100)):
        tuning, pilots = _pilot_round(density, tuning, length, stream / FitStream.HAMILTONIAN_PILOTS / round_, executor)
        if tuning.sampler.step_size >= _NEARLY_NORMAL_STEP_SIZE and _thinning(pilots, proposal) == 1:
            return tuning
    return None


def _run_pilots(density: Density, tuning: Tuning, stream: Stream, executor: Executor) -> Tuning:
    """Tune the proposal, the local move's step size and the thinning on short chains."""
    for round_, length in enumerate((60, 120, SEGMENT)):
        tuning, pilots = _pilot_round(density, tuning, length, stream / FitStream.PILOT_CHAINS / round_, executor)
        if round_ > 0 and tuning.sampler.step_size < _STUCK_STEP_SIZE:
            raise FitError(
                "the chains do not move: every step away from the mode is refused, so the posterior has a spike or an "
                "edge there",
                "Fix or narrow the priors, or choose a simpler model.",
            )
        positions = np.concatenate([each.positions[length // 5 :] for each in pilots])
        proposal = tuning.sampler.proposal.refitted(positions, np.ones(len(positions)))
        tuning = tuning._replace(sampler=tuning.sampler._replace(proposal=proposal))
    steps_per_draw = tuning.sampler.steps_per_draw * _thinning(pilots, proposal)
    return Tuning(tuning.sampler._replace(steps_per_draw=steps_per_draw), positions[:: -SEGMENT // 5])


def _pilot_round(
    density: Density, tuning: Tuning, length: int, stream: Stream, executor: Executor
) -> tuple[Tuning, Sequence[Draws]]:
    """The tuning with the step size that the pilot chains found, and with their ends as its starts; and the chains."""
    sampler, starts = tuning
    tasks = [
        (executor.share(density), sampler, starts[pilot % len(starts)], length, stream / pilot, True)
        for pilot in range(_PILOTS)
    ]
    pilots, step_sizes = zip(*executor.map(advance, tasks, "Warming up"), strict=True)
    ends = np.array([each.positions[-1] for each in pilots])
    return Tuning(sampler._replace(step_size=float(np.median(step_sizes))), ends), pilots


def _thinning(pilots: Sequence[Draws], proposal: StudentTProposal) -> int:
    """The lag at which the slowest autocorrelation, of a coordinate or its square, falls below 0.55; at most 10."""
    chains = np.array([[proposal.standardise(x) for x in each.positions] for each in pilots])
    chains = np.concatenate([chains, chains * chains], axis=2)
    chains -= chains.mean(axis=(0, 1))
    variance = (chains * chains).mean(axis=(0, 1))
    for lag in range(1, 10):
        autocovariance = (chains[:, lag:] * chains[:, :-lag]).mean(axis=(0, 1))
        if (autocovariance < 0.55 * variance).all():
            return lag
    return 10
