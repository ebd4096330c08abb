"""The posterior densities of stress release, in the coordinates of `models.stress_release.CentredDensity`."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.coordinates import Constrained, Coordinates, constrain, log_prior_of
from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.stress import DROP, LEVEL, TREND, log_likelihood_and_path, log_magnitude_density

MARKED_NAMES = "a", "b", "c", "gamma", "x0"
_A, _B, _C, _GAMMA, _X0 = range(len(MARKED_NAMES))
"""The slots of the marked form's values."""


class MarkedTarget(NamedTuple):
    coordinates: Coordinates
    time: Floats
    excess: Floats
    release: Floats
    duration: float
    mean_release: float
    """The released stress, averaged over the window."""
    limited: bool
    narrowest: float
    """The `least` of `log_magnitude_density`."""


class LinkedTarget(NamedTuple):
    coordinates: Coordinates
    time: Floats
    region: Ints
    release: Floats
    duration: float
    mean_release: Floats
    slots: Ints
    """Shaped as the coefficients: where each region's a, b and c stand among the values; -1 for a c that is 0."""
    b_value_slot: int
    magnitude_span: float
    magnitude_step: float
    total_excess: float


@kernel
def evaluate_marked(target: MarkedTarget, position: Floats, values: Floats, gradient: Floats) -> tuple[float, float]:
    """As `targets.evaluate`. There is no gradient."""
    coordinates = target.coordinates
    _fill_values(coordinates, position, values)
    log_prior = coordinates.log_constant
    # x0 and then a depend on the others, which come before them in this order.
    for slot in (_B, _C, _GAMMA, _X0, _A):
        for n in range(len(position)):
            if coordinates.slot[n] != slot:
                continue
            z, lower = position[n], coordinates.lower[n]
            if slot == _X0 and target.limited:
                lower = max(lower, _least_stress(target, values[_C]))
            if slot == _A and _is_centred(coordinates, n):
                z -= values[_B] * (values[_X0] + values[_C] * target.duration / 2 - target.mean_release)
            mapped = constrain(z, lower, coordinates.upper[n], coordinates.cube_unit[n])
            values[slot] = mapped.value
            log_prior += _log_prior(coordinates, n, mapped)
    if not log_prior > -math.inf:
        return -math.inf, 0.0
    stress, loading = (values[_X0], values[_C]) if target.limited else (math.inf, 0.0)
    of_magnitudes = log_magnitude_density(
        target.time, target.excess, target.release, stress, loading, values[_GAMMA], target.narrowest
    )
    return log_prior, _of_marked_times(target, values) + of_magnitudes


@borrowing
def _of_marked_times(target: MarkedTarget, values: Floats) -> float:
    """The value of `log_likelihood_and_path` for one region, which alone costs a third as much."""
    level, trend = values[_A] + values[_B] * values[_X0], values[_B] * values[_C]
    total = begin = 0.0
    for i in range(len(target.time) + 1):
        end = target.time[i] if i < len(target.time) else target.duration
        top = end if trend > 0 else begin
        total -= math.exp(level + trend * top) * (end - begin) * exprel(-abs(trend) * (end - begin))
        if i < len(target.time):
            total += level + trend * end
            level -= values[_B] * target.release[i]
        begin = end
    return total


@borrowing
def _least_stress(target: MarkedTarget, loading: float) -> float:
    least = released = 0.0
    for i in range(len(target.time)):
        released += target.release[i]
        least = max(least, released - loading * target.time[i])
    return least


@kernel
def evaluate_linked(target: LinkedTarget, position: Floats, values: Floats, gradient: Floats) -> tuple[float, float]:
    """As `targets.evaluate`."""
    coordinates, slots = target.coordinates, target.slots
    _fill_values(coordinates, position, values)
    centred = np.zeros(len(values), np.bool_)
    for n in range(len(position)):
        centred[coordinates.slot[n]] = _is_centred(coordinates, n)
    coefficients, mean_time = np.zeros(slots.shape), np.empty(len(slots))
    for r in range(len(slots)):
        trend = values[slots[r, TREND]]
        mean_time[r] = target.duration / 2
        for column in range(DROP, slots.shape[1]):
            if slots[r, column] >= 0:
                coefficients[r, column] = trend * values[slots[r, column]]
                mean_time[r] -= values[slots[r, column]] * target.mean_release[column - DROP]
        if centred[slots[r, LEVEL]]:
            values[slots[r, LEVEL]] -= trend * mean_time[r]
        coefficients[r, LEVEL], coefficients[r, TREND] = values[slots[r, LEVEL]], trend

    d_values, log_prior = np.zeros(len(values)), coordinates.log_constant
    for n in range(len(position)):
        x = values[coordinates.slot[n]]
        _, jacobian, d_log_jacobian, possible = _mapped(coordinates, n, position[n])
        log_prior += _log_prior(coordinates, n, Constrained(x, jacobian, d_log_jacobian, possible))
        d_values[coordinates.slot[n]] = log_prior_of(coordinates, n, x)[1]
    if not log_prior > -math.inf:
        return -math.inf, 0.0

    of_times, d_coefficients, _ = log_likelihood_and_path(
        target.time, target.region, target.release, target.duration, coefficients, math.inf, 0.0
    )
    of_magnitudes, d_b_value = _gutenberg_richter(target, values[target.b_value_slot])
    d_values[target.b_value_slot] += d_b_value
    for r in range(len(slots)):
        a, b = slots[r, LEVEL], slots[r, TREND]
        d_values[a] += d_coefficients[r, LEVEL]
        via_a = d_values[a] if centred[a] else 0.0
        d_values[b] += d_coefficients[r, TREND] - via_a * mean_time[r]
        for column in range(DROP, slots.shape[1]):
            c = slots[r, column]
            if c >= 0:
                d_values[b] += values[c] * d_coefficients[r, column]
                d_values[c] += values[b] * (d_coefficients[r, column] + via_a * target.mean_release[column - DROP])
    for n in range(len(position)):
        mapped = _mapped(coordinates, n, position[n])
        gradient[n] = d_values[coordinates.slot[n]] * mapped.jacobian + mapped.d_log_jacobian
    return log_prior, of_times + of_magnitudes


@borrowing
def _gutenberg_richter(target: LinkedTarget, b_value: float) -> tuple[float, float]:
    """As `GutenbergRichter.log_likelihood`."""
    beta, span, step = b_value * math.log(10), target.magnitude_span, target.magnitude_step
    log_sum = math.log(span * exprel(-beta * span) / exprel(-beta * step))
    mean = (step / math.expm1(beta * step) if step else 1 / beta) - span / math.expm1(beta * span)
    count = len(target.time)
    return -beta * target.total_excess - count * log_sum, math.log(10) * (count * mean - target.total_excess)


@borrowing
def _mapped(coordinates: Coordinates, n: int, z: float) -> Constrained:
    return constrain(z, coordinates.lower[n], coordinates.upper[n], coordinates.cube_unit[n])


@borrowing
def _fill_values(coordinates: Coordinates, position: Floats, values: Floats) -> None:
    """As if no coordinate depended on another."""
    for slot in range(len(values)):
        values[slot] = coordinates.fixed[slot]
    for n in range(len(position)):
        values[coordinates.slot[n]] = _mapped(coordinates, n, position[n]).value


@borrowing
def _is_centred(coordinates: Coordinates, n: int) -> bool:
    """An a is measured by the mean log rate only if it has no bounds."""
    return coordinates.lower[n] == -math.inf and coordinates.upper[n] == math.inf


@borrowing
def _log_prior(coordinates: Coordinates, n: int, mapped: Constrained) -> float:
    return log_prior_of(coordinates, n, mapped.value)[0] + math.log(mapped.jacobian) if mapped.possible else -math.inf
