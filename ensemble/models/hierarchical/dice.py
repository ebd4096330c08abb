"""The random numbers of one draw."""

import numpy as np

from ensemble.kernels.censoring import Normals, fill_normal
from ensemble.kernels.jit import Floats
from ensemble.runtime.streams import Stream


class Dice:
    """Two antithetic chains share a stream, with opposite signs (Frigessi et al., 2000).

    They ask for the same normal numbers in the same order. Steps whose needs vary take from `rng` instead.
    """

    def __init__(self, stream: Stream, sign: float = 1.0) -> None:
        self.steady: Normals = (stream / 0).generator(), sign
        self.rng = (stream / (1 if sign > 0 else 2)).generator()

    def fill(self, out: Floats) -> Floats:
        fill_normal(self.steady, out.reshape(-1))
        return out

    def normals(self, *shape: int) -> Floats:
        return self.fill(np.empty(shape))

    def shared_uniform(self) -> float:
        return self.steady[0].random()
