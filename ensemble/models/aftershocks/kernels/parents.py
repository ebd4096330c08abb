"""The terms of a sequence's intensity, parent by parent."""

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.sources import BLOCK_WIDTH
from ensemble.models.aftershocks.kernels.magnitudes import bin_of, reference_magnitude_of
from ensemble.models.aftershocks.kernels.plane import (
    SCATTERS,
    Disc,
    own_spread,
    pair_spread,
    point_density,
    point_mass,
    scatter_mixture,
    squared_error,
)
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.tables import Tables


@kernel
def secondary_rates(parameters: Parameters, tables: Tables, begin: int) -> Floats:
    """At the targets of one block, the rate from each event but the mainshock, up to one factor: (event, target)."""
    events, constants, bins, targets = tables.events, tables.constants, tables.bins, tables.targets
    first, count = len(events.time) - len(targets.x) + begin, min(BLOCK_WIDTH, len(targets.x) - begin)
    time, x, y, error = events.time[first:], targets.x[begin:], targets.y[begin:], targets.error[begin:]
    area, reference_magnitude = Disc(0.0, 0.0, events.radius), reference_magnitude_of(events.threshold)
    node, upper = scatter_mixture(parameters.scatter)
    rates = np.zeros((first + count, count))
    for j in range(first + count):
        magnitude, source_x, source_y = events.magnitude[j], events.x[j], events.y[j]
        in_bin, own = bin_of(magnitude, bins), own_spread(magnitude, constants)
        weight = bins.weight[in_bin] * (parameters.major_factor if in_bin >= bins.first_major else 1.0)
        source_error = squared_error(magnitude, reference_magnitude, constants)
        for i in range(np.searchsorted(time[:count], events.time[j], side="right"), count):
            decay = exp(-constants.secondary_p * log(time[i] - events.time[j] + constants.secondary_c))
            squared_distance = (x[i] - source_x) ** 2 + (y[i] - source_y) ** 2
            for scatter, share in ((SCATTERS[node], 1 - upper), (SCATTERS[node + 1], upper)):
                spread = pair_spread(scatter, source_error, error[i], own)
                density = point_density(squared_distance, spread) / point_mass(source_x, source_y, spread, area)
                rates[j, i] += weight * decay * share * density
    return rates
