"""The loop that every sampler shares: chains advance in rounds on the cluster, and each round is kept."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.checkpoints import HANDOVER, Access, Arrays, Checkpoints, WrittenDraws, written_if_many

Shared = TypeVar("Shared")
_STATES = "chains/states"
_SECONDS_PER_TASK = 0.25
"""All chains wait for each other after a leg of rounds. So a leg lasts this long for each task that it has."""
_LONGEST_LAST_LEG = 1.5  # times the usual length
_MANY_TASKS = 16  # for so many, a wait after the first round, which may be a short burn-in, costs too much


class Round(NamedTuple):
    """The steps of a chain that have one random stream, and one checkpoint."""

    number: int
    start: int
    stop: int
    whole: bool = True
    """A last round that is cut short is not kept: a longer run takes it again, whole."""


class Review(NamedTuple):
    """A look at the chains on their way. If they fail it, they stop there."""

    rounds: int
    """How many come before it."""
    passes: Callable[[Sequence[Arrays]], bool]
    """From each chain's draws."""


class ChainProgress(NamedTuple):
    state: Arrays
    """All that the chain's next round depends on."""
    draws: Arrays
    """Along the first axis of each array. A round of warm-up has none."""


Advance = Callable[[Shared, int, Arrays, Round], ChainProgress]


class _Chains(NamedTuple):
    """All of them, after some rounds."""

    states: Sequence[Arrays]
    rounds: list[Sequence[Arrays]]
    """The draws of each round and chain."""

    def draws(self) -> list[Arrays]:
        """By chain."""
        kept = [by_chain for by_chain in self.rounds if by_chain[0]]
        return [
            {name: np.concatenate([each[name] for each in own]) for name in own[0]} for own in zip(*kept, strict=True)
        ]


def run_chains(
    advance: Advance[Shared],
    shared: Shared,
    states: Sequence[Arrays],
    rounds: Sequence[Round],
    executor: Executor,
    checkpoints: Checkpoints | None = None,
    *,
    resume: bool = True,
    review: Review | None = None,
    sampler_checksum: int = 0,
) -> list[ChainProgress]:
    """Each chain's last state and all its draws, from the pure function `advance(shared, chain, state, round)`.

    What the checkpoints hold is not run again, also if it is of fewer chains: unless `resume` is false, or it was
    saved under another `sampler_checksum`.
    """
    chains = _Chains(states, [])
    if checkpoints and resume and (saved := _load(checkpoints, rounds, sampler_checksum)):
        chains = saved
        if len(saved.states) < len(states):
            chains = _with_more_chains(advance, shared, saved, states, rounds, executor)
            _save(checkpoints, chains, rounds[: len(chains.rounds)], sampler_checksum)
    left = rounds[len(chains.rounds) :]
    legs = _LegPlanner(len(states), executor, review)
    for leg in executor.track(legs.of(left), "Sampling", len(left), len):
        if review and len(chains.rounds) == review.rounds and not review.passes(chains.draws()):
            break
        later = (rounds[-1].stop - leg[-1].stop) / max(1, leg[-1].stop - leg[0].start)
        numbered = dict(enumerate(chains.states))
        more, legs.step_seconds = _run_leg(advance, shared, numbered, leg, executor, later, checkpoints)
        chains = _Chains(more.states, chains.rounds + more.rounds)
        if checkpoints and leg[-1].whole:
            _save(checkpoints, chains, leg, sampler_checksum)
    return [ChainProgress(*each) for each in zip(chains.states, chains.draws(), strict=True)]


@dataclass
class _LegPlanner:
    """A leg is the successive rounds that a chain takes in one task."""

    chains: int
    executor: Executor
    review: Review | None
    step_seconds: float = math.inf
    """In the latest leg."""

    def of(self, rounds: Sequence[Round]) -> Iterator[Sequence[Round]]:
        while rounds:
            last_step = self._last_step(rounds)
            length = 1
            for round_ in rounds[1:]:
                follows_review = self.review is not None and round_.number == self.review.rounds
                if follows_review or not round_.whole or round_.stop > last_step:
                    break
                length += 1
            yield rounds[:length]
            rounds = rounds[length:]

    def _last_step(self, rounds: Sequence[Round]) -> float:
        """Of the leg that begins with the first of these rounds. It takes that one in any case."""
        tasks = min(self.chains, self.executor.workers) if self.executor.has_workers else 0
        if self.step_seconds == math.inf:  # nothing has been timed yet
            return rounds[:2][-1].stop if tasks >= _MANY_TASKS else rounds[0].stop
        steps = _SECONDS_PER_TASK * tasks / self.step_seconds
        leaves_little = rounds[-1].stop - rounds[0].start <= _LONGEST_LAST_LEG * steps
        return rounds[-1].stop if leaves_little else rounds[0].start + steps


def _run_leg(
    advance: Advance[Shared],
    shared: Shared,
    states: Mapping[int, Arrays],
    leg: Sequence[Round],
    executor: Executor,
    later_legs: float = 0.0,
    checkpoints: Checkpoints | None = None,
) -> tuple[_Chains, float]:
    """Of the chains with these numbers, in the leg alone; and the seconds that a step took."""
    access = checkpoints.access if checkpoints and executor.has_workers else None
    tasks = [(advance, executor.share(shared), chain, state, _Leg(leg, access)) for chain, state in states.items()]
    results = executor.map(advance_chain, tasks, upcoming=len(tasks) * later_legs, small=True)
    ends, draws, seconds = map(list, zip(*results, strict=True))
    if written := [n for n, each in enumerate(draws) if isinstance(each, WrittenDraws)]:
        assert checkpoints is not None
        for n in written:
            draws[n] = draws[n].read(access)
        checkpoints.forget_folder(HANDOVER)
        lost = [n for n in written if draws[n] is None]
        again = executor.map(advance_chain, [(*tasks[n][:-1], _Leg(leg, None)) for n in lost], small=True)
        for n, (_, rounds, _) in zip(lost, again, strict=True):
            draws[n] = rounds
    step_seconds = max(float(np.median(seconds)), 1e-6) / max(1, leg[-1].stop - leg[0].start)
    return _Chains(ends, list(zip(*draws, strict=True))), step_seconds


class _Leg:
    """Dask would search a plain list of rounds for futures, in every task."""

    def __init__(self, rounds: Sequence[Round], access: Access | None) -> None:
        self.rounds, self.access = rounds, access


def advance_chain(
    advance: Advance[Shared], shared: Shared, chain: int, state: Arrays, leg: _Leg
) -> tuple[Arrays, Sequence[Arrays] | WrittenDraws, float]:
    """Its last state, the draws of each round, and the seconds taken."""
    draws, began = [], time.perf_counter()
    for round_ in leg.rounds:
        state, more = advance(shared, chain, state, round_)
        draws.append(more)
    seconds = time.perf_counter() - began
    return state, written_if_many(draws, leg.access) if leg.access else draws, seconds


def _with_more_chains(
    advance: Advance[Shared],
    shared: Shared,
    saved: _Chains,
    starts: Sequence[Arrays],
    rounds: Sequence[Round],
    executor: Executor,
) -> _Chains:
    """The new ones take the rounds that the others have taken."""
    new = {chain: starts[chain] for chain in range(len(saved.states), len(starts))}
    more, legs = _Chains(list(new.values()), []), _LegPlanner(len(new), executor, None)
    for leg in executor.track(legs.of(rounds[: len(saved.rounds)]), "Adding chains", len(saved.rounds), len):
        step, legs.step_seconds = _run_leg(advance, shared, dict(zip(new, more.states, strict=True)), leg, executor)
        more = _Chains(step.states, more.rounds + step.rounds)
    joined: list[Sequence[Arrays]] = [[*old, *added] for old, added in zip(saved.rounds, more.rounds, strict=True)]
    return _Chains([*saved.states, *more.states], joined)


def _save(checkpoints: Checkpoints, chains: _Chains, latest: Sequence[Round], sampler_checksum: int) -> None:
    for round_ in latest:
        checkpoints.save(f"chains/{round_.number}", _stacked(chains.rounds[round_.number]))
    # The states come last, so they never speak of a round whose draws are missing.
    progress = np.array([latest[-1].number, latest[-1].stop, len(chains.states), sampler_checksum])
    checkpoints.save(_STATES, _stacked(chains.states) | {"progress": progress})


def _load(checkpoints: Checkpoints, rounds: Sequence[Round], sampler_checksum: int) -> _Chains | None:
    """The latest states and the draws so far; None if any is missing, damaged, or of other rounds."""
    states = checkpoints.load(_STATES)
    if states is None or "progress" not in states:  # another version's checkpoint counts as missing
        return None
    last, stop, count, checksum = states.pop("progress").tolist()
    if last >= len(rounds) or rounds[last].stop != stop or checksum != sampler_checksum:
        return None
    finished: list[Sequence[Arrays]] = []
    for round_ in rounds[: last + 1]:
        draws = checkpoints.load(f"chains/{round_.number}")
        if draws is None or any(len(each) < count for each in draws.values()):
            return None
        finished.append(_unstacked(draws, count))
    return _Chains(_unstacked(states, count), finished)


def _stacked(by_chain: Sequence[Arrays]) -> Arrays:
    return {name: np.array([arrays[name] for arrays in by_chain]) for name in by_chain[0]}


def _unstacked(stacked: Arrays, chains: int) -> list[Arrays]:
    return [{name: each[chain, ...] for name, each in stacked.items()} for chain in range(chains)]
