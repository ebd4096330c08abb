"""A rate that drifts: a latent factor on it, which takes a random step at each of the rate's own events.

The steps are those of a gamma autoregression (Gourieroux and Jasiak, 2006). Over the time in which events are expected,
the factor has the mean 1 and the variance `variance`. It forgets its value within about `memory` events.

What the events so far say of the factor is held as a gamma distribution. A wait without an event leaves that exact.
After an event and its step, it is the gamma with the right mean and variance (West, Harrison and Migon, 1985).
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import sum_of_logs
from ensemble.kernels.elementary import log
from ensemble.kernels.jit import Floats, borrowing, inline, kernel


class Drift(NamedTuple):
    """By default the factor is always 1."""

    variance: float = 0.0
    memory: float = 1.0


class Factor(NamedTuple):
    """A gamma distribution."""

    mean: float = 1.0
    scale: float = 0.0
    """The variance over the mean."""


class Rate(NamedTuple):
    """One of the two terms of an intensity, with its factor at 1. The gradient by it has the same form."""

    at_events: Floats
    expected: Floats
    """Its integral over the wait before each event, and then over that after the last."""
    drift: Drift


# The process


@inline
def stationary(drift: Drift) -> Factor:
    """Of the factor after a step. A high factor makes more steps in a given time, so this mean is above 1."""
    return Factor(1 + drift.variance, drift.variance)


@borrowing
def draw_factor(factor: Factor, rng: np.random.Generator) -> float:
    return factor.scale * rng.standard_gamma(factor.mean / factor.scale) if factor.scale else factor.mean


@borrowing
def draw_step(value: float, drift: Drift, rng: np.random.Generator) -> float:
    """A scaled noncentral chi-squared variable."""
    scale = drift.variance / drift.memory
    carried = math.sqrt((1 - 1 / drift.memory) * value) + math.sqrt(scale / 2) * rng.standard_normal()
    return carried * carried + scale * rng.standard_gamma(1 / drift.variance + 0.5)


@borrowing
def likely_maximum(value: float, drift: Drift, steps: float) -> float:
    """A value that the factor seldom passes in about so many steps, nor in a few more."""
    forgotten = (steps + 2) / (steps + 2 + drift.memory)
    usual = max(value, value + forgotten * (stationary(drift).mean - value))
    return usual + 2.5 * math.sqrt(drift.variance * usual * forgotten)


# The filter


@inline
def after_wait(factor: Factor, expected: float) -> Factor:
    shrinkage = 1 / (1 + factor.scale * expected)
    return Factor(factor.mean * shrinkage, factor.scale * shrinkage)


@inline
def _after_event(factor: Factor, share: float, drift: Drift) -> Factor:
    """`share` is the rate at the event over the whole intensity. With some probability the event is this rate's."""
    probability, gain = factor.mean * share, factor.scale * share
    mean = factor.mean * (1 + gain)
    variance = factor.mean * factor.scale * (1 + gain * (2 - probability))
    # A step with that probability is taken as that part of a step.
    forgotten, usual = probability * (1 / drift.memory), 1 + drift.variance
    kept = 1 - forgotten
    variance = kept * kept * variance + drift.variance * forgotten * (2 * kept * mean + forgotten * usual)
    mean = kept * mean + forgotten * usual
    return Factor(mean, variance / mean)


@kernel
def filter_factors(first: Rate, second: Rate) -> Floats:
    """Both factors as each wait begins, shaped (rate, mean or scale, wait). An event with no intensity says nothing."""
    events = len(first.at_events)
    path = np.empty((2, 2, events + 1))
    one, other = stationary(first.drift), stationary(second.drift)
    for n in range(events + 1):
        path[0, 0, n], path[0, 1, n], path[1, 0, n], path[1, 1, n] = one.mean, one.scale, other.mean, other.scale
        if n < events:
            one, other = after_wait(one, first.expected[n]), after_wait(other, second.expected[n])
            inverse = 1 / max(one.mean * first.at_events[n] + other.mean * second.at_events[n], 1e-300)
            one = _after_event(one, first.at_events[n] * inverse, first.drift)
            other = _after_event(other, second.at_events[n] * inverse, second.drift)
    return path


@kernel
def last_factors(first: Rate, second: Rate) -> tuple[Factor, Factor]:
    """At the end of the last wait."""
    path = filter_factors(first, second)
    one, other = Factor(path[0, 0, -1], path[0, 1, -1]), Factor(path[1, 0, -1], path[1, 1, -1])
    return after_wait(one, first.expected[-1]), after_wait(other, second.expected[-1])


@kernel
def over_waits(path: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """For one rate: its factor's mean at the end of each wait, and the integral of the rate with that mean."""
    at_end, integral = np.empty(len(expected)), np.empty(len(expected))
    for n in range(len(expected)):
        at_end[n] = after_wait(Factor(path[0, n], path[1, n]), expected[n]).mean
    for n in range(len(expected)):
        grown = 1 + path[1, n] * expected[n]
        # The rounding of `grown` cancels in this quotient.
        integral[n] = path[0, n] * expected[n] * (1.0 if grown == 1 else log(grown) / (grown - 1))
    return at_end, integral


@kernel
def log_likelihood(first: Rate, second: Rate, with_gradient: bool) -> tuple[float, Rate, Rate]:
    """Of the events, with both factors integrated out; and its gradient by each rate.

    If neither drifts, only the totals of `expected` matter, and they may be given as one number each.
    """
    if not first.drift.variance and not second.drift.variance:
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

    d_first = Rate(np.empty(events), np.empty(events + 1), Drift(0.0, 0.0))
    d_second = Rate(np.empty(events), np.empty(events + 1), Drift(0.0, 0.0))
    # The derivatives by each factor, and by each drift, go back through the steps of `filter_factors`.
    d_one, d_other = Factor(0.0, 0.0), Factor(0.0, 0.0)
    d_one_drift, d_other_drift = Drift(0.0, 0.0), Drift(0.0, 0.0)
    for back in range(events + 1):
        n = np.uint64(events - back)  # type: ignore[assignment]
        one, other = Factor(path[0, 0, n], path[0, 1, n]), Factor(path[1, 0, n], path[1, 1, n])
        if back:
            one_waited, other_waited = after_wait(one, first.expected[n]), after_wait(other, second.expected[n])
            inverse = 1 / (one_waited.mean * first.at_events[n] + other_waited.mean * second.at_events[n])
            one_share, other_share = first.at_events[n] * inverse, second.at_events[n] * inverse
            d_one, d_one_share, d_one_drift = _event_back(one_waited, one_share, first.drift, d_one, d_one_drift)
            d_other, d_other_share, d_other_drift = _event_back(
                other_waited, other_share, second.drift, d_other, d_other_drift
            )
            d_log_intensity = 1 - d_one_share * one_share - d_other_share * other_share
            d_first.at_events[n] = (d_one_share + d_log_intensity * one_waited.mean) * inverse
            d_second.at_events[n] = (d_other_share + d_log_intensity * other_waited.mean) * inverse
            d_one = Factor(d_one.mean + d_log_intensity * one_share, d_one.scale)
            d_other = Factor(d_other.mean + d_log_intensity * other_share, d_other.scale)
        d_one, d_first.expected[n] = _wait_back(one, first.expected[n], one_integral[n], d_one)
        d_other, d_second.expected[n] = _wait_back(other, second.expected[n], other_integral[n], d_other)
    d_one_drift = Drift(d_one_drift.variance + d_one.mean + d_one.scale, d_one_drift.memory)
    d_other_drift = Drift(d_other_drift.variance + d_other.mean + d_other.scale, d_other_drift.memory)
    return (
        total,
        Rate(d_first.at_events, d_first.expected, d_one_drift),
        Rate(d_second.at_events, d_second.expected, d_other_drift),
    )


@kernel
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
    gradient = Rate(intensity, d_expected, Drift(0.0, 0.0))
    return total, gradient, gradient


@inline
def _event_back(
    factor: Factor, share: float, drift: Drift, d_after: Factor, d_drift: Drift
) -> tuple[Factor, float, Drift]:
    """From the derivatives by the result of `_after_event`: those by its arguments, with `d_drift` added."""
    probability, gain = factor.mean * share, factor.scale * share
    mean, widening = factor.mean * (1 + gain), 1 + gain * (2 - probability)
    variance = factor.mean * factor.scale * widening
    forgotten, usual = probability * (1 / drift.memory), 1 + drift.variance
    kept = 1 - forgotten
    noise = 2 * kept * mean + forgotten * usual
    inverse_mean = 1 / (kept * mean + forgotten * usual)
    scale = (kept * kept * variance + drift.variance * forgotten * noise) * inverse_mean

    d_stepped_variance = d_after.scale * inverse_mean
    d_stepped_mean = d_after.mean - d_stepped_variance * scale
    d_noise = d_stepped_variance * drift.variance * forgotten
    d_forgotten = d_stepped_mean * (usual - mean) + d_noise * (usual - 2 * mean)
    d_forgotten += d_stepped_variance * (drift.variance * noise - 2 * kept * variance)
    d_variance = d_stepped_variance * kept * kept
    d_mean = (d_stepped_mean + 2 * d_noise) * kept
    d_drift = Drift(
        d_drift.variance + (d_stepped_mean + d_noise + d_stepped_variance * noise) * forgotten,
        d_drift.memory - d_forgotten * forgotten * (1 / drift.memory),
    )

    d_widening = d_variance * factor.mean * factor.scale
    d_gain = d_mean * factor.mean + d_widening * (2 - probability)
    d_probability = d_forgotten * (1 / drift.memory) - d_widening * gain
    d_factor = Factor(
        d_mean * (1 + gain) + d_variance * factor.scale * widening + d_probability * share,
        d_variance * factor.mean * widening + d_gain * share,
    )
    return d_factor, d_probability * factor.mean + d_gain * factor.scale, d_drift


@inline
def _wait_back(factor: Factor, expected: float, integral: float, d_after: Factor) -> tuple[Factor, float]:
    """Likewise through a wait, whose `integral` is taken from the log-likelihood."""
    growth = factor.scale * expected
    shrinkage = 1 / (1 + growth)
    d_growth = -(d_after.mean * factor.mean + d_after.scale * factor.scale) * shrinkage * shrinkage
    near = factor.mean * expected * expected * (growth * (2 / 3) - 0.5)
    integral_d_scale = near if growth < 1e-4 else (factor.mean * expected * shrinkage - integral) / factor.scale
    d_factor = Factor(
        d_after.mean * shrinkage - integral / factor.mean,
        d_after.scale * shrinkage + d_growth * expected - integral_d_scale,
    )
    return d_factor, d_growth * factor.scale - factor.mean * shrinkage
