"""Posterior draws from the general sampler: a warm-up, and then chains with the sampler frozen."""

from typing import NamedTuple

from ensemble.inference.chains import Arrays, ChainProgress, Checkpoints, Round, run_chains
from ensemble.inference.density import Density
from ensemble.inference.optimisers import Mode
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import SEGMENT, Draws, FitStream, Sampler, advance
from ensemble.inference.warmup import Tuning, reuse_draws, warm_up
from ensemble.kernels.jit import Floats
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream

_BURN_IN = SEGMENT // 5  # draws in which each chain forgets its start
_TUNING = "chains/sampler"


class _ChainInputs(NamedTuple):
    density: Density
    sampler: Sampler
    stream: Stream


def sample(
    density: Density,
    mode: Mode,
    chains: int,
    draws: int,
    stream: Stream,
    cluster: Cluster,
    *,
    earlier: Floats | None = None,
    checkpoints: Checkpoints | None = None,
    heavy_tails: bool = False,
) -> tuple[Sampler, list[Draws]]:
    """The sampler, and each chain whole. Asking for more draws leaves the first ones as they were.

    `earlier` holds positions from a posterior on nearly the same data, which can stand in for the warm-up.
    With `checkpoints`, the tuned sampler and each whole round are kept, and are not made again.
    Independent proposals alone would stick in `heavy_tails`, so then there is always a local move.
    """
    tuning = _load_tuning(checkpoints) if checkpoints else None
    if tuning is None:
        tuning = None if earlier is None else reuse_draws(density, mode, earlier, stream)
        tuning = tuning or warm_up(density, mode, stream, cluster)
        if checkpoints:
            _save_tuning(checkpoints, tuning._replace(starts=tuning.starts[:chains]))
    sampler = tuning.sampler
    if heavy_tails:
        sampler = sampler._replace(step_size=sampler.step_size or 1.5, steps_per_draw=max(sampler.steps_per_draw, 4))
    states = [{"position": tuning.starts[chain % len(tuning.starts)]} for chain in range(chains)]
    inputs = _ChainInputs(density, sampler, stream / FitStream.CHAINS)
    finished = run_chains(_advance_chain, inputs, states, _rounds(draws), cluster, checkpoints)
    return sampler, [Draws(**each.draws) for each in finished]


def _rounds(draws: int) -> list[Round]:
    """Draws count from 0, and the burn-in comes before."""
    rounds = [Round(0, -_BURN_IN, 0)]
    for start in range(0, draws, SEGMENT):
        stop = min(start + SEGMENT, draws)
        rounds.append(Round(len(rounds), start, stop, whole=stop - start == SEGMENT))
    return rounds


def _advance_chain(inputs: _ChainInputs, chain: int, state: Arrays, round_: Round) -> ChainProgress:
    stream = inputs.stream / chain / round_.number
    draws, _ = advance(inputs.density, inputs.sampler, state["position"], round_.stop - round_.start, stream)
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
