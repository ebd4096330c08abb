"""The log-likelihood of a sequence's times, places and magnitudes. From its tables, it is linear in the events."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, borrowing, borrowing_call, inline, jitable, kernel
from ensemble.kernels.omori import omori_integral
from ensemble.models.aftershocks.kernels.magnitudes import MagnitudeSums, fill_rates, reference_magnitude_of
from ensemble.models.aftershocks.kernels.plane import (
    Disc,
    blurred,
    directions,
    ellipse_density,
    ellipse_mass,
    extent,
    rupture_of,
    scatter_mixture,
)
from ensemble.models.aftershocks.kernels.records import PRODUCTIVITY_DAYS, Constants, Events, Parameters
from ensemble.models.aftershocks.kernels.tables import CLOUD, MAJOR_EVENTS, MINOR, Tables

_RAYS = directions(12)
_NEGLIGIBLE = 1e-5  # events, in the spans and bins whose detection is not worked out


class Scratch(NamedTuple):
    by_magnitude: Floats
    by_target: Floats
    expected: Floats
    detected: Floats
    """These two are by span."""


@jitable
def scratch_for(tables: Tables) -> Scratch:
    spans = len(tables.spans.start)
    return Scratch(
        np.empty(len(tables.bins.magnitude)), np.empty(len(tables.targets.x)), np.empty(spans), np.empty(spans)
    )


@inline
def direct_scale(parameters: Parameters, events: Events, constants: Constants) -> float:
    """The mainshock's direct aftershocks, from the reference magnitude up, come at this times (t + c)^-p a day."""
    number = exp(LN10 * (parameters.productivity + events.mainshock - reference_magnitude_of(events.threshold)))
    return number / omori_integral(0.0, PRODUCTIVITY_DAYS, constants.c, parameters.p)


@inline
def _blindness(parameters: Parameters, tables: Tables) -> float:
    return exp((parameters.blind_magnitude - tables.events.mainshock) / tables.constants.detection_width)


@borrowing
def _fill_intensities(intensity: Floats, parameters: Parameters, tables: Tables, k: float) -> None:
    """At each target, per day and km^2, of events from the reference magnitude up."""
    targets, rupture = tables.targets, rupture_of(parameters)
    blur = (tables.constants.blur * parameters.scatter) ** 2
    # The mass in the area is integrated for one ellipse. It follows the others' extent as it would for a circle.
    typical = blurred(rupture, blur)
    outside = 1 - ellipse_mass(typical, Disc(0.0, 0.0, tables.events.radius), _RAYS)
    reach = extent(typical) * (1 / math.sqrt(max(outside, 1e-12)) - 1)
    scale = direct_scale(parameters, tables.events, tables.constants)
    node, upper = scatter_mixture(parameters.scatter)
    lower, near = 1 - upper, targets.near
    x, y, error = targets.x, targets.y, targets.error
    log_time, ellipse_weight = targets.log_time, targets.ellipse_weight
    # Short loops, because the compiler does not vectorise one that reads many arrays.
    for i in range(len(intensity)):
        ellipse = blurred(rupture, blur * error[i])
        whole = (extent(ellipse) + reach) ** 2
        intensity[i] = ellipse_density(x[i], y[i], ellipse) * whole / (whole - extent(ellipse) ** 2)
    narrow, wide = near[CLOUD, node], near[CLOUD, node + 1]
    for i in range(len(intensity)):
        density = ellipse_weight[i] * intensity[i] + lower * narrow[i] + upper * wide[i]
        intensity[i] = scale * exp(-parameters.p * log_time[i]) * density
    for kind in (MINOR, MAJOR_EVENTS):
        own_k = k * parameters.major_factor if kind == MAJOR_EVENTS else k
        narrow, wide = near[kind, node], near[kind, node + 1]
        for i in range(len(intensity)):
            intensity[i] += own_k * (lower * narrow[i] + upper * wide[i])
    background = targets.background
    for i in range(len(intensity)):
        intensity[i] += parameters.mu * background[i]


@borrowing
def _fill_spans(scratch: Scratch, parameters: Parameters, tables: Tables, sums: MagnitudeSums) -> None:
    """Of each observed span: its events from the reference magnitude up, and the recorded events for each."""
    spans, expected, detected = tables.spans, scratch.expected, scratch.detected
    scale = direct_scale(parameters, tables.events, tables.constants)
    log_start, log_length, rise = spans.log_start, spans.log_length, 1 - parameters.p
    for span in range(len(expected)):
        expected[span] = scale * exp(rise * log_start[span]) * log_length[span] * exprel(rise * log_length[span])
    stop = tables.events.duration - parameters.lag
    for span in range(len(expected)):
        triggering = spans.triggering[MINOR, span] + parameters.major_factor * spans.triggering[MAJOR_EVENTS, span]
        in_file = min(max((stop - spans.start[span]) / spans.length[span], 0.0), 1.0)
        whole = expected[span] + sums.k * triggering + parameters.mu * spans.length[span]
        expected[span] = spans.observed[span] * in_file * whole
        detected[span] = 0.0
    blindness, undetected, rest = _blindness(parameters, tables), spans.undetected, sums.total
    most_undetected = 0.0
    for span in range(len(expected)):
        most_undetected += expected[span] * undetected[span]
    for n in range(len(scratch.by_magnitude)):
        rate, odds = scratch.by_magnitude[n], blindness * tables.undetected_by_magnitude[n]
        if rest * odds * most_undetected < _NEGLIGIBLE:
            break
        rest -= rate
        for span in range(len(detected)):
            detected[span] += rate / (1 + odds * undetected[span])
    for span in range(len(detected)):
        detected[span] += max(rest, 0.0)


@borrowing_call
def log_likelihood(parameters: Parameters, tables: Tables, scratch: Scratch) -> float:
    """Per day and km^2, with the magnitudes in bins. It is -inf where it cannot be computed."""
    rates, terms = scratch.by_magnitude, scratch.by_target
    sums = fill_rates(rates, tables.bins, parameters)
    _fill_spans(scratch, parameters, tables, sums)
    total = 0.0
    for span in range(len(scratch.expected)):
        total -= scratch.expected[span] * scratch.detected[span]
    if len(terms):
        _fill_intensities(terms, parameters, tables, sums.k)
        blindness, undetected = _blindness(parameters, tables), tables.targets.undetected
        for i in range(len(terms)):
            term = terms[i] / (1 + blindness * undetected[i])
            terms[i] = log(term) if 0 < term < math.inf else -math.inf
        for i in range(len(terms)):
            total += terms[i]
        for n in range(len(rates)):
            if tables.targets.in_bin[n]:
                total += tables.targets.in_bin[n] * log(max(rates[n], 1e-300))
    return total if total < math.inf else -math.inf


@kernel
def log_likelihood_once(parameters: Parameters, tables: Tables) -> float:
    return log_likelihood(parameters, tables, scratch_for(tables))


@kernel
def recorded_rates(parameters: Parameters, tables: Tables) -> tuple[Floats, Floats, Floats]:
    """Of recorded events: at each target the rate over the area, and that per km^2; and each span's number."""
    scratch, targets = scratch_for(tables), tables.targets
    sums = fill_rates(scratch.by_magnitude, tables.bins, parameters)
    _fill_spans(scratch, parameters, tables, sums)
    local, regional = scratch.by_target, np.empty(len(targets.x))
    _fill_intensities(local, parameters, tables, sums.k)
    scale, blindness = direct_scale(parameters, tables.events, tables.constants), _blindness(parameters, tables)
    for i in range(len(local)):
        detected = 0.0
        for n in range(len(scratch.by_magnitude)):
            odds = blindness * targets.undetected_by_time[i] * tables.undetected_by_magnitude[n]
            detected += scratch.by_magnitude[n] / (1 + odds)
        triggering = targets.triggering[MINOR, i] + parameters.major_factor * targets.triggering[MAJOR_EVENTS, i]
        direct = scale * exp(-parameters.p * targets.log_time[i])
        regional[i] = detected * (direct + sums.k * triggering + parameters.mu)
        local[i] *= detected
    return regional, local, scratch.expected * scratch.detected
