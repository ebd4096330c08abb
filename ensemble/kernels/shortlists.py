"""For very large catalogs: a weighted shortlist of sources for each group of neighbouring targets."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints, kernel


class Candidates(NamedTuple):
    """The sources that shortlists are chosen from."""

    position: Floats
    """Rows of time and three coordinates. A time of NaN makes a source act at all times alike."""
    productivity: Floats
    width2: Floats


@kernel
def relevance(candidates: Candidates, listed: Ints, weight: Floats, low: Floats, high: Floats) -> Floats:
    """Roughly the root mean square of each listed source's rate over a box of time and space, as a column.

    The rate is that of typical coefficients, so the same shortlist serves all.
    """
    position, productivity, width2 = candidates
    result = np.empty((len(listed), 1))
    diagonal2 = (high[1] - low[1]) ** 2 + (high[2] - low[2]) ** 2 + (high[3] - low[3]) ** 2
    for n in range(len(listed)):
        j = listed[n]
        softened2 = width2[j]
        for axis in range(1, 4):
            softened2 += max(low[axis] - position[j, axis], position[j, axis] - high[axis], 0.0) ** 2
        time = position[j, 0]
        wait = max(low[0] - time, 0.0) + 0.01
        in_time = 1.0 if math.isnan(time) else (time < high[0]) / (wait * (wait + high[0] - low[0]))
        mean_square = in_time * width2[j] / (softened2 + diagonal2)
        result[n, 0] = weight[n] * productivity[j] * math.sqrt(mean_square) / softened2
    return result
