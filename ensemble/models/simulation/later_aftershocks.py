"""The aftershocks of simulated events, for `cascade`.

The decay is taken as a mixture of exponentials (`kernels.omori`). So the rate of all simulated events' aftershocks is
a running total for each exponential, and following it costs the same however many events there are.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import exp, exprel
from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.single import log
from ensemble.kernels.triggering_law import Coefficients

EXPONENTIALS = 24
"""For a month and a usual decay, the mixture is then good to 2e-4; for a century, to 3e-3."""
_RATE, _WEIGHT, _TOTAL, MIXTURE_SIZE = range(0, 4 * EXPONENTIALS, EXPONENTIALS)
"""Where each field starts in a mixture, which is one array so that the loops over it vectorise."""
_SLOWEST = 0.1  # e-folds over the longest lag

LogTotals = NDArray[np.float32]
"""Shaped (event of the catalog, exponential): the logarithm of each running total just after the event."""


@borrowing
def fill_mixture(mixture: Floats, coefficients: Coefficients, longest_lag: float) -> None:
    """By the trapezoid rule in the log rate. The first exponential stands for all the nodes that are slower still."""
    c, p = math.exp(coefficients.log_c), coefficients.p
    lowest = math.log(_SLOWEST / (longest_lag + c))
    step = (math.log((8 + 3 * p) / c) - lowest) / (EXPONENTIALS - 2)
    log_gamma = math.lgamma(p + 1)
    for m in range(1, EXPONENTIALS):
        log_rate = lowest + (m - 1) * step
        mixture[_RATE + m], mixture[_WEIGHT + m] = exp(log_rate), step * p * exp(p * log_rate - log_gamma)
    mixture[_RATE] = exp(lowest) * math.expm1(step * p) / math.expm1(step * (p + 1))
    mixture[_WEIGHT] = exp(p * lowest - log_gamma) / exprel(step * p)
    for m in range(EXPONENTIALS):
        mixture[_WEIGHT + m] *= exp(-c * mixture[_RATE + m])
        mixture[_RATE + m] += coefficients.taper_rate


@borrowing
def clear(mixture: Floats) -> None:
    for m in range(EXPONENTIALS):
        mixture[_TOTAL + m] = 0.0


@borrowing
def fade(mixture: Floats, days: float) -> None:
    for m in range(EXPONENTIALS):
        mixture[_TOTAL + m] *= exp(-mixture[_RATE + m] * days)


@borrowing
def add_parent(mixture: Floats, productivity: float, log_totals: LogTotals, event: int) -> None:
    for m in range(EXPONENTIALS):
        mixture[_TOTAL + m] += productivity * mixture[_WEIGHT + m]
    for m in range(EXPONENTIALS):
        log_totals[event, m] = log(np.float32(mixture[_TOTAL + m]))


@borrowing
def rate(mixture: Floats) -> float:
    """In four running sums, so that each addition need not wait for the last."""
    first = second = third = fourth = 0.0
    for m in range(_TOTAL, _TOTAL + EXPONENTIALS, 4):
        first += mixture[m]
        second += mixture[m + 1]
        third += mixture[m + 2]
        fourth += mixture[m + 3]
    return (first + second) + (third + fourth)


@borrowing
def pick_parent(mixture: Floats, level: float, time: Floats, log_totals: LogTotals, rng: np.random.Generator) -> int:
    """Among the events at these times, by their rates. `level` is uniform below the total of those."""
    exponential = np.uint64(0)
    for m in range(EXPONENTIALS - 1):
        level -= mixture[_TOTAL + m]
        exponential += np.uint64(level > 0)
    # What is left of each event's total by the time of the last is the running total of their shares.
    decay_rate, last = mixture[np.uint64(_RATE) + exponential], np.uint64(len(time) - 1)
    goal = log_totals[last, exponential] - rng.standard_exponential()
    low, length = np.uint64(0), np.uint64(len(time))
    while length > np.uint64(1):
        half = length >> np.uint64(1)
        probe = low + half - np.uint64(1)
        low += half * np.uint64(log_totals[probe, exponential] - decay_rate * (time[last] - time[probe]) <= goal)
        length -= half
    return np.int64(low)  # type: ignore[return-value]
