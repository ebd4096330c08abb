"""Posterior draws from the general sampler: a warm-up, and then chains with the sampler frozen."""

import math
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.chains import ChainProgress, Review, Round, run_chains
from ensemble.inference.checkpoints import Arrays, Checkpoints, Renamed
from ensemble.inference.density import Density
from ensemble.inference.diagnostics import MAX_R_HAT, MIN_ESS, SUPERCHAINS, diagnose
from ensemble.inference.optimisers import Mode
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import SEGMENT, Draws, FitStream, Sampler, advance
from ensemble.inference.warmup import Tuning, retune, reuse_draws, warm_up
from ensemble.kernels.jit import Floats
from ensemble.streams import Stream

_BURN_IN = SEGMENT // 5  # draws in which each chain forgets its start
_TUNING = "chains/sampler"
_REVIEWED = 4000  # draws, in all chains together
_LEAST_ESS = 1.25 * MIN_ESS  # of the parameters, so that what is derived from them converges too
_WANTED_ESS = 3 * MIN_ESS
_MOST_DIVERGING = 0.01  # share of the draws

Transition = Callable[[Sampler, Floats, int, Stream], tuple[Draws, float]]
"""As `sampler.advance`, for one density."""


class _ChainInputs(NamedTuple):
    transition: Transition
    sampler: Sampler
    stream: Stream


def sample(
    density: Density,
    mode: Mode,
    chains: int,
    draws: int,
    stream: Stream,
    executor: Executor,
    *,
    earlier: Floats | None = None,
    checkpoints: Checkpoints | None = None,
    heavy_tails: bool = False,
) -> tuple[Sampler, list[Draws]]:
    """The sampler, and each chain whole. All chains start from one warm-up, whatever their number.

    Pilot chains are too short to find a thin arm or a second mode. So the chains are reviewed.

    `earlier` holds positions from a posterior on nearly the same data, which can stand in for the warm-up.
    With `checkpoints`, the tuned sampler and each whole round are kept, and are not made again.
    Independent proposals alone would stick in `heavy_tails`, so then there is always a local move.
    """
    tuning = _load_tuning(checkpoints) if checkpoints else None
    if tuning is None:
        tuning = None if earlier is None else reuse_draws(density, mode, earlier, stream)
        tuning = tuning or warm_up(density, mode, stream, executor)
        if checkpoints:
            _save_tuning(checkpoints, tuning._replace(starts=tuning.starts[:SUPERCHAINS]))
    sampler = tuning.sampler
    if heavy_tails:
        sampler = sampler._replace(step_size=sampler.step_size or 1.5, steps_per_draw=max(sampler.steps_per_draw, 4))
    tuning = tuning._replace(sampler=sampler)
    return run_reviewed(
        partial(advance, density),
        tuning,
        chains,
        draws,
        stream,
        executor,
        checkpoints,
        parameters_at=partial(free_values, density),
        retuned=partial(retune, density, sampler, executor=executor),
    )


def run_reviewed(
    transition: Transition,
    tuning: Tuning,
    chains: int,
    draws: int,
    stream: Stream,
    executor: Executor,
    checkpoints: Checkpoints | None,
    *,
    parameters_at: Callable[[Floats], Floats],
    retuned: Callable[[Sequence[Draws], float, Stream], Tuning],
) -> tuple[Sampler, list[Draws]]:
    """The first 4,000 draws are reviewed. If they fail, they become the warm-up of a second and last run.

    `parameters_at` turns positions into what must converge, shaped (draw, parameter).
    `retuned` is given the chains that failed, and how many times too slowly they mixed.
    """
    if chains * draws < _REVIEWED:
        return tuning.sampler, _run(transition, tuning, chains, draws, stream, executor, checkpoints)

    length = min(draws, SEGMENT * math.ceil(_REVIEWED / (chains * SEGMENT)))
    count = SUPERCHAINS * math.ceil(_REVIEWED / (length * SUPERCHAINS))  # of the chains, if there are so many

    def passes(so_far: Sequence[Arrays]) -> bool:
        return not _shortfall(parameters_at, [Draws(**each) for each in so_far[:count]])

    review = Review(len(_rounds(length)), passes)
    finished = _run(transition, tuning, chains, draws, stream, executor, checkpoints, review)
    first = [Draws._make(column[:length] for column in chain) for chain in finished[:count]]
    if not (shortfall := _shortfall(parameters_at, first)):
        return tuning.sampler, finished
    stream = stream / FitStream.SECOND_RUN
    tuning = retuned(first, shortfall, stream)
    checkpoints = Renamed(checkpoints, "-again") if checkpoints else None
    return tuning.sampler, _run(transition, tuning, chains, draws, stream, executor, checkpoints)


def _run(
    transition: Transition,
    tuning: Tuning,
    chains: int,
    draws: int,
    stream: Stream,
    executor: Executor,
    checkpoints: Checkpoints | None,
    review: Review | None = None,
) -> list[Draws]:
    starts = [tuning.starts[superchain % len(tuning.starts)] for superchain in range(SUPERCHAINS)]
    states = [{"position": starts[chain % SUPERCHAINS]} for chain in range(chains)]
    inputs = _ChainInputs(transition, tuning.sampler, stream / FitStream.CHAINS)
    # A second run's sampler comes from the draws that were reviewed, and so may change with their number.
    numbers = np.hstack([np.ravel(each) for each in (*tuning.sampler.proposal, *tuning.sampler[1:], starts)])
    checksum = zlib.crc32(numbers.tobytes())
    finished = run_chains(
        _advance_chain, inputs, states, _rounds(draws), executor, checkpoints, review=review, sampler_checksum=checksum
    )
    return [Draws(**each.draws) for each in finished]


def free_values(density: Density, positions: Floats) -> Floats:
    draws, _ = density.values_and_log_priors(positions)
    return np.array([[draw[each.name] for each in density.free] for draw in draws])


def _shortfall(parameters_at: Callable[[Floats], Floats], chains: Sequence[Draws]) -> float:
    """0 if the chains have converged with room to spare; otherwise the effective size wanted over their least."""
    columns = np.stack([parameters_at(chain.positions).T for chain in chains], axis=1)
    checks = [diagnose(each, in_superchains=True) for each in columns]
    least = min((min(each["ess_bulk"], each["ess_tail"]) for each in checks), default=math.inf)
    diverging = np.mean([chain.diverging for chain in chains])
    if least >= _LEAST_ESS and all(each["r_hat"] <= MAX_R_HAT for each in checks) and diverging <= _MOST_DIVERGING:
        return 0.0
    return _WANTED_ESS / max(least, 1.0)


def _rounds(draws: int) -> list[Round]:
    """Draws count from 0, and the burn-in comes before."""
    rounds = [Round(0, -_BURN_IN, 0)]
    for start in range(0, draws, SEGMENT):
        stop = min(start + SEGMENT, draws)
        rounds.append(Round(len(rounds), start, stop, whole=stop - start == SEGMENT))
    return rounds


def _advance_chain(inputs: _ChainInputs, chain: int, state: Arrays, round_: Round) -> ChainProgress:
    stream = inputs.stream / chain / round_.number
    draws, _ = inputs.transition(inputs.sampler, state["position"], round_.stop - round_.start, stream)
    kept = draws._asdict() if round_.start >= 0 else {}
    return ChainProgress({"position": draws.positions[-1]}, kept)


def _save_tuning(checkpoints: Checkpoints, tuning: Tuning) -> None:
    sampler = tuning.sampler
    numbers = {name: getattr(sampler, name) for name in Sampler._fields[1:]}
    checkpoints.save(_TUNING, {**sampler.proposal._asdict(), **numbers, "starts": tuning.starts})


def _load_tuning(checkpoints: Checkpoints) -> Tuning | None:
    saved = checkpoints.load(_TUNING)
    if saved is None or not saved.keys() >= set(Sampler._fields[1:]):  # another version's checkpoint counts as missing
        return None
    proposal = StudentTProposal(*(saved[name] for name in StudentTProposal._fields))
    return Tuning(Sampler(proposal, *(saved[name].item() for name in Sampler._fields[1:])), saved["starts"])
