"""Random streams that belong to a piece of work, whichever worker does it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """The first index of a stream. Results depend on these numbers, as on those of every other stream's name."""

    FIT = 0
    FORECAST = 1
    DRAW_ORDER = 2
    BACKTEST = 3
    SIMULATE = 4
    CHECK = 5
    DECLUSTER = 9
    SHAKING = 10


@dataclass(frozen=True)
class Stream:
    """A job's seed and a path of names and counters: `Stream(seed) / Purpose.FORECAST / block`."""

    seed: int
    path: tuple[int, ...] = ()

    def __truediv__(self, index: int) -> "Stream":
        return Stream(self.seed, (*self.path, int(index)))

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=self.path)))
