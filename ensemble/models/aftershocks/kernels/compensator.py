"""The integral of a simulated catalog's intensity over a zone. Events too small to simulate are Poisson given it."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, inline, kernel, piece
from ensemble.kernels.triggering_law import omori_integral
from ensemble.models.aftershocks.kernels.likelihood import direct_scale
from ensemble.models.aftershocks.kernels.magnitudes import MagnitudeBins, bin_of, fill_rates, reference_magnitude_of
from ensemble.models.aftershocks.kernels.plane import (
    SCATTERS,
    UNIFORM_EVENTS,
    Disc,
    blurred,
    directions,
    ellipse_mass,
    own_spread,
    pair_spread,
    point_mass,
    rupture_of,
    scatter_mixture,
    squared_error,
)
from ensemble.models.aftershocks.kernels.records import CLOUD_MEMORY_DAYS, Constants, Events, Parameters
from ensemble.models.aftershocks.kernels.simulator import source_weight
from ensemble.models.aftershocks.kernels.tables import secondary_scale

_RAYS = directions(128)


@inline
def _share(x: float, y: float, spread: float, zone: Disc, area: Disc) -> float:
    return point_mass(x, y, spread, zone) / point_mass(x, y, spread, area)


@piece
def _source_shares(
    x: Floats, y: Floats, magnitude: Floats, scatter: float, events: Events, constants: Constants, zone: Disc
) -> Floats:
    """Of each event's aftershocks, the share that falls in the zone."""
    node, upper = scatter_mixture(scatter)
    narrow, wide, area = SCATTERS[node], SCATTERS[node + 1], Disc(0.0, 0.0, events.radius)
    shares, reference_magnitude = np.empty(len(x)), reference_magnitude_of(events.threshold)
    for j in range(len(x)):
        own, error = own_spread(magnitude[j], constants), squared_error(magnitude[j], reference_magnitude, constants)
        shares[j] = (1 - upper) * _share(x[j], y[j], pair_spread(narrow, error, 1.0, own), zone, area)
        shares[j] += upper * _share(x[j], y[j], pair_spread(wide, error, 1.0, own), zone, area)
    return shares


@piece
def _triggered(
    time: Floats,
    magnitude: Floats,
    shares: Floats,
    edges: Floats,
    parameters: Parameters,
    constants: Constants,
    bins: MagnitudeBins,
) -> Floats:
    """(interval, source), for k = 1."""
    integrals = np.empty((len(edges) - 1, len(time)))
    weights = np.empty(len(time))
    for j in range(len(time)):
        weights[j] = shares[j] * source_weight(bin_of(magnitude[j], bins), bins, parameters)
    for interval in range(len(integrals)):
        start, stop, row = edges[interval], edges[interval + 1], integrals[interval]
        for j in range(len(time)):
            first, last = max(0.0, start - time[j]), max(0.0, stop - time[j])
            row[j] = weights[j] * omori_integral(first, last, constants.secondary_c, constants.secondary_p)
    return integrals


@kernel
def expected_in_zone(
    parameters: Parameters,
    drift: float,
    events: Events,
    constants: Constants,
    bins: MagnitudeBins,
    zone: Disc,
    edges: Floats,
    sizes: Ints,
    time: Floats,
    x: Floats,
    y: Floats,
    magnitude: Floats,
) -> Floats:
    """Events from the threshold up between successive `edges`, shaped (catalog, interval). The zone lies in the area.

    The catalogs share these parameters. Their times and the edges are days after the mainshock. All events count as
    located as well as those at the reference magnitude are.
    """
    area = Disc(0.0, 0.0, events.radius)
    ellipse = blurred(rupture_of(parameters), (constants.blur * parameters.scatter) ** 2)
    sums = fill_rates(np.empty(len(bins.magnitude)), bins, parameters)
    k, scale = sums.k * secondary_scale(constants), drift * direct_scale(parameters, events, constants)

    in_background = UNIFORM_EVENTS * (zone.radius / area.radius) ** 2
    for j in range(len(events.background_x)):
        in_background += _share(events.background_x[j], events.background_y[j], events.background_width**2, zone, area)
    background = parameters.mu * in_background / (UNIFORM_EVENTS + len(events.background_x))

    observed_shares = _source_shares(events.x, events.y, events.magnitude, parameters.scatter, events, constants, zone)
    by_observed = _triggered(events.time, events.magnitude, observed_shares, edges, parameters, constants, bins)
    known = np.empty(len(edges) - 1)
    for interval in range(len(known)):
        known[interval] = drift * k * by_observed[interval].sum() + background * (edges[interval + 1] - edges[interval])
    observed_weight = constants.concentration
    observed_inside = observed_weight * ellipse_mass(ellipse, zone, _RAYS) / ellipse_mass(ellipse, area, _RAYS)
    for j in range(len(events.time)):
        if events.time[j] > -CLOUD_MEMORY_DAYS:
            observed_weight += 1
            observed_inside += observed_shares[j]

    shares = _source_shares(x, y, magnitude, parameters.scatter, events, constants, zone)
    by_simulated = _triggered(time, magnitude, shares, edges, parameters, constants, bins)
    expected, first = np.empty((len(sizes), len(known))), 0
    for catalog in range(len(sizes)):
        weight, inside, j, last = observed_weight, observed_inside, first, first + sizes[catalog]
        for interval in range(len(known)):
            direct, since, stop = 0.0, edges[interval], edges[interval + 1]
            while since < stop:
                while j < last and time[j] <= since:
                    weight, inside, j = weight + 1, inside + shares[j], j + 1
                until = min(stop, time[j] if j < last else math.inf)
                direct += inside / weight * omori_integral(since, until, constants.c, parameters.p)
                since = until
            triggered = k * by_simulated[interval, first:last].sum()
            expected[catalog, interval] = sums.total * (known[interval] + scale * direct + triggered)
        first = last
    return expected
