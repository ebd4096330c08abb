"""Random streams that belong to a piece of work, whichever worker does it."""

from dataclasses import dataclass

import numpy as np

FIT, FORECAST, DRAW_ORDER, BACKTEST = range(4)
"""The first index of each stage's streams. Results depend on these numbers."""


@dataclass(frozen=True)
class Stream:
    """A job's seed and a path of indices: `Stream(seed) / FORECAST / block`."""

    seed: int
    path: tuple[int, ...] = ()

    def __truediv__(self, index: int) -> "Stream":
        return Stream(self.seed, (*self.path, index))

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=self.path)))
