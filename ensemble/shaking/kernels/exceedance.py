"""The probability that catalogs exceed eight levels of shaking at many places: 1 - prod(1 - p) over their events.

Nearly all pairs of an event and a place have a p that hardly matters. They are sampled by Russian roulette and not cut
off: a p below the place's `threshold` counts as that threshold with probability p / threshold, and otherwise as 0.
That leaves the expectation as it is. A ball tree finds the places at which an event can still count.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import cast_bits
from ensemble.kernels.jit import Bools, Floats, Ints, borrowing, inline, kernel
from ensemble.shaking.kernels import float32x8
from ensemble.shaking.kernels.float32x8 import WIDTH, Float32x8, fma, interpolate, load, multiply, splat, store
from ensemble.shaking.kernels.ruptures import RupturePlane, dimensions, rupture_plane, squared_distances

Singles = NDArray[np.float32]

MAGNITUDE_STEP = 0.05
SOFTENING = 4.0
_OCTAVE_BITS = 6
NODES_PER_OCTAVE = 1 << _OCTAVE_BITS
OCTAVES = 27
"""Tables are indexed by the bits of distance^2 + SOFTENING, which spaces their nodes evenly in each octave."""
_BOUND_BITS = 3
NODES_PER_BOUND = 1 << _BOUND_BITS

_LEAST_WEIGHT = 1e-20  # its inverse is still a single
_FRACTION_BITS = 23 - _OCTAVE_BITS  # of a single, below those that number the nodes of an octave
_FIRST_NODE = int(np.float32(SOFTENING).view(np.int32)) >> _FRACTION_BITS


class MotionTable(NamedTuple):
    """One ground-motion model, ready to be interpolated."""

    motion: Singles
    """(depth, soil, magnitude, distance, 2): the mean and the deviation of ln motion, as positions in `response`."""
    response: Singles
    """(layer, deviation, mean, level): the probability of exceedance."""
    layer: Floats
    """For each magnitude of `motion`, its position among those layers."""
    bound: Singles
    """(soil, magnitude, distance, level): the most that it can be there or further away, from that soil on."""
    geometry: int
    least_magnitude: float
    largest_magnitude: float
    shallowest: float
    deepest: float
    """The ends of those axes of `motion`."""


class Branch(NamedTuple):
    """A branch of the logic tree: a model for each kind of event."""

    weight: float
    tables: tuple[MotionTable, ...]
    finite_ruptures: bool


class Receivers(NamedTuple):
    """Places in packets of eight, under a tree whose nodes have eight balls each. A ball holds a node or a packet."""

    packets: Singles
    """(packet, 3, 8): Cartesian coordinates."""
    soil: Ints
    soil_share: Singles
    """Each place's Vs30 lies so far from this row of `motion` to the next."""
    balls: Singles
    """(node, 4, 8): the centres, and the radii along the surface. Nodes are listed level by level."""
    children: Ints
    """For each node, what its first ball holds. The others hold the next ones."""
    first_twig: int
    """The balls of this node, and of all later ones, hold packets."""
    spans: Ints
    """(ball, 2): its first place, and the one after its last."""
    first_soil: Ints
    """Of the places in each ball. Soft soils are listed before hard ones."""
    cells: int
    """The first so many are cells of a map, and the others sites."""


class Thresholds(NamedTuple):
    at_places: Singles
    """(period, place, level)"""
    in_balls: Singles
    """(period, ball, level): the least in each ball."""


class ShakingEvents(NamedTuple):
    """Catalogs laid end to end, each in the order of time."""

    catalog: Ints
    period: Ints
    """The first horizon that holds the event."""
    kind: Ints
    longitude: Floats
    latitude: Floats
    depth: Floats
    magnitude: Floats
    strike: Floats
    dip: Floats
    start: Floats
    """As `rupture_plane` takes them."""
    draw: Floats
    """Uniform on (0, 1]. A p counts if it is above this share of the threshold."""
    dither: Floats
    """Uniform on [0, 1). It picks one of two layers of a response, which interpolates between them on average."""
    weight: Floats
    """The events that it counts for in an expected number of exceedances."""

    def where(self, chosen: Ints | Bools | slice) -> "ShakingEvents":
        return ShakingEvents._make(column[chosen] for column in self)


class Tally(NamedTuple):
    """Sums over catalogs, shaped (period, place, level)."""

    probability: Singles
    """That the level is first exceeded in the period. Events count singly in it, whatever their weights."""
    exceedances: Singles
    """Their expected number."""


class _Shock(NamedTuple):
    """One event, with its place in a table."""

    plane: RupturePlane
    period: int
    draw: float
    weight: float
    threshold_scale: float
    """An event of ten times the weight meets a tenth of the threshold. The draw includes this."""
    layer: int
    row: int
    magnitude_share: np.float32
    depth_row: int
    depth_share: np.float32


class _ShakingScratch(NamedTuple):
    nodes: Ints
    packets: Ints
    """Those that an event reaches."""
    softened: Singles
    moments: Singles
    """For each place in these packets: distance^2 + SOFTENING; and the mean and the deviation."""
    exceeded: Singles
    """(place, level): the probability so far in this catalog."""


@kernel
def add_exceedance(
    events: ShakingEvents, branch: Branch, receivers: Receivers, thresholds: Thresholds, tally: Tally
) -> int:
    """Returns the number of pairs of an event and a place that were evaluated."""
    places = len(receivers.soil)
    scratch = _ShakingScratch(
        np.empty(len(receivers.balls) + 1, np.int64),
        np.empty(len(receivers.packets) + 1, np.int64),
        np.empty(places, np.float32),
        np.empty(2 * places + WIDTH, np.float32),
        np.empty(places * WIDTH, np.float32),
    )
    return _add_events(events, branch, receivers, thresholds, scratch, tally)


@borrowing
def _add_events(
    events: ShakingEvents,
    branch: Branch,
    receivers: Receivers,
    thresholds: Thresholds,
    scratch: _ShakingScratch,
    tally: Tally,
) -> int:
    """Each step is a loop of its own over the places, so that few operations wait for one another."""
    pairs = 0
    for event in range(len(events.catalog)):
        if event == 0 or events.catalog[event] != events.catalog[event - 1]:
            for at in range(0, len(scratch.exceeded), WIDTH):
                store(scratch.exceeded, at, splat(0.0))
        table = branch.tables[events.kind[event]]
        shock = _shock(events, event, table, branch.finite_ruptures)
        reached = _find_packets(shock, table.bound, receivers, thresholds.in_balls, scratch)
        for n in range(reached):
            squared = _distances(shock, receivers.packets, 3 * scratch.packets[n])
            store(scratch.softened, n * WIDTH, _softened(shock, squared))
        _find_moments(shock, table.motion, receivers, scratch, reached)
        _add_probabilities(shock, table.response, branch.weight, thresholds.at_places, scratch, reached, tally)
        pairs += reached * WIDTH
    return pairs


@borrowing
def _shock(events: ShakingEvents, event: int, table: MotionTable, finite: bool) -> _Shock:
    magnitude = min(max(events.magnitude[event], table.least_magnitude), table.largest_magnitude)
    longitude, latitude, depth = events.longitude[event], events.latitude[event], events.depth[event]
    size = dimensions(table.geometry, magnitude) if finite else (0.0, 0.0)
    angles = events.strike[event], events.dip[event]
    plane = rupture_plane(table.geometry, longitude, latitude, depth, size, angles, events.start[event])

    depths, _, magnitudes, _, _ = table.motion.shape
    position = (magnitude - table.least_magnitude) * (1 / MAGNITUDE_STEP)
    row = min(int(position), magnitudes - 2)
    layer = table.layer[row] + (position - row) * (table.layer[row + 1] - table.layer[row])
    depth_position = 0.0
    if depths > 1:
        depth_position = (depths - 1) * min(max((depth - table.shallowest) / (table.deepest - table.shallowest), 0), 1)
    weight = events.weight[event]
    threshold_scale = 1 / max(weight, _LEAST_WEIGHT) if weight > 0 else 1.0
    return _Shock(
        plane,
        events.period[event],
        events.draw[event] * threshold_scale,
        weight,
        threshold_scale,
        min(int(layer + events.dither[event]), len(table.response) - 1),
        row,
        np.float32(position - row),
        int(depth_position),
        np.float32(depth_position - int(depth_position)),
    )


@borrowing
def _distances(shock: _Shock, coordinates: Singles, row: int) -> Float32x8:
    """Squared, without the depth of the top, to the eight places whose x is in that row."""
    at = row * WIDTH
    return squared_distances(
        shock.plane, load(coordinates, at), load(coordinates, at + WIDTH), load(coordinates, at + 2 * WIDTH)
    )


@inline
def _softened(shock: _Shock, squared: Float32x8) -> Float32x8:
    return float32x8.add(squared, splat(shock.plane.top * shock.plane.top + SOFTENING))


@inline
def _distance_node(softened: np.float32) -> tuple[int, np.float32]:
    """The node at or before this distance, and the share of the way to the next."""
    bits = cast_bits(softened)
    fraction = np.int32(bits & ((1 << _FRACTION_BITS) - 1))
    return (bits >> _FRACTION_BITS) - _FIRST_NODE, np.float32(fraction) * np.float32(2.0**-_FRACTION_BITS)


@borrowing
def _find_packets(shock: _Shock, bound: Singles, receivers: Receivers, least: Singles, scratch: _ShakingScratch) -> int:
    """List the packets in which the event may count. Returns their number."""
    draw = splat(shock.draw)
    _, magnitudes, distances, _ = bound.shape
    scratch.nodes[0] = 0
    visited, queued, reached = 0, 1, 0
    while visited < queued:
        node = scratch.nodes[visited]
        visited += 1
        to_centres = float32x8.sqrt(_distances(shock, receivers.balls, 4 * node))
        gaps = float32x8.excess(to_centres, load(receivers.balls, (4 * node + 3) * WIDTH))
        store(scratch.softened, 0, _softened(shock, multiply(gaps, gaps)))
        is_twig = node >= receivers.first_twig
        found, count = (scratch.packets, reached) if is_twig else (scratch.nodes, queued)
        child = receivers.children[node]
        first_ball = shock.period * least.shape[1] + node * WIDTH
        for ball in range(WIDTH):
            column = _distance_node(scratch.softened[ball])[0] >> _BOUND_BITS
            soil = receivers.first_soil[np.uint64(node * WIDTH + ball)]
            most = load(bound, ((soil * magnitudes + shock.row) * distances + column) * WIDTH)
            found[np.uint64(count)] = child + ball
            count += float32x8.any_greater(most, multiply(draw, load(least, (first_ball + ball) * WIDTH)))
        queued, reached = (queued, count) if is_twig else (count, reached)
    return reached


@borrowing
def _find_moments(shock: _Shock, motion: Singles, receivers: Receivers, scratch: _ShakingScratch, reached: int) -> None:
    for n in range(reached):
        first = scratch.packets[n] * WIDTH
        for member in range(WIDTH):
            slot, place = n * WIDTH + member, np.uint64(first + member)
            column, share = _distance_node(scratch.softened[np.uint64(slot)])
            soil, soil_share = receivers.soil[place], receivers.soil_share[place]
            moments = _moments_on_soil(shock, motion, soil, column, share)
            if soil_share > 0:
                moments = interpolate(moments, _moments_on_soil(shock, motion, soil + 1, column, share), soil_share)
            store(scratch.moments, 2 * slot, moments)  # only two numbers count; the next place overwrites the others


@borrowing
def _moments_on_soil(shock: _Shock, motion: Singles, soil: int, column: int, share: np.float32) -> Float32x8:
    _, soils, magnitudes, distances, _ = motion.shape
    row = 2 * distances
    at = ((shock.depth_row * soils + soil) * magnitudes + shock.row) * row + 2 * column
    moments = _bilinear(motion, at, 2, share, row, shock.magnitude_share)
    if shock.depth_share > 0:
        deeper = _bilinear(motion, at + soils * magnitudes * row, 2, share, row, shock.magnitude_share)
        moments = interpolate(moments, deeper, shock.depth_share)
    return moments


@borrowing
def _bilinear(
    table: Singles, at: int, step: int, share: np.float32, stride: int, stride_share: np.float32
) -> Float32x8:
    low = interpolate(load(table, at), load(table, at + step), share)
    high = interpolate(load(table, at + stride), load(table, at + stride + step), share)
    return interpolate(low, high, stride_share)


@borrowing
def _add_probabilities(
    shock: _Shock,
    response: Singles,
    weight: float,
    thresholds: Singles,
    scratch: _ShakingScratch,
    reached: int,
    tally: Tally,
) -> None:
    draw, scale = splat(shock.draw), splat(shock.threshold_scale)
    _, deviations, means, _ = response.shape
    row = means * WIDTH
    layer_start, period_start = shock.layer * deviations * row, shock.period * len(scratch.exceeded)
    for n in range(reached):
        first = scratch.packets[n] * WIDTH
        for member in range(WIDTH):
            slot, at = 2 * (n * WIDTH + member), (first + member) * WIDTH
            mean, deviation = scratch.moments[np.uint64(slot)], scratch.moments[np.uint64(slot + 1)]
            corner = layer_start + np.int32(deviation) * row + np.int32(mean) * WIDTH
            p = _bilinear(response, corner, WIDTH, mean - np.floor(mean), row, deviation - np.floor(deviation))
            threshold = load(thresholds, period_start + at)
            least = multiply(draw, threshold)
            if not float32x8.any_greater(p, least):
                continue
            p = float32x8.where_greater(p, least, float32x8.maximum(p, multiply(scale, threshold)), splat(0.0))
            if shock.weight > 0:
                _add(tally.exceedances, period_start + at, weight * shock.weight, p)
            before = load(scratch.exceeded, at)
            gain = multiply(p, float32x8.subtract(splat(1.0), before))
            store(scratch.exceeded, at, float32x8.add(before, gain))
            _add(tally.probability, period_start + at, weight, gain)


@borrowing
def _add(sums: Singles, at: int, weight: float, values: Float32x8) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))
