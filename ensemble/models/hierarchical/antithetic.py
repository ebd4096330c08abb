"""The random numbers of one draw."""

from enum import IntEnum

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.kernels.censoring import SignedRng, fill_normal
from ensemble.streams import Stream


class _AntitheticStream(IntEnum):
    SHARED = 0
    POSITIVE_CHAIN = 1
    NEGATIVE_CHAIN = 2


class AntitheticRng:
    """Two antithetic chains share a stream, with opposite signs (Frigessi et al., 2000).

    They ask for the same normal numbers in the same order. Steps whose needs vary take from `own` instead.
    """

    def __init__(self, stream: Stream, sign: float = 1.0) -> None:
        self.shared: SignedRng = (stream / _AntitheticStream.SHARED).generator(), sign
        self.own = (
            stream / (_AntitheticStream.POSITIVE_CHAIN if sign > 0 else _AntitheticStream.NEGATIVE_CHAIN)
        ).generator()

    def fill(self, out: Floats) -> Floats:
        fill_normal(self.shared, out.reshape(-1))
        return out

    def normals(self, *shape: int) -> Floats:
        return self.fill(np.empty(shape))

    def shared_uniform(self) -> float:
        generator, _ = self.shared
        return generator.random()
