"""The posterior densities of stress release, in coordinates in which they are close to normal.

Each a without bounds is replaced by the mean log rate, which the number of events pins down whatever the rest are.
Where the stress limits the magnitudes, x0 is measured from the least value that the constraint allows.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core import gutenberg_richter
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.inference.joint_prior import JointPrior, log_prior_of
from ensemble.inference.parameters import Constrained, constrain
from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.models.stress_release.kernels import (
    DROP,
    LEVEL,
    TREND,
    least_stress,
    linked_coefficients,
    log_likelihood_and_path,
    log_magnitude_density,
)

MARKED_NAMES = "a", "b", "c", "gamma", "x0"
_A, _B, _C, _GAMMA, _X0 = range(len(MARKED_NAMES))
"""The slots of the marked form's values."""


class MarkedEvents(NamedTuple):
    time: Floats
    excess: Floats
    release: Floats
    duration: float
    mean_release: float
    """The released stress, averaged over the window."""
    limited: bool
    narrowest: float
    """The `least` of `log_magnitude_density`."""


class LinkedEvents(NamedTuple):
    time: Floats
    region: Ints
    release: Floats
    duration: float
    mean_release: Floats
    slots: Ints
    """Shaped as the coefficients: where each region's a, b and c stand among the values; -1 for a c that is 0."""
    b_value_slot: int
    magnitudes: GutenbergRichter


class MarkedPosterior(NamedTuple):
    prior: JointPrior
    events: MarkedEvents


class LinkedPosterior(NamedTuple):
    prior: JointPrior
    events: LinkedEvents


@kernel
def marked_log_posterior(posterior: MarkedPosterior, position: Floats, gradient: Floats) -> float:
    """There is no gradient."""
    values = np.empty(len(MARKED_NAMES))
    log_prior = _marked_values(posterior.prior, posterior.events, position, values)
    return log_prior + marked_log_likelihood(posterior.events, values) if log_prior > -math.inf else -math.inf


@kernel
def all_marked_values(posterior: MarkedPosterior, positions: Floats) -> tuple[Floats, Floats]:
    values, log_priors = np.empty((len(positions), len(MARKED_NAMES))), np.empty(len(positions))
    for n in range(len(positions)):
        log_priors[n] = _marked_values(posterior.prior, posterior.events, positions[n], values[n])
    return values, log_priors


@kernel
def marked_log_likelihood(events: MarkedEvents, values: Floats) -> float:
    """Of the times, this is `log_likelihood_and_path` for one region, which alone costs a third as much."""
    level, trend = values[_A] + values[_B] * values[_X0], values[_B] * values[_C]
    total = begin = 0.0
    for i in range(len(events.time) + 1):
        end = events.time[i] if i < len(events.time) else events.duration
        top = end if trend > 0 else begin
        total -= math.exp(level + trend * top) * (end - begin) * exprel(-abs(trend) * (end - begin))
        if i < len(events.time):
            total += level + trend * end
            level -= values[_B] * events.release[i]
        begin = end
    stress, loading = (values[_X0], values[_C]) if events.limited else (math.inf, 0.0)
    return total + log_magnitude_density(
        events.time, events.excess, events.release, stress, loading, values[_GAMMA], events.narrowest
    )


@borrowing
def _marked_values(prior: JointPrior, events: MarkedEvents, position: Floats, values: Floats) -> float:
    """Returns the log prior."""
    for slot in range(len(values)):
        values[slot] = prior.fixed[slot]
    log_prior = -prior.log_mass
    # x0 and then a depend on the others, which come before them in this order.
    for slot in (_B, _C, _GAMMA, _X0, _A):
        for n in range(len(position)):
            each = prior.free[n]
            if each["slot"] != slot:
                continue
            z, lower = position[n], each["lower"]
            if slot == _X0 and events.limited:
                lower = max(lower, least_stress(events.time, events.release, values[_C]))
            if slot == _A and _is_centred(prior, n):
                z -= values[_B] * (values[_X0] + values[_C] * events.duration / 2 - events.mean_release)
            mapped = constrain(z, lower, each["upper"], each["cube_unit"])
            values[slot] = mapped.value
            log_prior += log_prior_of(prior, n, z, mapped)[0] if mapped.value > lower else -math.inf
    return log_prior


@kernel
def linked_log_posterior(posterior: LinkedPosterior, position: Floats, gradient: Floats) -> float:
    prior, events = posterior
    values, d_values = np.empty(len(prior.fixed)), np.zeros(len(prior.fixed))
    log_prior = _linked_values(prior, events, position, values, d_values)
    if not log_prior > -math.inf:
        return -math.inf
    log_likelihood = linked_log_likelihood(events, values, d_values)
    _pull_back_linked(prior, events, position, values, d_values, gradient)
    return log_prior + log_likelihood


@borrowing
def _pull_back_linked(
    prior: JointPrior, events: LinkedEvents, position: Floats, values: Floats, d_values: Floats, gradient: Floats
) -> None:
    """The gradient by the coordinates, from that by the values."""
    for slots in events.slots:
        if _has_centred(prior, slots[LEVEL]):
            d_level = d_values[slots[LEVEL]]
            d_values[slots[TREND]] -= d_level * _mean_time(events, slots, values)
            for column in range(DROP, len(slots)):
                if slots[column] >= 0:
                    d_values[slots[column]] += d_level * values[slots[TREND]] * events.mean_release[column - DROP]
    for n in range(len(position)):
        mapped = _mapped(prior, n, position[n])
        gradient[n] = d_values[prior.free[n]["slot"]] * mapped.jacobian + mapped.d_log_jacobian


@kernel
def all_linked_values(posterior: LinkedPosterior, positions: Floats) -> tuple[Floats, Floats]:
    size = len(posterior.prior.fixed)
    values, log_priors, d_values = np.empty((len(positions), size)), np.empty(len(positions)), np.empty(size)
    for n in range(len(positions)):
        log_priors[n] = _linked_values(posterior.prior, posterior.events, positions[n], values[n], d_values)
    return values, log_priors


@kernel
def linked_log_likelihood(events: LinkedEvents, values: Floats, d_values: Floats) -> float:
    """Its derivatives are added to `d_values`."""
    coefficients = linked_coefficients(events.slots, values)
    of_times, d_coefficients, _ = log_likelihood_and_path(
        events.time, events.region, events.release, events.duration, coefficients, math.inf, 0.0
    )
    of_magnitudes, d_b_value = gutenberg_richter.log_likelihood(events.magnitudes, values[events.b_value_slot])
    d_values[events.b_value_slot] += d_b_value
    for r in range(len(events.slots)):
        a, b = events.slots[r, LEVEL], events.slots[r, TREND]
        d_values[a] += d_coefficients[r, LEVEL]
        d_values[b] += d_coefficients[r, TREND]
        for column in range(DROP, events.slots.shape[1]):
            c = events.slots[r, column]
            if c >= 0:
                d_values[b] += values[c] * d_coefficients[r, column]
                d_values[c] += values[b] * d_coefficients[r, column]
    return of_times + of_magnitudes


@borrowing
def _linked_values(
    prior: JointPrior, events: LinkedEvents, position: Floats, values: Floats, d_values: Floats
) -> float:
    """Returns the log prior, whose derivatives by the values go into `d_values`."""
    for slot in range(len(values)):
        values[slot] = prior.fixed[slot]
    for n in range(len(position)):
        values[prior.free[n]["slot"]] = _mapped(prior, n, position[n]).value
    for slots in events.slots:
        if _has_centred(prior, slots[LEVEL]):
            values[slots[LEVEL]] -= values[slots[TREND]] * _mean_time(events, slots, values)
    total = -prior.log_mass
    for n in range(len(position)):
        slot, mapped = prior.free[n]["slot"], _mapped(prior, n, position[n])
        mapped = Constrained(values[slot], mapped.jacobian, mapped.d_log_jacobian)
        log_prior, d_values[slot] = log_prior_of(prior, n, position[n], mapped)
        total += log_prior
    return total


@borrowing
def _mean_time(events: LinkedEvents, slots: Ints, values: Floats) -> float:
    """Of one region: the years of loading that are not undone, averaged over the window."""
    years = events.duration / 2
    for column in range(DROP, len(slots)):
        if slots[column] >= 0:
            years -= values[slots[column]] * events.mean_release[column - DROP]
    return years


@borrowing
def _mapped(prior: JointPrior, n: int, z: float) -> Constrained:
    each = prior.free[n]
    return constrain(z, each["lower"], each["upper"], each["cube_unit"])


@borrowing
def _has_centred(prior: JointPrior, slot: int) -> bool:
    for n in range(len(prior.free)):
        if prior.free[n]["slot"] == slot:
            return _is_centred(prior, n)
    return False


@borrowing
def _is_centred(prior: JointPrior, n: int) -> bool:
    return bool(prior.free[n]["lower"] == -math.inf and prior.free[n]["upper"] == math.inf)
