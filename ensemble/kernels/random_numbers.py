"""Random numbers in bulk: several xoshiro256+ generators (Blackman and Vigna) side by side, so that they vectorise."""

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import log
from ensemble.kernels.jit import Floats, borrowing

LANES = 32
RandomLanes = NDArray[np.uint64]
"""Each of the four words of state, for all lanes."""


def seeded_lanes(rng: np.random.Generator) -> RandomLanes:
    return rng.integers(1 << 64, size=4 * LANES, dtype=np.uint64)


@borrowing
def fill_uniform(lanes: RandomLanes, out: Floats) -> None:
    """Inside (0, 1), to 52 bits. The length of `out` is a multiple of LANES."""
    for start in range(0, len(out), LANES):
        for n in range(LANES):
            s0, s1, s2, s3 = lanes[n], lanes[LANES + n], lanes[2 * LANES + n], lanes[3 * LANES + n]
            from_one_to_two = np.uint64((s0 + s3) >> np.uint64(12) | np.uint64(0x3FF << 52)).view(np.float64)
            out[np.uint64(start + n)] = from_one_to_two - (1 - 2.0**-53)
            s2 ^= s0
            s3 ^= s1
            lanes[n], lanes[LANES + n] = s0 ^ s3, s1 ^ s2
            lanes[2 * LANES + n] = s2 ^ (s1 << np.uint64(17))
            lanes[3 * LANES + n] = s3 << np.uint64(45) | s3 >> np.uint64(19)


@borrowing
def fill_exponential(lanes: RandomLanes, out: Floats) -> None:
    fill_uniform(lanes, out)
    for n in range(len(out)):
        out[n] = -log(out[n])
