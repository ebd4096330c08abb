"""Stress release. In region r the log rate is level[r] + trend[r] t - sum over j of drop[r, j] S_j(t).

S_j is the stress released in region j so far, and time is in years. Events at one instant happen in the order
of the catalog.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.models.temporal_etas.kernels import exprel_derivative

BENIOFF = 0.75 * math.log(10)
"""An event m above the threshold releases the stress e^(BENIOFF m)."""

LEVEL, TREND, DROP = range(3)
"""The columns of the coefficients, which have a row for each region. The drops are the columns from DROP on."""

RATE, INTEGRAL = range(2)
"""The rows of a path."""

_SLACK = 1 - 1e-12  # rounding must not break a constraint that holds with equality


@kernel
def log_likelihood_and_path(
    time: Floats, region: Ints, release: Floats, duration: float, coefficients: Floats, stress: float, loading: float
) -> tuple[float, Floats, Floats]:
    """The log-likelihood of times and regions, its derivative by the coefficients, and the path.

    The path is shaped (2, event + 1): the rate in all regions just before each event and the end, and its
    integral since the event before. Nothing happens while stress + loading t - S(t) is below 1, the release of
    the least event; pass an infinite stress for no such limit. The derivative is for that case.
    """
    regions = len(coefficients)
    gradient = np.zeros(coefficients.shape)
    path = np.zeros((2, len(time) + 1))
    released = np.zeros(regions)
    total = begin = 0.0
    for i in range(len(time) + 1):
        end = time[i] if i < len(time) else duration
        earliest = _earliest_event(begin, stress, loading)
        begin = min(earliest, end)
        for r in range(regions):
            level = coefficients[r, LEVEL]
            trend = coefficients[r, TREND]
            span = end - begin
            for j in range(regions):
                level -= coefficients[r, DROP + j] * released[j]
            # Counted from the higher end, the integral cannot be 0 times infinity.
            top = end if trend > 0 else begin
            exponent = -abs(trend) * span
            factor = math.exp(level + trend * top) * span
            area = factor * exprel(exponent)
            happened = 1.0 if i < len(time) and region[i] == r else 0.0
            first_moment = top * area + (-span if trend > 0 else span) * factor * exprel_derivative(exponent)
            total += happened * (level + trend * end) - area
            gradient[r, LEVEL] += happened - area
            gradient[r, TREND] += happened * end - first_moment
            for j in range(regions):
                gradient[r, DROP + j] += (area - happened) * released[j]
            path[RATE, i] += math.exp(level + trend * end) if earliest <= end else 0.0
            path[INTEGRAL, i] += area
        if i < len(time):
            released[region[i]] += release[i]
            stress -= release[i]
        begin = end
    return total, gradient, path


@kernel
def log_magnitude_density(
    time: Floats, excess: Floats, release: Floats, stress: float, loading: float, gamma: float, least: float
) -> float:
    """The log density of magnitudes that are exponential up to the largest that the stress allows.

    An event exactly at the threshold is given a range of at least `least`: as the range shrinks to nothing,
    its density would grow until the posterior could not be normalised.
    """
    total = len(time) * math.log(gamma)
    for i in range(len(time)):
        held = stress + loading * time[i]
        if not held >= release[i] * _SLACK:
            return -math.inf
        span = max(math.log(held) / BENIOFF, excess[i] if excess[i] > 0 else least)
        total -= gamma * excess[i] + math.log(-math.expm1(-gamma * span))
        stress -= release[i]
    return total


@kernel
def simulate(
    coefficients: Floats,
    stress: float,
    loading: float,
    gamma: float,
    span: float,
    step: float,
    horizon: float,
    cap: int,
    catalogs: int,
    enough: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints, Ints]:
    """Catalogs over (0, horizon), by inverting each region's integrated rate: nothing is thinned.

    Magnitudes above the threshold are exponential at the rate `gamma`, below `span` and on a grid of this `step`.
    Returns the events as rows of (time, such a magnitude, region), each catalog's number of them, and whether it
    was capped. There are fewer catalogs than were asked for if they already hold more than `enough` events.
    """
    events = np.empty((16 * catalogs, 3))
    total = 0
    counts = np.zeros(catalogs, np.int64)
    capped = np.zeros(catalogs, np.int64)
    for n in range(catalogs):
        level = coefficients[:, LEVEL].copy()
        now = 0.0
        remaining = stress
        while True:
            begin = _earliest_event(now, remaining, loading)
            now = math.inf
            region = 0
            for r in range(len(coefficients)):
                trend = coefficients[r, TREND]
                log_area = math.log(rng.standard_exponential()) - level[r] - trend * begin
                candidate = begin + _waiting_time(log_area, trend)
                if candidate < now:
                    now, region = candidate, r
            if not now < horizon or counts[n] == cap:
                capped[n] = now < horizon
                break
            largest_excess = min(span, max(0.0, math.log(remaining + loading * now) / BENIOFF))
            excess = -math.log1p(rng.random() * math.expm1(-gamma * largest_excess)) / gamma
            if step > 0:
                excess = math.floor(excess / step) * step
            release = math.exp(BENIOFF * excess)
            remaining -= release
            for r in range(len(coefficients)):
                level[r] -= coefficients[r, DROP + region] * release
            if total == len(events):
                events = np.concatenate((events, np.empty(events.shape)))
            events[total, 0], events[total, 1], events[total, 2] = now, excess, region
            total += 1
            counts[n] += 1
        if total > enough:
            return events[:total], counts[: n + 1], capped[: n + 1]
    return events[:total], counts, capped


@inline
def _earliest_event(now: float, stress: float, loading: float) -> float:
    """The first time from now at which stress + loading t is at least 1."""
    return now if stress + loading * now >= _SLACK else (1 - stress) / loading


@inline
def _waiting_time(log_area: float, trend: float) -> float:
    """When the integral of e^(trend t) reaches e^log_area; never, if a falling rate has not that much left."""
    if trend == 0:
        return math.exp(log_area)
    power = log_area + math.log(abs(trend))
    if trend > 0:
        return (max(power, 0.0) + math.log1p(math.exp(-abs(power)))) / trend
    return math.log1p(-math.exp(power)) / trend if power < 0 else math.inf


@kernel
def least_stress(time: Floats, release: Floats, loading: float) -> float:
    """The initial stress below which some event would release more than there is: Rotondi and Varini's (4)."""
    least = released = 0.0
    for i in range(len(time)):
        released += release[i]
        least = max(least, released - loading * time[i])
    return least


@kernel
def linked_coefficients(slots: Ints, values: Floats) -> Floats:
    """From each region's a, b and c, which stand among the values where `slots` says; a c of 0 has the slot -1."""
    coefficients = np.zeros(slots.shape)
    for r in range(len(slots)):
        coefficients[r, LEVEL], coefficients[r, TREND] = values[slots[r, LEVEL]], values[slots[r, TREND]]
        for column in range(DROP, slots.shape[1]):
            if slots[r, column] >= 0:
                coefficients[r, column] = coefficients[r, TREND] * values[slots[r, column]]
    return coefficients
