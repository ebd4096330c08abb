"""For very large catalogs: a weighted shortlist of sources for each group of neighbouring targets."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, kernel


@kernel
def relevance(sources: Floats, listed: Ints, weight: Floats, low: Floats, high: Floats) -> Floats:
    """Roughly the root mean square of each listed source's rate over a box, as a column.

    A row of `sources` is time, three coordinates, size and D; the box has the first four. The rate is that of a
    typical law, so the same shortlist serves every law. A time of NaN makes a source act at all times alike.
    """
    result = np.empty((len(listed), 1))
    across = (high[1] - low[1]) ** 2 + (high[2] - low[2]) ** 2 + (high[3] - low[3]) ** 2
    for n in range(len(listed)):
        source = sources[listed[n]]
        reach = source[5]
        for axis in range(1, 4):
            reach += max(low[axis] - source[axis], source[axis] - high[axis], 0.0) ** 2
        wait = max(low[0] - source[0], 0.0) + 0.01
        in_time = 1.0 if math.isnan(source[0]) else (source[0] < high[0]) / (wait * (wait + high[0] - low[0]))
        result[n, 0] = weight[n] * source[4] * math.sqrt(in_time * source[5] / (reach + across)) / reach
    return result
