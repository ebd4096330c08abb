"""The loop that every sampler shares: chains advance in rounds on the cluster, with a checkpoint after each."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ensemble.runtime.cluster import Cluster

Arrays = dict[str, np.ndarray]
Shared = TypeVar("Shared")
_STATES = "chains/states"


class Checkpoints(Protocol):
    def save(self, name: str, arrays: Mapping[str, ArrayLike]) -> None: ...

    def load(self, name: str) -> Arrays | None: ...


class Round(NamedTuple):
    """The steps that each chain takes in one task."""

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


class Renamed(NamedTuple):
    """Checkpoints for a second set of chains, beside those of the first."""

    checkpoints: Checkpoints
    suffix: str

    def save(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        self.checkpoints.save(name + self.suffix, arrays)

    def load(self, name: str) -> Arrays | None:
        return self.checkpoints.load(name + self.suffix)


def run_chains(
    advance: Callable[[Shared, int, Arrays, Round], ChainProgress],
    shared: Shared,
    states: Sequence[Arrays],
    rounds: Sequence[Round],
    cluster: Cluster,
    checkpoints: Checkpoints | None = None,
    *,
    resume: bool = True,
    review: Review | None = None,
) -> list[ChainProgress]:
    """Each chain's last state and all its draws, from the pure function `advance(shared, chain, state, round)`.

    The rounds in the checkpoints are not run again, unless `resume` is false.
    """
    finished: list[list[Arrays]] = []  # by round, then by chain
    if checkpoints and resume and (saved := _load(checkpoints, rounds, len(states))):
        states, finished = saved
    for round_ in cluster.track(rounds[len(finished) :], "Sampling"):
        if review and len(finished) == review.rounds and not review.passes(_by_chain_joined(finished)):
            break
        tasks = [(cluster.share(shared), chain, state, round_) for chain, state in enumerate(states)]
        later_rounds = (rounds[-1].stop - round_.stop) / max(1, round_.stop - round_.start)
        results = list(cluster.map(advance, tasks, upcoming=len(tasks) * later_rounds))
        states = [each.state for each in results]
        finished.append([each.draws for each in results])
        if checkpoints and round_.whole:
            # The states come last, so they never speak of a round whose draws are missing.
            checkpoints.save(f"chains/{round_.number}", _flattened(finished[-1]))
            checkpoints.save(_STATES, _flattened(states) | {"round": np.array([round_.number, round_.stop])})
    return [ChainProgress(*each) for each in zip(states, _by_chain_joined(finished), strict=True)]


def _load(
    checkpoints: Checkpoints, rounds: Sequence[Round], chains: int
) -> tuple[list[Arrays], list[list[Arrays]]] | None:
    """The latest states and the draws so far; None if any is missing, damaged, or of other rounds."""
    states = checkpoints.load(_STATES)
    if states is None:
        return None
    last, stop = states.pop("round").tolist()
    if last >= len(rounds) or rounds[last].stop != stop:
        return None
    finished = []
    for round_ in rounds[: last + 1]:
        draws = checkpoints.load(f"chains/{round_.number}")
        if draws is None:
            return None
        finished.append(_by_chain(draws, chains))
    return _by_chain(states, chains), finished


def _flattened(by_chain: Sequence[Arrays]) -> Arrays:
    return {f"{chain}.{name}": array for chain, arrays in enumerate(by_chain) for name, array in arrays.items()}


def _by_chain(flattened: Arrays, chains: int) -> list[Arrays]:
    by_chain: list[Arrays] = [{} for _ in range(chains)]
    for key, array in flattened.items():
        chain, _, name = key.partition(".")
        by_chain[int(chain)][name] = array
    return by_chain


def _by_chain_joined(finished: Sequence[Sequence[Arrays]]) -> list[Arrays]:
    return [_joined(rounds) for rounds in zip(*finished, strict=True)]


def _joined(rounds: Sequence[Arrays]) -> Arrays:
    kept = [draws for draws in rounds if draws]
    return {name: np.concatenate([draws[name] for draws in kept]) for name in kept[0]}
