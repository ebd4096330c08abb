"""A Poisson process of Omori's rate, with b = 1, that is uniform in the unit disc."""

import math

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.jit import Bools, Floats, Ints, kernel
from ensemble.kernels.omori import omori_integral, omori_wait


@kernel
def omori_integrals(edges: Floats, c: float, p: float) -> Floats:
    integrals = np.empty(len(edges) - 1)
    for n in range(len(integrals)):
        integrals[n] = omori_integral(edges[n], edges[n + 1], c, p)
    return integrals


@kernel
def omori_catalogs(
    scales: Floats, start: float, stop: float, c: float, p: float, cap: int, full: int, rng: np.random.Generator
) -> tuple[Ints, Bools, Floats]:
    """A catalog for each scale, until they hold `full` events: their sizes, whether each was capped, and the events.

    Those are rows of times, magnitudes above the threshold, x and y.
    """
    sizes, capped = np.zeros(len(scales), np.int64), np.zeros(len(scales), np.bool_)
    events = np.empty((4, full + cap))
    unit = (start + c) ** (1 - p)
    whole = omori_integral(start, stop, c, p) / unit
    catalogs = made = 0
    while catalogs < len(scales) and made < full:
        # The integral of the rate grows by a unit exponential from one event to the next.
        per_event = 1 / (scales[catalogs] * unit)
        area = per_event * rng.standard_exponential()
        while area < whole and sizes[catalogs] < cap:
            reach, bearing = math.sqrt(rng.random()), 2 * math.pi * rng.random()
            events[0, made] = start + omori_wait(start, area, c, p)
            events[1, made] = rng.standard_exponential() / LN10
            events[2, made], events[3, made] = reach * math.cos(bearing), reach * math.sin(bearing)
            area += per_event * rng.standard_exponential()
            sizes[catalogs] += 1
            made += 1
        capped[catalogs] = area < whole
        catalogs += 1
    return sizes[:catalogs], capped[:catalogs], events[:, :made].copy()
