"""The aftershocks that are expected in each of many successive intervals, at a cost linear in their number.

The decay is a mixture of exponentials (`kernels.omori`), so the whole history is a running total for each of them: the
aftershocks that it has yet to give. Time goes in steps. A source adds to the totals in a pulse when it begins to act,
takes back what is left of that when it stops, and corrects it when the share recorded at its place changes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import exp, exprel
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel, piece
from ensemble.kernels.omori import RATE, WEIGHT, WEIGHT_D_C, WEIGHT_D_P, exponential_mixture
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.triggered.kernels.expected import DecayIntegrals

_STEP = 0.6  # between the rates' logarithms; the mixture is then good to about 1e-6
_RATES = 48
_LOWEST, _SLOWER, _FASTER = -12, 9, 24
"""The index of the slowest rate of the mixture; and how many at each end are so slow, or so fast, that the nearest
that is kept can stand for them. Over a century, the fastest that is kept takes a twentieth of a second."""
_AREA, _D_LOG_C, _D_P, _D_TAPER_RATE = range(4)
# Where each field starts in the working space, which is one array so that the loops over the rates vectorise.
_OWN_AREA, _TO_COME, _TERMS, _WORTH, _D_WORTH, _D_AREA, _D_RATE, _SPACE = range(0, 8 * _RATES, _RATES)


class Timeline(NamedTuple):
    reach: float
    rates: Floats
    """Of the exponentials, without the taper."""

    days: Floats
    recorded: Floats
    interval: Ints
    first_pulse: Ints
    fading: NDArray[np.float32]
    """For each step: its length, the share recorded, its interval, its first late pulse, and 1 - e^(-rate days)."""
    intervals: int

    lag: Floats
    faded: NDArray[np.float32]
    pulse_lag: Ints
    """The distinct lags of late pulses after their sources, 1 - e^(-rate lag) for each, and which each pulse has."""
    source: Ints
    pulse: Ints
    factor: Floats
    """What the sources add to the pulses, and first as each begins. A pulse at lag 0 has the index of its step, and
    the late ones count on from the last step. One that never comes has the index after them all."""


def exponential_rates(reach: float) -> Floats:
    return exponential_mixture(reach, _STEP, _LOWEST + _SLOWER, _RATES, 1.0, 1.0)[RATE].copy()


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


@inline
def _areas(timeline: Timeline, coefficients: Coefficients) -> Floats:
    return exponential_areas(
        timeline.reach, timeline.rates, coefficients.log_c, coefficients.p, coefficients.taper_rate
    )


@kernel
def exponential_areas(reach: float, rates: Floats, log_c: float, p: float, taper_rate: float) -> Floats:
    """Each exponential's integral over all lags, and its derivatives."""
    c, count = math.exp(log_c), _SLOWER + _RATES + _FASTER
    mixture = exponential_mixture(reach, _STEP, _LOWEST, count, c, p)
    areas = np.zeros((4, _RATES))
    for n in range(count):
        m = min(max(n - _SLOWER, 0), _RATES - 1)
        lifetime = 1 / (max(mixture[RATE, n], rates[0]) + taper_rate)
        areas[_AREA, m] += lifetime * mixture[WEIGHT, n]
        areas[_D_LOG_C, m] += lifetime * mixture[WEIGHT_D_C, n] * c
        areas[_D_P, m] += lifetime * mixture[WEIGHT_D_P, n]
        areas[_D_TAPER_RATE, m] -= lifetime * lifetime * mixture[WEIGHT, n]
    return areas


@piece
def _pulses(timeline: Timeline, amplitude: Floats, taper_rate: float) -> tuple[Floats, Floats, Floats]:
    """Each pulse's amplitude, and the taper at its lag; and what the taper takes in each step."""
    source, pulse, factor, lag, days = timeline.source, timeline.pulse, timeline.factor, timeline.lag, timeline.days
    height, tapered, taken = np.zeros(len(days) + len(timeline.pulse_lag) + 1), np.empty(len(lag)), np.empty(len(days))
    for n in range(len(source)):
        height[np.uint64(pulse[n])] += factor[n] * amplitude[np.uint64(source[n])]
    for n in range(len(lag)):
        tapered[n] = exp(-taper_rate * lag[n])
    for step in range(len(days)):
        taken[step] = _fading(taper_rate * days[step])
    return height, tapered, taken


@kernel
def in_intervals(timeline: Timeline, coefficients: Coefficients, amplitude: Floats, rates: Floats) -> Floats:
    """The aftershocks expected to be recorded in each interval.

    Unless `rates` is empty, it gets the rate at the end of each step, without the regional share recorded.
    """
    height, tapered, taken = _pulses(timeline, amplitude, coefficients.taper_rate)
    expected, space = np.zeros(timeline.intervals), _space(_areas(timeline, coefficients))
    _forwards(timeline, height, tapered, taken, coefficients.taper_rate, space, expected, rates)
    return expected


@inline
def _space(areas: Floats) -> Floats:
    space = np.zeros(_SPACE)
    for m in range(_RATES):
        space[_OWN_AREA + m] = areas[_AREA, m]
    return space


@borrowing
def _forwards(
    timeline: Timeline,
    height: Floats,
    tapered: Floats,
    taken: Floats,
    taper_rate: float,
    space: Floats,
    expected: Floats,
    rates: Floats,
) -> None:
    first_pulse, steps = timeline.first_pulse, len(taken)
    for step in range(steps):
        for pulse in range(first_pulse[step], first_pulse[step + 1]):
            row = timeline.pulse_lag[pulse]
            own, faded = height[steps + pulse] * tapered[row], timeline.faded[row]
            for m in range(_RATES):
                space[_TO_COME + m] += own * space[_OWN_AREA + m] * (1.0 - faded[m])
        own, by_taper, fading = height[step], taken[step], timeline.fading[step]
        for m in range(_RATES):
            to_come = space[_TO_COME + m] + own * space[_OWN_AREA + m]
            given = to_come * (fading[m] * (1 - by_taper) + by_taper)
            space[_TO_COME + m], space[_TERMS + m] = to_come - given, given
        expected[np.uint64(timeline.interval[step])] += timeline.recorded[step] * max(_total(space), 0.0)
        if len(rates):
            for m in range(_RATES):
                space[_TERMS + m] = space[_TO_COME + m] * (timeline.rates[m] + taper_rate)
            rates[step] = max(_total(space), 0.0)


@kernel
def weighted_integrals(
    timeline: Timeline, coefficients: Coefficients, amplitude: Floats, weight: Floats, rate_weight: Floats
) -> DecayIntegrals:
    """With a weight for each interval, besides the share recorded. It is `in_intervals` backwards.

    Unless `rate_weight` is empty, the rates at the ends of the steps count too, with those weights.
    """
    areas = _areas(timeline, coefficients)
    height, tapered, taken = _pulses(timeline, amplitude, coefficients.taper_rate)
    of_pulse, space = np.zeros(len(height)), _space(areas)
    _backwards(timeline, height, tapered, taken, coefficients.taper_rate, weight, rate_weight, space, of_pulse)
    source, pulse, factor, by_source = timeline.source, timeline.pulse, timeline.factor, np.zeros(len(amplitude))
    for n in range(len(source)):
        by_source[np.uint64(source[n])] += factor[n] * of_pulse[np.uint64(pulse[n])]
    d_log_c = d_p = d_taper_rate = 0.0
    for m in range(_RATES):
        d_log_c += space[_D_AREA + m] * areas[_D_LOG_C, m]
        d_p += space[_D_AREA + m] * areas[_D_P, m]
        d_taper_rate += space[_D_AREA + m] * areas[_D_TAPER_RATE, m] + space[_D_RATE + m] * areas[_AREA, m]
    return DecayIntegrals(by_source, d_log_c, d_p, d_taper_rate)


@borrowing
def _backwards(
    timeline: Timeline,
    height: Floats,
    tapered: Floats,
    taken: Floats,
    taper_rate: float,
    weight: Floats,
    rate_weight: Floats,
    space: Floats,
    of_pulse: Floats,
) -> None:
    """The worth of an aftershock that is yet to come is its mean weight. _D_WORTH is by the taper's rate."""
    first_pulse, steps = timeline.first_pulse, len(taken)
    for step in range(steps - 1, -1, -1):
        if len(rate_weight):
            of_rate = rate_weight[step]
            for m in range(_RATES):
                space[_WORTH + m] += of_rate * (timeline.rates[m] + taper_rate)
                space[_D_WORTH + m] += of_rate
        own_weight = timeline.recorded[step] * weight[timeline.interval[step]]
        own, days, untapered, fading = height[step], timeline.days[step], 1 - taken[step], timeline.fading[step]
        for m in range(_RATES):
            staying, surplus = (1.0 - fading[m]) * untapered, space[_WORTH + m] - own_weight
            worth, d_worth = own_weight + staying * surplus, staying * (space[_D_WORTH + m] - days * surplus)
            space[_WORTH + m], space[_D_WORTH + m], space[_TERMS + m] = worth, d_worth, worth * space[_OWN_AREA + m]
            space[_D_AREA + m] += own * worth
            space[_D_RATE + m] += own * d_worth
        of_pulse[step] = _total(space)
        for pulse in range(first_pulse[step], first_pulse[step + 1]):
            row = timeline.pulse_lag[pulse]
            own, lag, faded = height[steps + pulse] * tapered[row], timeline.lag[row], timeline.faded[row]
            for m in range(_RATES):
                left, worth = 1.0 - faded[m], space[_WORTH + m]
                space[_TERMS + m] = left * worth * space[_OWN_AREA + m]
                space[_D_AREA + m] += own * left * worth
                space[_D_RATE + m] += own * left * (space[_D_WORTH + m] - lag * worth)
            of_pulse[steps + pulse] = tapered[row] * _total(space)


@borrowing
def _total(space: Floats) -> float:
    """Of the terms, in four running sums, so that each addition need not wait for the last."""
    first = second = third = fourth = 0.0
    for m in range(_TERMS, _TERMS + _RATES, 4):
        first += space[m]
        second += space[m + 1]
        third += space[m + 2]
        fourth += space[m + 3]
    return (first + second) + (third + fourth)
