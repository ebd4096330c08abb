"""A rate that drifts: a latent factor on it, which takes a random step at each of the rate's own events.

The factor is the product of a slow part and a fast one. The steps of each are those of a gamma autoregression
(Gourieroux and Jasiak, 2006). Over the time in which events are expected, a part has the mean 1 and its `variance`.
It forgets its value within about `memory` events.

What the events so far say of the factor is held as a gamma distribution. A wait without an event leaves that exact.
After an event and its step, it is the gamma with the right mean and variance. The slow part follows the factor by
linear regression (West, Harrison and Migon, 1985).
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import sum_of_logs
from ensemble.kernels.elementary import log
from ensemble.kernels.jit import Floats, borrowing, inline, kernel, piece

_TINY = 1e-300


class Drift(NamedTuple):
    """By default both parts are always 1."""

    variance: float = 0.0
    memory: float = 1.0
    fast_variance: float = 0.0
    fast_memory: float = 1.0


class Factor(NamedTuple):
    """What is known of a factor. The first two fields are its gamma distribution."""

    mean: float = 1.0
    scale: float = 0.0
    """The variance over the mean."""
    intercept: float = 0.0
    slope: float = 1.0
    residual_scale: float = 0.0
    """Given the factor, the slow part is a gamma of this scale, about that regression line. Only a step moves them."""


class Rate(NamedTuple):
    """One of the two terms of an intensity, with its factor at 1. The gradient by it has the same form."""

    at_events: Floats
    expected: Floats
    """Its integral over the wait before each event, and then over that after the last."""
    drift: Drift


class _Part(NamedTuple):
    """The slow or the fast part after a step."""

    mean: float
    kept: float
    """The derivative of that mean by the part's value before."""
    noise: float
    """The variance that the step has added."""


class _Step(NamedTuple):
    """All that `_after_event` finds on its way, which its derivatives need again."""

    mean: float
    variance: float
    slow_mean: float
    fast_mean: float
    """These four are given the event, and before its step."""
    slow: _Part
    fast: _Part
    growth: float
    """The slow part's mean after the step over that before."""
    by_factor: float
    by_residual: float
    """The derivatives of the factor after the step: by the factor before, and by the residual of the slow part."""
    after: Factor


# The process


@borrowing
def draw_factor(factor: Factor, rng: np.random.Generator) -> float:
    return factor.scale * rng.standard_gamma(factor.mean / factor.scale) if factor.scale else factor.mean


@borrowing
def draw_parts(factor: Factor, rng: np.random.Generator) -> tuple[float, float]:
    """The slow part and the fast one."""
    value = max(draw_factor(factor, rng), _TINY)
    slow_mean = factor.intercept + factor.slope * value
    slow = draw_factor(Factor(slow_mean, max(factor.residual_scale, 0.0), 0.0, 1.0, 0.0), rng)
    return slow, value / max(slow, _TINY)


@borrowing
def draw_step(value: float, drift: Drift, rng: np.random.Generator) -> float:
    """Of the slow part: a scaled noncentral chi-squared variable."""
    if not drift.variance:
        return value
    scale = drift.variance / drift.memory
    carried = math.sqrt((1 - 1 / drift.memory) * value) + math.sqrt(scale / 2) * rng.standard_normal()
    return carried * carried + scale * rng.standard_gamma(1 / drift.variance + 0.5)


@borrowing
def draw_fast_step(value: float, drift: Drift, rng: np.random.Generator) -> float:
    return draw_step(value, Drift(drift.fast_variance, drift.fast_memory, 0.0, 1.0), rng)


# The filter


@inline
def after_wait(factor: Factor, expected: float) -> Factor:
    shrinkage = 1 / (1 + factor.scale * expected)
    mean, scale, intercept, slope, residual_scale = factor
    return Factor(mean * shrinkage, scale * shrinkage, intercept, slope, residual_scale)


@inline
def _part_after_step(mean: float, probability: float, variance: float, memory: float) -> _Part:
    """A step with some probability is taken as that part of a step. Steps tend to the mean 1 + variance."""
    forgotten = probability * (1 / memory)
    kept, renewed = 1 - forgotten, forgotten * (1 + variance)
    return _Part(kept * mean + renewed, kept, variance * forgotten * (2 * kept * mean + renewed))


@inline
def _after_event(factor: Factor, share: float, drift: Drift) -> _Step:
    """`share` is the rate at the event over the whole intensity. With some probability the event is this rate's."""
    probability, gain = factor.mean * share, factor.scale * share
    mean, variance = factor.mean * (1 + gain), factor.mean * factor.scale * (1 + gain * (2 - probability))
    slope, slow_mean = factor.slope, factor.intercept + factor.slope * mean
    residual, inverse = factor.residual_scale * slow_mean, 1 / slow_mean
    slow = _part_after_step(slow_mean, probability, drift.variance, drift.memory)
    fast = _part_after_step(mean * inverse, probability, drift.fast_variance, drift.fast_memory)

    # The product of the two parts is expanded to the first order.
    growth = slow.mean * inverse
    by_residual = slow.kept * fast.mean - fast.kept * growth * mean * inverse
    by_factor = fast.kept * growth + by_residual * slope
    noise = fast.mean * fast.mean * slow.noise + slow.mean * slow.mean * fast.noise
    new_mean = slow.mean * fast.mean
    new_variance = by_factor * by_factor * variance + by_residual * by_residual * residual + noise
    covariance = slow.kept * (by_factor * slope * variance + by_residual * residual) + fast.mean * slow.noise
    slow_variance = slow.kept * slow.kept * (slope * slope * variance + residual) + slow.noise

    # Neither term of the line may be negative. Only very unlikely events would make one so.
    new_slope = (max(covariance, 0.0) + _TINY) / (new_variance + _TINY)
    intercept = max(slow.mean - new_slope * new_mean, 0.0)
    residual_scale = (slow_variance - new_slope * covariance) / slow.mean
    after = Factor(new_mean, new_variance / new_mean, intercept, new_slope, residual_scale)
    return _Step(mean, variance, slow_mean, mean * inverse, slow, fast, growth, by_factor, by_residual, after)


@inline
def _forgetful(drift: Drift) -> Drift:
    """One step of it leads from any value to the distribution that steps have in the long run."""
    return Drift(drift.variance, 1.0, drift.fast_variance, 1.0)


@inline
def first_factor(drift: Drift) -> Factor:
    return _after_event(Factor(1.0, 0.0, 0.0, 1.0, 0.0), 1.0, _forgetful(drift)).after


@inline
def _factor_in(path: Floats, rate: int, wait: int) -> Factor:
    row = path[rate]
    return Factor(row[0, wait], row[1, wait], row[2, wait], row[3, wait], row[4, wait])


@inline
def beside_steady_rate(
    factor: Factor, drift: Drift, expected: float, at_event: float, steady: float
) -> tuple[Factor, float, float]:
    """Through one wait and its event: the factor, this rate's integral, and the log of the whole intensity."""
    waited, grown = after_wait(factor, expected), 1 + factor.scale * expected
    intensity = max(waited.mean * at_event + steady, _TINY)
    integral = factor.mean * expected * (1.0 if grown == 1 else log(grown) / (grown - 1))
    return _after_event(waited, at_event / intensity, drift).after, integral, log(intensity)


@kernel
def filter_factors(first: Rate, second: Rate) -> Floats:
    """Both factors as each wait begins, shaped (rate, field, wait). An event with no intensity says nothing."""
    events, unit = len(first.at_events), Factor(1.0, 0.0, 0.0, 1.0, 0.0)
    path = np.empty((2, len(unit), events + 1))
    one = _after_event(unit, 1.0, _forgetful(first.drift)).after
    other = _after_event(unit, 1.0, _forgetful(second.drift)).after
    for n in range(events + 1):
        for field in range(len(unit)):
            path[0, field, n], path[1, field, n] = one[field], other[field]
        if n < events:
            one, other = after_wait(one, first.expected[n]), after_wait(other, second.expected[n])
            inverse = 1 / max(one.mean * first.at_events[n] + other.mean * second.at_events[n], _TINY)
            one = _after_event(one, first.at_events[n] * inverse, first.drift).after
            other = _after_event(other, second.at_events[n] * inverse, second.drift).after
    return path


@kernel
def last_factors(first: Rate, second: Rate) -> tuple[Factor, Factor]:
    """At the end of the last wait."""
    path, last = filter_factors(first, second), len(first.at_events)
    one, other = _factor_in(path, 0, last), _factor_in(path, 1, last)
    return after_wait(one, first.expected[last]), after_wait(other, second.expected[last])


@kernel
def over_waits(path: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """For one rate: its factor's mean at the end of each wait, and the integral of the rate with that mean."""
    at_end, integral = np.empty(len(expected)), np.empty(len(expected))
    for n in range(len(expected)):
        grown = 1 + path[1, n] * expected[n]
        at_end[n] = path[0, n] / grown
        # The rounding of `grown` cancels in this quotient.
        integral[n] = path[0, n] * expected[n] * (1.0 if grown == 1 else log(grown) / (grown - 1))
    return at_end, integral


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
        one, other = _factor_in(path, 0, n), _factor_in(path, 1, n)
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
    d_all = _event_back(Factor(1.0, 0.0, 0.0, 1.0, 0.0), 1.0, _forgetful(drift), d_start, d_drift)[2]
    return Drift(d_all.variance, d_drift.memory, d_all.fast_variance, d_drift.fast_memory)


@inline
def _event_back(
    factor: Factor, share: float, drift: Drift, d_after: Factor, d_drift: Drift
) -> tuple[Factor, float, Drift]:
    """The derivatives by the drift are added to `d_drift`."""
    step = _after_event(factor, share, drift)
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
    d_slow = _Part(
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
    d_fast = _Part(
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
    """Of `_part_after_step`."""

    mean: float
    probability: float
    variance: float
    memory: float


@inline
def _part_back(mean: float, probability: float, variance: float, memory: float, d_part: _Part) -> _ByArguments:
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
