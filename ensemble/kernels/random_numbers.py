"""Random numbers in bulk: several xoshiro256+ generators (Blackman and Vigna) side by side, so that they vectorise."""

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import log
from ensemble.kernels.jit import Floats, borrowing

GENERATORS = 32
GeneratorStates = NDArray[np.uint64]
"""Each of the four words of state, for all generators."""


def seeded_generators(rng: np.random.Generator) -> GeneratorStates:
    return rng.integers(1 << 64, size=4 * GENERATORS, dtype=np.uint64)


@borrowing
def fill_uniform(generators: GeneratorStates, out: Floats) -> None:
    """Inside (0, 1), to 52 bits. The length of `out` is a multiple of GENERATORS."""
    for start in range(0, len(out), GENERATORS):
        for n in range(GENERATORS):
            s0, s1, s2, s3 = (
                generators[n],
                generators[GENERATORS + n],
                generators[2 * GENERATORS + n],
                generators[3 * GENERATORS + n],
            )
            from_one_to_two = np.uint64((s0 + s3) >> np.uint64(12) | np.uint64(0x3FF << 52)).view(np.float64)
            out[np.uint64(start + n)] = from_one_to_two - (1 - 2.0**-53)
            s2 ^= s0
            s3 ^= s1
            generators[n], generators[GENERATORS + n] = s0 ^ s3, s1 ^ s2
            generators[2 * GENERATORS + n] = s2 ^ (s1 << np.uint64(17))
            generators[3 * GENERATORS + n] = s3 << np.uint64(45) | s3 >> np.uint64(19)


@borrowing
def fill_exponential(generators: GeneratorStates, out: Floats) -> None:
    fill_uniform(generators, out)
    for n in range(len(out)):
        out[n] = -log(out[n])
