"""All sums over pairs of events. They do not depend on a sequence's own parameters, so they are taken once."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel, piece
from ensemble.kernels.triggering_law import omori_integral
from ensemble.models.aftershocks.kernels.magnitudes import MagnitudeBins, bin_of, magnitude_bins, reference_magnitude_of
from ensemble.models.aftershocks.kernels.plane import (
    SCATTERS,
    UNIFORM_EVENTS,
    Disc,
    own_spread,
    pair_spread,
    point_density,
    point_mass,
    squared_error,
)
from ensemble.models.aftershocks.kernels.records import BRANCHING_DAYS, CLOUD_MEMORY_DAYS, Constants, Events

MINOR, MAJOR_EVENTS, CLOUD = 0, 1, 2
BLIND_DAYS = 0.01
"""`blind_magnitude` is detected half of the time so long after the mainshock."""
_BLIND_SLOPE = 0.75  # how that magnitude follows the size of a later major event
_FIRST_EDGE, _RECOVERY_DAYS = 0.001, 0.15


class TargetTables(NamedTuple):
    """The events after the mainshock."""

    x: Floats
    y: Floats
    log_time: Floats
    """log(t + c)"""
    undetected: Floats
    """The odds of being missed, if the blind magnitude were the mainshock's."""
    undetected_by_time: Floats
    """The same for an event as large as the mainshock."""
    background: Floats
    ellipse_weight: Floats
    error: Floats
    """`squared_error`"""
    near: Floats
    """(kind, scatter, target): the triggering by MINOR and by MAJOR_EVENTS, and the density of the CLOUD."""
    triggering: Floats
    """(kind, target): the first two of those over the whole area."""
    in_bin: Floats
    """Their number in each bin of magnitude."""


class Spans(NamedTuple):
    """Spans of time, short enough for detection to count as constant in each."""

    start: Floats
    length: Floats
    observed: Floats
    """0 in a gap, and else 1."""
    log_start: Floats
    log_length: Floats
    """log(start + c), and its rise over the span."""
    triggering: Floats
    """(kind, span): integrals."""
    undetected: Floats


class Tables(NamedTuple):
    events: Events
    constants: Constants
    bins: MagnitudeBins
    targets: TargetTables
    spans: Spans
    undetected_by_magnitude: Floats
    """An event's odds of being missed are this times its span's `undetected`."""


@kernel
def tabulate(events: Events, constants: Constants, more_edges: Floats) -> Tables:
    """No span reaches across one of `more_edges`."""
    bins = magnitude_bins(events.mainshock, events.threshold, events.step, constants)
    in_bins = np.empty(len(events.time), np.int64)
    for j in range(len(in_bins)):
        in_bins[j] = bin_of(events.magnitude[j], bins)
    majors, count = np.empty(len(in_bins), np.int64), 0
    for j in range(len(in_bins)):
        majors[count] = j
        count += in_bins[j] >= bins.first_major and events.time[j] > 0
    majors = majors[:count]
    undetected = np.empty(len(bins.magnitude))
    for n in range(len(undetected)):
        undetected[n] = exp((events.mainshock - bins.magnitude[n]) / constants.detection_width)
    targets = _targets(events, constants, bins, in_bins, majors, undetected)
    spans = _spans(events, constants, bins, in_bins, majors, _edges(events, majors, more_edges))
    return Tables(events, constants, bins, targets, spans, undetected)


@inline
def secondary_scale(constants: Constants) -> float:
    """It makes (t + c)^-p integrate to 1 over BRANCHING_DAYS."""
    return 1 / omori_integral(0.0, BRANCHING_DAYS, constants.secondary_c, constants.secondary_p)


@piece
def _targets(
    events: Events,
    constants: Constants,
    bins: MagnitudeBins,
    in_bins: Ints,
    majors: Ints,
    undetected_by_magnitude: Floats,
) -> TargetTables:
    first = np.searchsorted(events.time, 0.0, side="right")
    time, x, y = events.time[first:], events.x[first:].copy(), events.y[first:].copy()
    count = len(time)
    near, triggering = np.zeros((3, len(SCATTERS), count)), np.zeros((2, count))
    in_cloud, decay, squared_distance = np.zeros(count), np.empty(count), np.empty(count)
    area, scale = Disc(0.0, 0.0, events.radius), secondary_scale(constants)
    reference_magnitude, errors = reference_magnitude_of(events.threshold), np.empty(len(events.time))
    for j in range(len(errors)):
        errors[j] = squared_error(events.magnitude[j], reference_magnitude, constants)
    error, later = errors[first:].copy(), 0
    for j in range(len(events.time)):
        while later < count and time[later] <= events.time[j]:
            later += 1
        kind = MAJOR_EVENTS if in_bins[j] >= bins.first_major else MINOR
        weight = scale * bins.weight[in_bins[j]]
        remembered = 1.0 if events.time[j] > -CLOUD_MEMORY_DAYS else 0.0
        source_time, source_x, source_y = events.time[j], events.x[j], events.y[j]
        later_time, later_x, later_y = time[later:], x[later:], y[later:]
        for i in range(count - later):
            decay[i] = weight * exp(-constants.secondary_p * log(later_time[i] - source_time + constants.secondary_c))
            squared_distance[i] = (later_x[i] - source_x) ** 2 + (later_y[i] - source_y) ** 2
        everywhere, members = triggering[kind, later:], in_cloud[later:]
        for i in range(count - later):
            everywhere[i] += decay[i]
            members[i] += remembered
        own, source_error, later_error = own_spread(events.magnitude[j], constants), errors[j], error[later:]
        for node in range(len(SCATTERS)):
            scatter, triggered, cloud = SCATTERS[node], near[kind, node, later:], near[CLOUD, node, later:]
            for i in range(count - later):
                spread = pair_spread(scatter, source_error, later_error[i], own)
                density = point_density(squared_distance[i], spread) / point_mass(source_x, source_y, spread, area)
                triggered[i] += decay[i] * density
                cloud[i] += remembered * density

    log_time, undetected, ellipse_weight = np.empty(count), np.empty(count), np.empty(count)
    by_time, in_bin = np.empty(count), np.zeros(len(bins.magnitude))
    for i in range(count):
        log_time[i] = log(time[i] + constants.c)
        by_time[i] = _undetected(time[i], events, constants, majors)
        undetected[i] = by_time[i] * undetected_by_magnitude[in_bins[first + i]]
        in_bin[in_bins[first + i]] += 1
        ellipse_weight[i] = constants.concentration / (constants.concentration + in_cloud[i])
        for node in range(len(SCATTERS)):
            near[CLOUD, node, i] /= constants.concentration + in_cloud[i]
    background = _background(events, x, y)
    return TargetTables(
        x, y, log_time, undetected, by_time, background, ellipse_weight, error, near, triggering, in_bin
    )


@piece
def _background(events: Events, x: Floats, y: Floats) -> Floats:
    total = UNIFORM_EVENTS + len(events.background_x)
    density = np.full(len(x), UNIFORM_EVENTS / (total * math.pi * events.radius**2))
    spread, area = events.background_width**2, Disc(0.0, 0.0, events.radius)
    for j in range(len(events.background_x)):
        source_x, source_y = events.background_x[j], events.background_y[j]
        weight = 1 / (total * point_mass(source_x, source_y, spread, area))
        for i in range(len(x)):
            density[i] += weight * point_density((x[i] - source_x) ** 2 + (y[i] - source_y) ** 2, spread)
    return density


@piece
def _undetected(time: float, events: Events, constants: Constants, majors: Ints) -> float:
    """The odds that an event as large as the mainshock is missed, if that is the blind magnitude."""
    per_log_time = constants.recovery / LN10
    raised = -per_log_time * log(time / BLIND_DAYS)
    for j in majors:
        if events.time[j] < time:
            by_size = _BLIND_SLOPE * (events.magnitude[j] - events.mainshock)
            raised = max(raised, by_size - per_log_time * log((time - events.time[j]) / BLIND_DAYS))
    return exp(raised / constants.detection_width)


@piece
def _edges(events: Events, majors: Ints, more: Floats) -> Floats:
    """They double after the mainshock, after each major event, and after the file's last event."""
    edges, start = np.empty(64 + 8 * len(majors) + events.interior_gaps.size + len(more)), 0.0
    edges[0], count = 0.0, 1
    while start < events.duration:
        stop = _next_edge(start, 0.0, _FIRST_EDGE if start < 1 else 4.0, 2.0 if start < 1 else 4.0, events.duration)
        for j in majors:
            if start - events.time[j] < min(_RECOVERY_DAYS, events.time[j]):
                stop = _next_edge(start, events.time[j], 2 * _FIRST_EDGE, 3.0, stop)
        max_lag = events.duration - events.recorded_until
        stop = _next_edge(start, events.recorded_until, max(_FIRST_EDGE, max_lag / 3**6), 3.0, stop)
        for listed in (events.interior_gaps.ravel(), more):
            for edge in listed:
                stop = edge if start < edge < stop else stop
        edges[count], start, count = stop, stop, count + 1
    return edges[:count]


@inline
def _next_edge(after: float, origin: float, first: float, factor: float, latest: float) -> float:
    """Among the origin and the times first, first * factor, ... later."""
    wait = 0.0
    while origin + wait <= after:
        wait = factor * wait if wait else first
    return min(latest, origin + wait)


@piece
def _spans(
    events: Events, constants: Constants, bins: MagnitudeBins, in_bins: Ints, majors: Ints, edges: Floats
) -> Spans:
    count = len(edges) - 1
    start, stop = edges[:-1].copy(), edges[1:].copy()
    length, observed, undetected = np.empty(count), np.ones(count), np.empty(count)
    log_start, log_length = np.empty(count), np.empty(count)
    for span in range(count):
        length[span] = stop[span] - start[span]
        log_start[span] = log(start[span] + constants.c)
        log_length[span] = log((stop[span] + constants.c) / (start[span] + constants.c))
        middle = exp(log_start[span] + log_length[span] / 2) - constants.c
        middle = min(max(middle, start[span] + length[span] / 4), stop[span])
        undetected[span] = _undetected(middle, events, constants, majors)
        for gap in range(len(events.interior_gaps)):
            if events.interior_gaps[gap, 0] <= middle < events.interior_gaps[gap, 1]:
                observed[span] = 0.0
    triggering, scale = np.zeros((2, count)), secondary_scale(constants)
    for j in range(len(events.time)):
        integrals = triggering[MAJOR_EVENTS if in_bins[j] >= bins.first_major else MINOR]
        weight, time = scale * bins.weight[in_bins[j]], events.time[j]
        for span in range(count):
            first, last = max(0.0, start[span] - time), max(0.0, stop[span] - time)
            integrals[span] += weight * omori_integral(first, last, constants.secondary_c, constants.secondary_p)
    return Spans(start, length, observed, log_start, log_length, triggering, undetected)
