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

from ensemble.kernels.elementary import log
from ensemble.kernels.jit import Floats, borrowing, inline, kernel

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


class Part(NamedTuple):
    """The slow or the fast part after a step."""

    mean: float
    kept: float
    """The derivative of that mean by the part's value before."""
    noise: float
    """The variance that the step has added."""


class _Step(NamedTuple):
    """All that `after_event` finds on its way, which its derivatives need again."""

    mean: float
    variance: float
    slow_mean: float
    fast_mean: float
    """These four are given the event, and before its step."""
    slow: Part
    fast: Part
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
def part_after_step(mean: float, probability: float, variance: float, memory: float) -> Part:
    """A step with some probability is taken as that part of a step. Steps tend to the mean 1 + variance."""
    forgotten = probability * (1 / memory)
    kept, renewed = 1 - forgotten, forgotten * (1 + variance)
    return Part(kept * mean + renewed, kept, variance * forgotten * (2 * kept * mean + renewed))


@inline
def after_event(factor: Factor, share: float, drift: Drift) -> _Step:
    """`share` is the rate at the event over the whole intensity. With some probability the event is this rate's."""
    probability, gain = factor.mean * share, factor.scale * share
    mean, variance = factor.mean * (1 + gain), factor.mean * factor.scale * (1 + gain * (2 - probability))
    slope, slow_mean = factor.slope, factor.intercept + factor.slope * mean
    residual, inverse = factor.residual_scale * slow_mean, 1 / slow_mean
    slow = part_after_step(slow_mean, probability, drift.variance, drift.memory)
    fast = part_after_step(mean * inverse, probability, drift.fast_variance, drift.fast_memory)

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
def forgetful(drift: Drift) -> Drift:
    """One step of it leads from any value to the distribution that steps have in the long run."""
    return Drift(drift.variance, 1.0, drift.fast_variance, 1.0)


@inline
def first_factor(drift: Drift) -> Factor:
    return after_event(Factor(1.0, 0.0, 0.0, 1.0, 0.0), 1.0, forgetful(drift)).after


@inline
def factor_in(path: Floats, rate: int, wait: int) -> Factor:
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
    return after_event(waited, at_event / intensity, drift).after, integral, log(intensity)


@kernel
def filter_factors(first: Rate, second: Rate) -> Floats:
    """Both factors as each wait begins, shaped (rate, field, wait). An event with no intensity says nothing."""
    events, unit = len(first.at_events), Factor(1.0, 0.0, 0.0, 1.0, 0.0)
    path = np.empty((2, len(unit), events + 1))
    one = after_event(unit, 1.0, forgetful(first.drift)).after
    other = after_event(unit, 1.0, forgetful(second.drift)).after
    for n in range(events + 1):
        for field in range(len(unit)):
            path[0, field, n], path[1, field, n] = one[field], other[field]
        if n < events:
            one, other = after_wait(one, first.expected[n]), after_wait(other, second.expected[n])
            inverse = 1 / max(one.mean * first.at_events[n] + other.mean * second.at_events[n], _TINY)
            one = after_event(one, first.at_events[n] * inverse, first.drift).after
            other = after_event(other, second.at_events[n] * inverse, second.drift).after
    return path


@kernel
def last_factors(first: Rate, second: Rate) -> tuple[Factor, Factor]:
    """At the end of the last wait."""
    path, last = filter_factors(first, second), len(first.at_events)
    one, other = factor_in(path, 0, last), factor_in(path, 1, last)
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
