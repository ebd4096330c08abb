"""The aftershocks of simulated events, for `cascade`.

The decay is taken as a mixture of exponentials (`kernels.omori`). So the rate of all simulated events' aftershocks is
a running total for each exponential, and following it costs the same however many events there are.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.single import exp, log
from ensemble.kernels.triggering_law import Coefficients

EXPONENTIALS = 32
"""The mixture is then good to 2e-4, for a usual decay over as much as a century."""
_RATE, _WEIGHT, _TOTAL, MIXTURE_SIZE = range(0, 4 * EXPONENTIALS, EXPONENTIALS)
"""Where each field starts in a mixture, which is one array so that the loops over it vectorise."""
_SLOWEST = 0.1  # e-folds over the longest lag
_LANES = 4  # running sums, so that each addition need not wait for the last
_ONE, _HALF, _SIXTH, _SHORT = (np.float32(each) for each in (1, 1 / 2, 1 / 6, 0.03))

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
    """In single precision. Over a short time that suits only the share that is lost, and not the share that stays."""
    for m in range(EXPONENTIALS):
        e_folds = np.float32(mixture[_RATE + m] * days)
        is_short = e_folds < _SHORT
        lost = e_folds * (_ONE - e_folds * (_HALF - e_folds * _SIXTH)) if is_short else np.float32(0)
        staying = _ONE if is_short else exp(-e_folds)
        mixture[_TOTAL + m] *= np.float64(staying) - np.float64(lost)


@borrowing
def add_parent(mixture: Floats, productivity: float, log_totals: LogTotals, event: int) -> None:
    for m in range(EXPONENTIALS):
        mixture[_TOTAL + m] += productivity * mixture[_WEIGHT + m]
    for m in range(EXPONENTIALS):
        log_totals[event, m] = log(np.float32(mixture[_TOTAL + m]))


@borrowing
def rate(mixture: Floats) -> float:
    first, second, third, fourth = _in_lanes(mixture)
    return (first + second) + (third + fourth)


@borrowing
def _in_lanes(mixture: Floats) -> tuple[float, float, float, float]:
    first = second = third = fourth = 0.0
    for m in range(_TOTAL, _TOTAL + EXPONENTIALS, _LANES):
        first += mixture[m]
        second += mixture[m + 1]
        third += mixture[m + 2]
        fourth += mixture[m + 3]
    return first, second, third, fourth


@borrowing
def _pick_exponential(mixture: Floats, level: float) -> np.uint64:
    """First its lane, and then its place in that."""
    lane, left = np.uint64(0), level
    for total in _in_lanes(mixture)[:-1]:
        left -= total
        lane += np.uint64(left > 0)
        level = left if left > 0 else level
    chosen = lane
    for m in range(_TOTAL, _TOTAL + EXPONENTIALS - _LANES, _LANES):
        level -= mixture[np.uint64(m) + lane]
        chosen += np.uint64(_LANES * (level > 0))
    return chosen


@borrowing
def pick_parent(mixture: Floats, level: float, time: Floats, log_totals: LogTotals, rng: np.random.Generator) -> int:
    """Among the events at these times, by their rates. `level` is uniform below the total of those."""
    exponential = _pick_exponential(mixture, level)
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
