"""Stress release. In region r the log rate is level[r] + slope[r] t - sum over j of drop[r, j] S_j(t).

S_j is the stress released in region j so far, and time is in years. Events at one instant happen in the order
of the catalog.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.temporal import exprel_slope

BENIOFF = 0.75 * math.log(10)
"""An event m above the threshold releases the stress e^(BENIOFF m)."""

LEVEL, SLOPE, DROP = range(3)
"""The columns of a law, which has a row for each region. The drops are the columns from DROP on."""

_SLACK = 1 - 1e-12  # rounding must not break a constraint that holds with equality


@kernel
def walk(
    time: Floats, region: Ints, release: Floats, duration: float, law: Floats, stress: float, loading: float
) -> tuple[float, Floats, Floats]:
    """The log-likelihood of times and regions, its derivative by the law, and the path.

    The path is shaped (2, event + 1): the rate in all regions just before each event and the end, and its
    integral since the event before. Nothing happens while stress + loading t - S(t) is below 1, the release of
    the least event; pass an infinite stress for no such limit. The derivative is for that case.
    """
    regions = len(law)
    gradient, path, released = np.zeros(law.shape), np.zeros((2, len(time) + 1)), np.zeros(regions)
    total = begin = 0.0
    for i in range(len(time) + 1):
        end = time[i] if i < len(time) else duration
        ready = _ready(begin, stress, loading)
        begin = min(ready, end)
        for r in range(regions):
            level, slope, span = law[r, LEVEL], law[r, SLOPE], end - begin
            for j in range(regions):
                level -= law[r, DROP + j] * released[j]
            # Counted from the higher end, the integral cannot be 0 times infinity.
            top, fall = end if slope > 0 else begin, -abs(slope) * span
            front = math.exp(level + slope * top) * span
            area, happened = front * exprel(fall), 1.0 if i < len(time) and region[i] == r else 0.0
            moment = top * area + (-span if slope > 0 else span) * front * exprel_slope(fall)
            total += happened * (level + slope * end) - area
            gradient[r, LEVEL] += happened - area
            gradient[r, SLOPE] += happened * end - moment
            for j in range(regions):
                gradient[r, DROP + j] += (area - happened) * released[j]
            path[0, i] += math.exp(level + slope * end) if ready <= end else 0.0
            path[1, i] += area
        if i < len(time):
            released[region[i]] += release[i]
            stress -= release[i]
        begin = end
    return total, gradient, path


@kernel
def limited_magnitudes(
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
    law: Floats,
    stress: float,
    loading: float,
    sizes: tuple[float, float, float],
    horizon: float,
    cap: int,
    catalogs: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints, Ints]:
    """Catalogs over (0, horizon), by inverting each region's integrated rate: nothing is thinned.

    `sizes` holds the magnitudes' exponential rate, their span and their step. Returns the events as rows of
    (time, magnitude above the threshold), each catalog's number of them, and whether it was capped.
    """
    gamma, span, step = sizes
    made, total = np.empty((16 * catalogs, 2)), 0
    counts, capped = np.zeros(catalogs, np.int64), np.zeros(catalogs, np.int64)
    for n in range(catalogs):
        level, now, left = law[:, LEVEL].copy(), 0.0, stress
        while True:
            begin, now, where = _ready(now, left, loading), math.inf, 0
            for r in range(len(law)):
                slope = law[r, SLOPE]
                moment = begin + _wait(math.log(rng.standard_exponential()) - level[r] - slope * begin, slope)
                if moment < now:
                    now, where = moment, r
            if not now < horizon or counts[n] == cap:
                capped[n] = now < horizon
                break
            room = min(span, max(0.0, math.log(left + loading * now) / BENIOFF))
            excess = -math.log1p(rng.random() * math.expm1(-gamma * room)) / gamma
            excess = math.floor(excess / step) * step if step > 0 else excess
            release = math.exp(BENIOFF * excess)
            left -= release
            for r in range(len(law)):
                level[r] -= law[r, DROP + where] * release
            if total == len(made):
                made = np.concatenate((made, np.empty(made.shape)))
            made[total, 0], made[total, 1] = now, excess
            total, counts[n] = total + 1, counts[n] + 1
    return made[:total], counts, capped


@inline
def _ready(now: float, stress: float, loading: float) -> float:
    """The first time from now at which stress + loading t is at least 1."""
    return now if stress + loading * now >= _SLACK else (1 - stress) / loading


@inline
def _wait(log_area: float, slope: float) -> float:
    """When the integral of e^(slope t) reaches e^log_area; never, if a falling rate has not that much left."""
    if slope == 0:
        return math.exp(log_area)
    power = log_area + math.log(abs(slope))
    if slope > 0:
        return (max(power, 0.0) + math.log1p(math.exp(-abs(power)))) / slope
    return math.log1p(-math.exp(power)) / slope if power < 0 else math.inf
