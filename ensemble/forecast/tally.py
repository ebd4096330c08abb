"""Counts of simulated events. They are integers, so the order of later sums cannot matter."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, kernel


@kernel
def count_events(sizes: Ints, time: Floats, magnitude: Floats, horizons: Floats, levels: Floats) -> Ints:
    """Events before each horizon and at or above each level, shaped (catalog, horizon, level)."""
    counts = np.zeros((len(sizes), len(horizons), len(levels)), np.int64)
    begin = 0
    for catalog in range(len(sizes)):
        for event in range(begin, begin + sizes[catalog]):
            for m in range(len(levels)):
                if magnitude[event] < levels[m]:
                    break
                for h in range(len(horizons)):
                    counts[catalog, h, m] += time[event] < horizons[h]
        begin += sizes[catalog]
    return counts


@kernel
def count_cells(sizes: Ints, time: Floats, cell: Ints, horizons: Floats, chosen: np.ndarray, cells: int) -> Ints:
    """Over catalogs, the sums of n, of n^2 and of n > 0, for n a catalog's chosen events in a cell.

    The result is shaped (3, horizon, cell).
    """
    sums = np.zeros((3, len(horizons), cells), np.int64)
    owner, seen = np.full((len(horizons), cells), -1), np.zeros((len(horizons), cells), np.int64)
    begin = 0
    for catalog in range(len(sizes)):
        for event in range(begin, begin + sizes[catalog]):
            if not chosen[event]:
                continue
            at = cell[event]
            for h in range(len(horizons)):
                if time[event] < horizons[h]:
                    if owner[h, at] != catalog:
                        owner[h, at], seen[h, at] = catalog, 0
                        sums[2, h, at] += 1
                    sums[0, h, at] += 1
                    sums[1, h, at] += 2 * seen[h, at] + 1
                    seen[h, at] += 1
        begin += sizes[catalog]
    return sums


@kernel
def probability_of_any(expected: Floats) -> Floats:
    """1 - e^-expected, by the C library; NumPy's own differs in the last bit from one processor to another."""
    probability = np.empty(len(expected))
    for n in range(len(expected)):
        probability[n] = -math.expm1(-expected[n])
    return probability
