"""The response to a well's flow, where its events fall, and their simulation.

The response x follows the flow q, quickly upwards and slowly downwards:

    dx/dt = (q - x) / delay  while q > x,    (q - x) / tail  otherwise

Within a step of constant flow x never passes q, so each step is one exponential, and is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.drift import Drift, Factor, draw_factor, draw_step
from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, Ints, kernel
from ensemble.kernels.sphere import displace, place_at
from ensemble.kernels.triggering_law import power_density, squared_reach
from ensemble.kernels.trigonometry import sin_cos
from ensemble.models.simulation import given_background
from ensemble.models.simulation.raster import RegionRaster, contains

AT_CUT, INTEGRAL = range(2)
VALUE, D_LOG_DELAY, D_LOG_TAIL = range(3)
"""The first two axes of a response."""
RHO = 2.0
"""Of the spatial density about a well. The mean squared distance is then D."""


class FlowSteps(NamedTuple):
    """Time up to the last of some cuts, in steps of constant flow. Each cut ends a step."""

    days: Floats
    flow: Floats
    """Shaped (well, step), and nowhere negative."""
    recorded: Floats
    """0 in a gap of the catalog, and otherwise 1."""
    cut: Ints
    """The next one."""


@kernel
def response(steps: FlowSteps, well: int, delay: float, tail: float) -> Floats:
    """At each cut, and its recorded integral since the cut before. Shaped (2, 3, cut)."""
    days, flow = steps.days, steps.flow[well]
    rising_mean, falling_mean = np.empty(len(days)), np.empty(len(days))  # of e^(-t / time scale) over each step
    for n in range(len(days)):
        rising_mean[n] = exprel(-days[n] * (1 / delay))
    for n in range(len(days)):
        falling_mean[n] = exprel(-days[n] * (1 / tail))
    result = np.zeros((2, 3, steps.cut[-1] + 1))
    x = d_delay = d_tail = 0.0
    for n in range(len(days)):
        surplus, cut = x - flow[n], np.uint64(steps.cut[n])
        rises = 1.0 if surplus < 0 else 0.0
        e_folds = days[n] * (1 / delay if surplus < 0 else 1 / tail)
        mean = rising_mean[n] if surplus < 0 else falling_mean[n]
        left, recorded = max(1 - e_folds * mean, 0.0), steps.recorded[n] * days[n]
        d_left, d_mean = surplus * left * e_folds, surplus * (mean - left)
        result[INTEGRAL, VALUE, cut] += recorded * (flow[n] + surplus * mean)
        result[INTEGRAL, D_LOG_DELAY, cut] += recorded * (d_delay * mean + rises * d_mean)
        result[INTEGRAL, D_LOG_TAIL, cut] += recorded * (d_tail * mean + (1 - rises) * d_mean)
        x = flow[n] + surplus * left
        d_delay, d_tail = d_delay * left + rises * d_left, d_tail * left + (1 - rises) * d_left
        result[AT_CUT, VALUE, cut], result[AT_CUT, D_LOG_DELAY, cut] = x, d_delay
        result[AT_CUT, D_LOG_TAIL, cut] = d_tail
    return result


@kernel
def weighted_sums(table: Floats, at_events: Floats, over_waits: Floats) -> Floats:
    """Of each row of a response whose cuts are a start, some events and an end: with weights for its two parts."""
    value = d_delay = d_tail = 0.0
    for n in range(len(over_waits)):
        at_event, cut = at_events[n] if n < len(at_events) else 0.0, np.uint64(n + 1)
        value += at_event * table[AT_CUT, VALUE, cut] + over_waits[n] * table[INTEGRAL, VALUE, cut]
        d_delay += at_event * table[AT_CUT, D_LOG_DELAY, cut] + over_waits[n] * table[INTEGRAL, D_LOG_DELAY, cut]
        d_tail += at_event * table[AT_CUT, D_LOG_TAIL, cut] + over_waits[n] * table[INTEGRAL, D_LOG_TAIL, cut]
    sums = np.empty(3)
    sums[VALUE], sums[D_LOG_DELAY], sums[D_LOG_TAIL] = value, d_delay, d_tail
    return sums


@kernel
def cloud_density(radius2: Floats, width2: Floats, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Per km^2, normalised over the region, whose boundary has that quadrature; and its log's derivative by D."""
    density, d_log = np.empty(len(radius2)), np.empty(len(radius2))
    for n in range(len(radius2)):
        inside = d_inside = 0.0
        for node in range(len(nodes)):
            closeness = width2[n] / (nodes[node] + width2[n])
            beyond = closeness * closeness  # to the power RHO
            inside += weights[node] * (1 - beyond)
            d_inside -= weights[node] * RHO * beyond * (1 - closeness) / width2[n]
        density[n] = power_density(radius2[n], width2[n], RHO) / inside
        d_log[n] = RHO / width2[n] - (1 + RHO) / (radius2[n] + width2[n]) - d_inside / inside
    return density, d_log


@kernel
def simulate_times(
    knots: Floats, expected: Floats, factor: Factor, drift: Drift, catalogs: int, cap: int, rng: np.random.Generator
) -> Floats:
    """As `GivenBackground.time`, for a rate with a drifting factor. `expected` is its running total at the knots."""
    time, used = np.empty(1024), 1
    time[0] = math.inf
    for _ in range(catalogs):
        value, total, knot = draw_factor(factor, rng), 0.0, 1
        for count in range(cap + 2):
            if used == len(time):
                longer = np.empty(2 * used)
                for n in range(used):
                    longer[n] = time[n]
                time = longer
            total += rng.standard_exponential() / value
            used += 1
            if count > cap or not total < expected[-1]:
                time[used - 1] = math.inf
                break
            while expected[knot] <= total:
                knot += 1
            share = (total - expected[knot - 1]) / (expected[knot] - expected[knot - 1])
            time[used - 1] = knots[knot - 1] + share * (knots[knot] - knots[knot - 1])
            if drift.variance:
                value = draw_step(value, drift, rng)
    return time[:used]


@kernel
def simulate_places(
    time: Floats, knots: Floats, parts: Floats, clouds: Floats, region: RegionRaster, rng: np.random.Generator
) -> Floats:
    """As `GivenBackground.place`, all in the region.

    `parts` is the number expected up to each knot from the one before, as a running total over the wells and last
    the natural background. A row of `clouds` has a well's longitude, latitude, first time, D then, and growth of D.
    """
    place = np.zeros((2, len(time)))
    south, north = region.edges[0, 1], region.edges[0, 1]
    west, east = region.west, region.west
    for edge in range(len(region.edges)):
        south, north = min(south, region.edges[edge, 1]), max(north, region.edges[edge, 1])
        east = max(east, region.edges[edge, 0])
    lowest, highest = place_at(west, south).sine, place_at(west, north).sine
    knot = 1
    for n in range(len(time)):
        if time[n] == math.inf:
            knot = 1
            continue
        while knot < len(knots) - 1 and knots[knot] <= time[n]:
            knot += 1
        well, level = 0, rng.random() * parts[-1, knot]
        while well < len(clouds) and parts[well, knot] <= level:
            well += 1
        longitude = latitude = math.nan
        while not contains(region, longitude, latitude):
            if well == len(clouds):
                longitude = west + rng.random() * (east - west)
                latitude = math.degrees(math.asin(lowest + rng.random() * (highest - lowest)))
            else:
                width2 = clouds[well, 3] + clouds[well, 4] * max(time[n] - clouds[well, 2], 0.0)
                distance = math.sqrt(width2 * squared_reach(rng.standard_exponential(), RHO))
                sine, cosine = sin_cos(math.pi * (rng.random() - 0.5))  # of half the bearing
                centre = place_at(clouds[well, 0], clouds[well, 1])
                longitude, latitude = displace(centre, distance * 2 * sine * cosine, distance * (1 - 2 * sine * sine))[
                    :2
                ]
        place[given_background.LONGITUDE, n], place[given_background.LATITUDE, n] = longitude, latitude
    return place
