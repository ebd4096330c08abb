"""The aftershocks that are expected in each of many successive intervals, at a cost linear in their number.

The decay is a mixture of exponentials (`kernels.omori`), so the whole history is a running total for each of them: the
aftershocks that it has yet to give. Time goes in steps. A source adds to the totals in a pulse when it begins to act,
and takes back what is left of that when it stops.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import exp, exprel
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.omori import RATE, WEIGHT, WEIGHT_D_C, WEIGHT_D_P, exponential_mixture
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.triggered.kernels.expected import DecayIntegrals

_STEP = 0.6  # between the rates' logarithms; the mixture is then good to about 1e-6
_LOWEST, _SLOWER = -12, 9
"""The index of the slowest rate, and how many are so slow that the next can stand for them."""
_FASTEST, _FASTEST_OF_ANY = 5e5, 1e11
"""Per day. The aftershocks of rates between the two come as fast as the first."""
_AREA, _D_LOG_C, _D_P, _D_TAPER_RATE = range(4)


class Timeline(NamedTuple):
    reach: float
    rates: Floats
    """Of the exponentials, without the taper."""

    days: Floats
    recorded: Floats
    interval: Ints
    first_pulse: Ints
    fading: NDArray[np.float32]
    """For each step: its length, the share recorded, its interval, its first pulse, and 1 - e^(-rate days)."""
    intervals: int

    lag: Floats
    faded: NDArray[np.float32]
    pulse_lag: Ints
    """The distinct lags of pulses after their sources, 1 - e^(-rate lag) for each, and which each pulse has."""
    entry: Ints
    exit: Ints
    """For each source, its two pulses. One that never comes has the index after the last."""


def exponential_rates(reach: float) -> Floats:
    """Those that a timeline keeps: a multiple of 4."""
    kept = math.log(_FASTEST * reach) / _STEP - _LOWEST - _SLOWER
    return exponential_mixture(reach, _STEP, _LOWEST + _SLOWER, 4 * math.ceil(kept / 4), 1.0, 1.0)[RATE].copy()


@kernel
def fading_table(days: Floats, rates: Floats) -> NDArray[np.float32]:
    table = np.empty((len(days), len(rates)), np.float32)
    for n in range(len(days)):
        for m in range(len(rates)):
            table[n, m] = _fading(rates[m] * days[n])
    return table


@borrowing
def _fading(e_folds: float) -> float:
    return e_folds * exprel(-e_folds)


@kernel
def _areas(timeline: Timeline, coefficients: Coefficients) -> Floats:
    """Each exponential's integral over all lags, and its derivatives."""
    c, kept = math.exp(coefficients.log_c), len(timeline.rates)
    count = max(_SLOWER + kept, int(math.log(_FASTEST_OF_ANY * timeline.reach) / _STEP) - _LOWEST)
    mixture = exponential_mixture(timeline.reach, _STEP, _LOWEST, count, c, coefficients.p)
    areas = np.zeros((4, kept))
    for n in range(count):
        m = min(max(n - _SLOWER, 0), kept - 1)
        lifetime = 1 / (max(mixture[RATE, n], timeline.rates[0]) + coefficients.taper_rate)
        areas[_AREA, m] += lifetime * mixture[WEIGHT, n]
        areas[_D_LOG_C, m] += lifetime * mixture[WEIGHT_D_C, n] * c
        areas[_D_P, m] += lifetime * mixture[WEIGHT_D_P, n]
        areas[_D_TAPER_RATE, m] -= lifetime * lifetime * mixture[WEIGHT, n]
    return areas


@kernel
def _pulses(timeline: Timeline, amplitude: Floats, taper_rate: float) -> tuple[Floats, Floats, Floats]:
    """Each pulse's amplitude, and the taper at its lag; and what the taper takes in each step."""
    entry, exit, lag, days = timeline.entry, timeline.exit, timeline.lag, timeline.days
    height, tapered, taken = np.zeros(len(timeline.pulse_lag) + 1), np.empty(len(lag)), np.empty(len(days))
    for j in range(len(amplitude)):
        height[np.uint64(entry[j])] += amplitude[j]
        if exit[j] < len(height) - 1:
            height[np.uint64(exit[j])] -= amplitude[j]
    for n in range(len(lag)):
        tapered[n] = exp(-taper_rate * lag[n])
    for step in range(len(days)):
        taken[step] = _fading(taper_rate * days[step])
    return height, tapered, taken


@kernel
def in_intervals(timeline: Timeline, coefficients: Coefficients, amplitude: Floats, rates: Floats) -> Floats:
    """The aftershocks expected to be recorded in each interval.

    Unless `rates` is empty, it gets the rate of all aftershocks at the end of each step.
    """
    area = _areas(timeline, coefficients)[_AREA]
    height, tapered, taken = _pulses(timeline, amplitude, coefficients.taper_rate)
    first_pulse, pulse_lag, faded, fading = timeline.first_pulse, timeline.pulse_lag, timeline.faded, timeline.fading
    expected, to_come, given = np.zeros(timeline.intervals), np.zeros(len(area)), np.empty(len(area))
    for step in range(len(taken)):
        for pulse in range(np.uint64(first_pulse[step]), np.uint64(first_pulse[step + 1])):
            row = np.uint64(pulse_lag[pulse])
            own = height[pulse] * tapered[row]
            for m in range(len(area)):
                to_come[m] += own * area[m] * (1.0 - faded[row, m])
        by_taper = taken[step]
        for m in range(len(area)):
            given[m] = to_come[m] * (fading[step, m] * (1 - by_taper) + by_taper)
            to_come[m] -= given[m]
        expected[np.uint64(timeline.interval[step])] += timeline.recorded[step] * max(_total(given), 0.0)
        if len(rates):
            for m in range(len(area)):
                given[m] = to_come[m] * (timeline.rates[m] + coefficients.taper_rate)
            rates[step] = max(_total(given), 0.0)
    return expected


@kernel
def weighted_integrals(
    timeline: Timeline, coefficients: Coefficients, amplitude: Floats, weight: Floats
) -> DecayIntegrals:
    """With a weight for each interval, besides the share recorded. It is `in_intervals` backwards."""
    areas = _areas(timeline, coefficients)
    area, count = areas[_AREA], areas.shape[1]
    height, tapered, taken = _pulses(timeline, amplitude, coefficients.taper_rate)
    first_pulse, pulse_lag, faded, fading = timeline.first_pulse, timeline.pulse_lag, timeline.faded, timeline.fading
    # The mean weight of an aftershock that is yet to come, and its derivative by the taper's rate.
    worth, d_worth = np.zeros(count), np.zeros(count)
    d_area, d_rate, terms, of_pulse = np.zeros(count), np.zeros(count), np.empty(count), np.zeros(len(height))
    for step in range(len(taken) - 1, -1, -1):
        at = np.uint64(step)
        own = timeline.recorded[at] * weight[np.uint64(timeline.interval[at])]
        days, untapered = timeline.days[at], 1 - taken[at]
        for m in range(count):
            staying = (1.0 - fading[at, m]) * untapered
            d_worth[m] = staying * (d_worth[m] + days * (own - worth[m]))
            worth[m] = own + staying * (worth[m] - own)
        for pulse in range(np.uint64(first_pulse[step]), np.uint64(first_pulse[step + 1])):
            row = np.uint64(pulse_lag[pulse])
            own, lag = height[pulse] * tapered[row], timeline.lag[row]
            for m in range(count):
                terms[m] = (1.0 - faded[row, m]) * worth[m]
                d_area[m] += own * terms[m]
                terms[m] *= area[m]
            for m in range(count):
                d_rate[m] += own * (1.0 - faded[row, m]) * (d_worth[m] - lag * worth[m])
            of_pulse[pulse] = tapered[row] * _total(terms)
    by_source = np.empty(len(amplitude))
    for j in range(len(amplitude)):
        by_source[j] = of_pulse[np.uint64(timeline.entry[j])] - of_pulse[np.uint64(timeline.exit[j])]
    d_log_c = d_p = d_taper_rate = 0.0
    for m in range(count):
        d_log_c += d_area[m] * areas[_D_LOG_C, m]
        d_p += d_area[m] * areas[_D_P, m]
        d_taper_rate += d_area[m] * areas[_D_TAPER_RATE, m] + d_rate[m] * area[m]
    return DecayIntegrals(by_source, d_log_c, d_p, d_taper_rate)


@borrowing
def _total(terms: Floats) -> float:
    """In four running sums, so that each addition need not wait for the last."""
    first = second = third = fourth = 0.0
    for group in range(len(terms) // 4):
        first += terms[4 * group]
        second += terms[4 * group + 1]
        third += terms[4 * group + 2]
        fourth += terms[4 * group + 3]
    return (first + second) + (third + fourth)
