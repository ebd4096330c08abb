"""The likelihood of two rates that `drift`, and its gradient, which goes back through the steps of the filter."""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import sum_of_logs
from ensemble.kernels.drift import (
    Drift,
    Factor,
    Part,
    Rate,
    after_event,
    after_wait,
    factor_in,
    filter_factors,
    forgetful,
    over_waits,
)
from ensemble.kernels.jit import inline, kernel, piece


@kernel
def log_likelihood(first: Rate, second: Rate, with_gradient: bool) -> tuple[float, Rate, Rate]:
    """Of the events, with both factors integrated out; and its gradient by each rate.

    If neither drifts, only the totals of `expected` matter, and they may be given as one number each.
    """
    if not first.drift.variance + first.drift.fast_variance + second.drift.variance + second.drift.fast_variance:
        return _steady_log_likelihood(first, second)
    events, path = len(first.at_events), filter_factors(first, second)
    one_end, one_integral = over_waits(path[0], first.expected)
    other_end, other_integral = over_waits(path[1], second.expected)
    intensity = np.empty(events)
    for n in range(events):
        intensity[n] = one_end[n] * first.at_events[n] + other_end[n] * second.at_events[n]
    total = sum_of_logs(intensity)
    for n in range(events + 1):
        total -= one_integral[n] + other_integral[n]
    if not with_gradient:
        return total, first, second

    # The derivatives by each factor, and by each drift, go back through the steps of `filter_factors`.
    d_one = d_other = Factor(0.0, 0.0, 0.0, 0.0, 0.0)
    d_one_drift = d_other_drift = Drift(0.0, 0.0, 0.0, 0.0)
    d_first = Rate(np.empty(events), np.empty(events + 1), d_one_drift)
    d_second = Rate(np.empty(events), np.empty(events + 1), d_other_drift)
    for back in range(events + 1):
        n = np.uint64(events - back)  # type: ignore[assignment]
        one, other = factor_in(path, 0, n), factor_in(path, 1, n)
        d_one_mean = d_other_mean = 0.0
        if back:
            one_waited, other_waited = after_wait(one, first.expected[n]), after_wait(other, second.expected[n])
            one_share, other_share = first.at_events[n] / intensity[n], second.at_events[n] / intensity[n]
            d_one, d_one_share, d_one_drift = _event_back(one_waited, one_share, first.drift, d_one, d_one_drift)
            d_other, d_other_share, d_other_drift = _event_back(
                other_waited, other_share, second.drift, d_other, d_other_drift
            )
            d_log_intensity = 1 - d_one_share * one_share - d_other_share * other_share
            d_first.at_events[n] = (d_one_share + d_log_intensity * one_waited.mean) / intensity[n]
            d_second.at_events[n] = (d_other_share + d_log_intensity * other_waited.mean) / intensity[n]
            d_one_mean, d_other_mean = d_log_intensity * one_share, d_log_intensity * other_share
        d_one, d_first.expected[n] = _wait_back(one, first.expected[n], one_integral[n], d_one, d_one_mean)
        d_other, d_second.expected[n] = _wait_back(other, second.expected[n], other_integral[n], d_other, d_other_mean)
    return (
        total,
        Rate(d_first.at_events, d_first.expected, _start_back(first.drift, d_one, d_one_drift)),
        Rate(d_second.at_events, d_second.expected, _start_back(second.drift, d_other, d_other_drift)),
    )


@piece
def _steady_log_likelihood(first: Rate, second: Rate) -> tuple[float, Rate, Rate]:
    intensity, d_expected = np.empty(len(first.at_events)), np.empty(len(first.expected))
    for n in range(len(intensity)):
        intensity[n] = first.at_events[n] + second.at_events[n]
    total = sum_of_logs(intensity)
    for n in range(len(d_expected)):
        total -= first.expected[n] + second.expected[n]
        d_expected[n] = -1.0
    for n in range(len(intensity)):
        intensity[n] = 1 / intensity[n]
    gradient = Rate(intensity, d_expected, Drift(0.0, 0.0, 0.0, 0.0))
    return total, gradient, gradient


# Each of these takes the derivatives by a function's result, and gives those by its arguments.


@inline
def _wait_back(
    factor: Factor, expected: float, integral: float, d_after: Factor, d_mean: float
) -> tuple[Factor, float]:
    """`d_mean` adds to that of `d_after`, and the wait's `integral` is taken from the log-likelihood."""
    growth, d_mean = factor.scale * expected, d_mean + d_after.mean
    shrinkage = 1 / (1 + growth)
    d_growth = -(d_mean * factor.mean + d_after.scale * factor.scale) * shrinkage * shrinkage
    near = factor.mean * expected * expected * (growth * (2 / 3) - 0.5)
    integral_d_scale = near if growth < 1e-4 else (factor.mean * expected * shrinkage - integral) / factor.scale
    d_factor = Factor(
        d_mean * shrinkage - integral / factor.mean,
        d_after.scale * shrinkage + d_growth * expected - integral_d_scale,
        d_after.intercept,
        d_after.slope,
        d_after.residual_scale,
    )
    return d_factor, d_growth * factor.scale - factor.mean * shrinkage


@inline
def _start_back(drift: Drift, d_start: Factor, d_drift: Drift) -> Drift:
    d_all = _event_back(Factor(1.0, 0.0, 0.0, 1.0, 0.0), 1.0, forgetful(drift), d_start, d_drift)[2]
    return Drift(d_all.variance, d_drift.memory, d_all.fast_variance, d_drift.fast_memory)


@inline
def _event_back(
    factor: Factor, share: float, drift: Drift, d_after: Factor, d_drift: Drift
) -> tuple[Factor, float, Drift]:
    """The derivatives by the drift are added to `d_drift`."""
    step = after_event(factor, share, drift)
    mean, variance, slow_mean, fast_mean, slow, fast, growth, by_factor, by_residual, after = step
    probability, gain = factor.mean * share, factor.scale * share
    slope, residual = factor.slope, factor.residual_scale * slow_mean

    new_variance, by_scale = after.mean * after.scale, d_after.scale * (1 / after.mean)
    by_slope = (d_after.slope - d_after.intercept * after.mean) * (1 / new_variance if new_variance else 0.0)
    d_new_mean = d_after.mean - by_scale * after.scale - d_after.intercept * after.slope
    d_slow_variance = d_after.residual_scale * (1 / slow.mean)
    d_new_variance = by_scale + (d_slow_variance * after.slope - by_slope) * after.slope
    d_covariance = by_slope - 2 * d_slow_variance * after.slope

    # These two are by the brackets that `slow.kept` and its square multiply.
    d_shared, d_own = d_covariance * slow.kept, d_slow_variance * slow.kept * slow.kept
    d_by_factor = (2 * d_new_variance * by_factor + d_shared * slope) * variance
    d_by_residual = (2 * d_new_variance * by_residual + d_shared) * residual + d_by_factor * slope
    d_variance = d_new_variance * by_factor * by_factor + (d_shared * by_factor + d_own * slope) * slope
    d_kept_growth, inverse = d_by_factor - d_by_residual * fast_mean, 1 / slow_mean
    d_slow = Part(
        d_new_mean * fast.mean
        + d_after.intercept
        - d_slow_variance * after.residual_scale
        + 2 * d_new_variance * slow.mean * fast.noise
        + d_kept_growth * fast.kept * inverse,
        d_by_residual * fast.mean
        + d_covariance * (by_factor * slope * variance + by_residual * residual)
        + 2 * d_slow_variance * slow.kept * (slope * slope * variance + residual),
        (d_new_variance * fast.mean + d_covariance) * fast.mean + d_slow_variance,
    )
    d_fast = Part(
        d_new_mean * slow.mean
        + d_by_residual * slow.kept
        + (2 * d_new_variance * fast.mean + d_covariance) * slow.noise,
        d_kept_growth * growth,
        d_new_variance * slow.mean * slow.mean,
    )
    of_slow = _part_back(slow_mean, probability, drift.variance, drift.memory, d_slow)
    of_fast = _part_back(fast_mean, probability, drift.fast_variance, drift.fast_memory, d_fast)
    d_fast_mean = of_fast.mean - d_by_residual * fast.kept * growth
    d_slow_mean = of_slow.mean - (d_fast_mean * fast_mean + d_kept_growth * fast.kept * growth) * inverse
    d_residual = (d_new_variance * by_residual + d_shared) * by_residual + d_own
    d_slow_mean += d_residual * factor.residual_scale
    d_mean = d_fast_mean * inverse + d_slow_mean * slope

    widening, d_widening = 1 + gain * (2 - probability), d_variance * factor.mean * factor.scale
    d_gain = d_mean * factor.mean + d_widening * (2 - probability)
    d_probability = of_slow.probability + of_fast.probability - d_widening * gain
    d_factor = Factor(
        d_mean * (1 + gain) + d_variance * factor.scale * widening + d_probability * share,
        d_variance * factor.mean * widening + d_gain * share,
        d_slow_mean,
        d_slow_mean * mean + d_by_factor * by_residual + (d_shared * by_factor + 2 * d_own * slope) * variance,
        d_residual * slow_mean,
    )
    d_drift = Drift(
        d_drift.variance + of_slow.variance,
        d_drift.memory + of_slow.memory,
        d_drift.fast_variance + of_fast.variance,
        d_drift.fast_memory + of_fast.memory,
    )
    return d_factor, d_probability * factor.mean + d_gain * factor.scale, d_drift


class _ByArguments(NamedTuple):
    """Of `part_after_step`."""

    mean: float
    probability: float
    variance: float
    memory: float


@inline
def _part_back(mean: float, probability: float, variance: float, memory: float, d_part: Part) -> _ByArguments:
    forgotten = probability * (1 / memory)
    kept, d_bracket = 1 - forgotten, d_part.noise * variance * forgotten
    d_product = d_part.noise * (2 * kept * mean + forgotten * (1 + variance))
    d_kept_mean, d_renewed = d_part.mean + 2 * d_bracket, d_part.mean + d_bracket
    d_forgotten = d_renewed * (1 + variance) + d_product * variance - d_kept_mean * mean - d_part.kept
    return _ByArguments(
        d_kept_mean * kept,
        d_forgotten * (1 / memory),
        (d_renewed + d_product) * forgotten,
        -d_forgotten * forgotten * (1 / memory),
    )
