"""The log-likelihood at a well, for many sets of parameters at once.

Each recursion through the events waits for its own last step. Side by side, in lanes, they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import GutenbergRichter, log_mean_productivity
from ensemble.core.gutenberg_richter import log_likelihood as magnitude_log_likelihood
from ensemble.kernels.drift import Drift, Factor, beside_steady_rate, first_factor
from ensemble.kernels.elementary import exp, exprel
from ensemble.kernels.jit import Floats, borrowing, kernel
from ensemble.models.injection.kernels import FlowSteps
from ensemble.models.productivity import log_lifetime_integral
from ensemble.models.triggered.kernels.timeline import Timeline, exponential_areas

NAMES = (
    "mu", "branching_ratio", "k", "alpha", "c", "p", "b_value", "shut_in_b_ratio",
    "background_variance", "background_memory", "injection_delay", "injection_tail",
)  # fmt: skip
_MU, _BRANCHING, _K, _ALPHA, _C, _P, _B_VALUE, _B_RATIO, _VARIANCE, _MEMORY, _DELAY, _TAIL, _WELLS = range(13)
"""The slots of a vector of values. One that the model lacks is 0, and the wells' productivities come last."""

_LANES = 32
_RATES = 48
_TOGETHER = 4  # exponentials in one pass over the lanes
_TOTAL, _MEAN, _SCALE, _HEIGHT, _TRIGGERED, _TRIGGERED_SUM, _INJECTED, _INJECTED_SUM, _VALUES = range(
    0, 9 * _LANES, _LANES
)
"""Where each field starts in the working space, which is one array so that the loops over the lanes vectorise."""


class BatchedData(NamedTuple):
    timeline: Timeline
    """From the first event or the start, whichever is earlier. Its first interval ends at the start."""
    excess: Floats
    steps: FlowSteps
    """Their cuts end those intervals."""
    recorded_waits: Floats
    magnitudes: GutenbergRichter
    shut_in_magnitudes: GutenbergRichter


@kernel
def log_likelihoods(data: BatchedData, values: Floats) -> Floats:
    """For each row of values."""
    timeline, result, slots = data.timeline, np.empty(len(values)), values.shape[1]
    space, responses = np.empty(_VALUES + slots * _LANES), np.empty((slots - _WELLS, _LANES))
    exponentials = np.empty((_RATES // _TOGETHER, 2 * _TOGETHER * _LANES))
    for first in range(0, len(values), _LANES):
        for lane in range(_LANES):
            row = values[min(first + lane, len(values) - 1)]
            for slot in range(slots):
                space[_VALUES + slot * _LANES + lane] = row[slot]
            for well in range(len(responses)):
                responses[well, lane] = 0.0
            k = row[_K]
            if row[_BRANCHING]:
                log_mean = log_mean_productivity(data.magnitudes, row[_ALPHA], row[_B_VALUE])[0]
                k = row[_BRANCHING] * math.exp(-log_mean - log_lifetime_integral(row[_C], row[_P], 0.0).value)
            areas = exponential_areas(timeline.reach, timeline.rates, math.log(row[_C]), row[_P], 0.0)
            for m in range(_RATES):
                at = 2 * (m % _TOGETHER) * _LANES + lane
                exponentials[m // _TOGETHER, at], exponentials[m // _TOGETHER, at + _LANES] = 0.0, k * areas[0, m]
            space[_MEAN + lane], space[_SCALE + lane] = first_factor(Drift(row[_VARIANCE], row[_MEMORY], 0.0, 1.0))[:2]
            space[_TOTAL + lane] = (
                magnitude_log_likelihood(data.magnitudes, row[_B_VALUE])[0]
                + magnitude_log_likelihood(data.shut_in_magnitudes, row[_B_VALUE] * row[_B_RATIO])[0]
                - magnitude_log_likelihood(data.shut_in_magnitudes, row[_B_VALUE])[0]
            )
        _through_the_events(data, space, exponentials, responses)
        for lane in range(min(_LANES, len(values) - first)):
            result[first + lane] = space[_TOTAL + lane]
    return result


@borrowing
def _through_the_events(data: BatchedData, space: Floats, exponentials: Floats, responses: Floats) -> None:
    timeline, steps, source, step, flow_step = data.timeline, data.steps, 0, 0, 0
    for lane in range(_LANES):
        space[_TRIGGERED + lane] = 0.0
    for interval in range(timeline.intervals):
        for lane in range(_LANES):
            space[_TRIGGERED_SUM + lane] = space[_INJECTED_SUM + lane] = 0.0
        while step < len(timeline.days) and timeline.interval[step] == interval:
            for lane in range(_LANES):
                space[_HEIGHT + lane] = space[_TRIGGERED + lane] = 0.0
            while source < len(data.excess) and timeline.pulse[source] <= step:
                excess = data.excess[source]
                for lane in range(_LANES):
                    space[_HEIGHT + lane] += exp(space[_VALUES + _ALPHA * _LANES + lane] * excess)
                source += 1
            for group in range(len(exponentials)):
                _fade(timeline, step, group, exponentials[group], space)
            step += 1
        while flow_step < len(steps.days) and steps.cut[flow_step] == interval:
            for lane in range(_LANES):
                space[_INJECTED + lane] = 0.0
            for well in range(len(responses)):
                _follow(steps, flow_step, well, responses[well], space)
            flow_step += 1
        if interval:
            _filter(data.recorded_waits[interval - 1], interval < timeline.intervals - 1, space)


@borrowing
def _fade(timeline: Timeline, step: int, group: int, own: Floats, space: Floats) -> None:
    """`own` has, for each exponential, the aftershocks yet to come and then those of a source of height 1."""
    first, recorded, table, rate = _TOGETHER * group, timeline.recorded[step], timeline.fading, timeline.rates
    fading = table[step, first], table[step, first + 1], table[step, first + 2], table[step, first + 3]
    rates = rate[first], rate[first + 1], rate[first + 2], rate[first + 3]
    for lane in range(_LANES):
        height, expected, at_end = space[_HEIGHT + lane], 0.0, space[_TRIGGERED + lane]
        for m in range(_TOGETHER):
            to_come = own[2 * m * _LANES + lane] + height * own[(2 * m + 1) * _LANES + lane]
            given = to_come * fading[m]
            own[2 * m * _LANES + lane] = to_come - given
            expected += given
            at_end += (to_come - given) * rates[m]
        space[_TRIGGERED_SUM + lane] += recorded * expected
        space[_TRIGGERED + lane] = at_end


@borrowing
def _follow(steps: FlowSteps, step: int, well: int, response: Floats, space: Floats) -> None:
    days, flow, recorded = steps.days[step], steps.flow[well, step], steps.recorded[step] * steps.days[step]
    own = np.uint64(_VALUES + (_WELLS + well) * _LANES)
    for lane in range(_LANES):
        surplus, productivity = response[lane] - flow, space[own + np.uint64(lane)]
        delay, tail = space[_VALUES + _DELAY * _LANES + lane], space[_VALUES + _TAIL * _LANES + lane]
        e_folds = days / (delay if surplus < 0 else tail)
        mean = exprel(-e_folds)
        response[lane] = flow + surplus * max(1 - e_folds * mean, 0.0)
        space[_INJECTED + lane] += productivity * response[lane]
        space[_INJECTED_SUM + lane] += productivity * recorded * (flow + surplus * mean)


@borrowing
def _filter(wait: float, ends_in_event: bool, space: Floats) -> None:
    """The factor has no fast part, so its mean and scale say all."""
    for lane in range(_LANES):
        mu, factor = (
            space[_VALUES + _MU * _LANES + lane],
            Factor(space[_MEAN + lane], space[_SCALE + lane], 0.0, 1.0, 0.0),
        )
        drift = Drift(space[_VALUES + _VARIANCE * _LANES + lane], space[_VALUES + _MEMORY * _LANES + lane], 0.0, 1.0)
        expected, at_event = mu * wait + space[_INJECTED_SUM + lane], mu + space[_INJECTED + lane]
        factor, integral, log_intensity = beside_steady_rate(
            factor, drift, expected, at_event, space[_TRIGGERED + lane]
        )
        space[_MEAN + lane], space[_SCALE + lane] = factor[:2]
        space[_TOTAL + lane] += (log_intensity if ends_in_event else 0.0) - integral - space[_TRIGGERED_SUM + lane]
