"""What a sampler asks of a store: to keep its rounds, and to carry many draws from a worker to the driver."""

import uuid
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

Arrays = dict[str, np.ndarray]
HANDOVER = "chains/handover"
"""The folder in which draws wait for the driver."""
_LEAST_HANDED_OVER = 1 << 20  # bytes


class Checkpoints(Protocol):
    def save(self, name: str, arrays: Mapping[str, ArrayLike]) -> None: ...

    def load(self, name: str) -> Arrays | None: ...

    def forget_folder(self, folder: str) -> None: ...

    @property
    def access(self) -> "Access": ...


class Access(Protocol):
    """It can be sent to a worker."""

    def open(self) -> Checkpoints | None: ...


class Renamed(NamedTuple):
    """Checkpoints for a second set of chains, beside those of the first."""

    checkpoints: Checkpoints
    suffix: str

    def save(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        self.checkpoints.save(name + self.suffix, arrays)

    def load(self, name: str) -> Arrays | None:
        return self.checkpoints.load(name + self.suffix)

    def forget_folder(self, folder: str) -> None:
        self.checkpoints.forget_folder(folder)

    @property
    def access(self) -> Access:
        return self.checkpoints.access


class WrittenDraws(NamedTuple):
    """A task's rounds, end to end in one checkpoint."""

    name: str
    lengths: list[int]

    def read(self, access: Access) -> list[Arrays] | None:
        """None if this process does not see them, as can happen on a network file system."""
        checkpoints = access.open()
        joined = checkpoints.load(self.name) if checkpoints else None
        if joined is None:
            return None
        stops = np.cumsum(self.lengths).tolist()
        return [
            {name: each[stop - length : stop] for name, each in joined.items()} if length else {}
            for stop, length in zip(stops, self.lengths, strict=True)
        ]


def written_if_many(rounds: Sequence[Arrays], access: Access) -> Sequence[Arrays] | WrittenDraws:
    """On a worker. Many draws reach the driver sooner through the store than through the scheduler's connections."""
    kept = [each for each in rounds if each]
    is_many = sum(array.nbytes for each in kept for array in each.values()) >= _LEAST_HANDED_OVER
    if not is_many or (checkpoints := access.open()) is None:
        return rounds
    file = f"{HANDOVER}/{uuid.uuid4().hex}"
    checkpoints.save(file, {name: np.concatenate([each[name] for each in kept]) for name in kept[0]})
    return WrittenDraws(file, [len(next(iter(each.values()), ())) for each in rounds])
