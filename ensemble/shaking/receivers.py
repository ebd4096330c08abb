"""The places at which shaking is forecast, arranged for the kernel."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sphere import RADIUS, positions
from ensemble.shaking.equations import ln
from ensemble.shaking.kernels.exceedance import Receivers, Singles
from ensemble.shaking.kernels.float32x8 import WIDTH
from ensemble.shaking.places import ShakenPlaces

_SLACK = 1.02  # on a ball's radius, for the series in the distance to a rupture
_ROUNDING = 0.01  # km
_SOILS = np.array(
    [100, 150, 180, 225, 260, 300, 350, 410, 480, 560, 650, 760, 865, 1000, 1300, 1500, 2000, 3000], float
)
"""The values of Vs30 between which ln motion is interpolated, in ln Vs30. They hold the models' corners."""


class Soil(NamedTuple):
    vs30: float
    scatter: float
    """The deviation of ln Vs30."""


def _tabulated_vs30(vs30: Floats) -> Floats:
    """For values without scatter: these themselves, unless fewer will do."""
    distinct = np.unique(vs30)
    below, above = np.searchsorted(_SOILS, distinct, side="right") - 1, np.searchsorted(_SOILS, distinct)
    around = _SOILS[np.union1d(below, above)]
    return distinct if len(distinct) <= len(around) else around


def arrange(places: ShakenPlaces) -> tuple[Receivers, Ints, list[Soil]]:
    """The receivers, which of them each place is, and the soils to tabulate.

    Sites are sampled more finely than cells, and so have packets of their own. Copies fill the last packet of each.
    """
    xyz = positions(places.longitude, places.latitude).T
    groups = [_clustered(xyz, each) for each in np.split(np.arange(len(xyz)), [places.cells])]
    order = np.concatenate([np.append(each, each[-1:].repeat(-len(each) % WIDTH)) for each in groups])
    _, receiver_of = np.unique(order, return_index=True)
    xyz, vs30, scatter = xyz[order], places.vs30[order], places.scatter[order]

    exact = scatter == 0
    values = _tabulated_vs30(vs30[exact])
    uncertain, uncertain_of = np.unique(np.column_stack([vs30, scatter])[~exact], axis=0, return_inverse=True)
    soil = np.searchsorted(values, vs30, side="right") - 1
    soil[~exact] = len(values) + uncertain_of.ravel()
    soils = [Soil(each, 0.0) for each in values.tolist()] + [Soil(*each) for each in uncertain.tolist()]
    share = np.zeros(len(order), np.float32)
    between = np.flatnonzero(exact)[vs30[exact] > values[soil[exact]]]
    low, high = values[soil[between]], values[soil[between] + 1]
    share[between] = ln(vs30[between] / low) / ln(high / low)
    balls, children, first_twig, spans = _ball_tree(xyz)
    first_soil = np.array([soil[first:last].min(initial=len(soils) - 1) for first, last in spans.tolist()])
    cells = int((order < places.cells).sum())
    receivers = Receivers(_in_eights(xyz), soil, share, balls, children, first_twig, spans, first_soil, cells)
    return receivers, receiver_of, soils


def _clustered(xyz: Floats, members: Ints) -> Ints:
    """In the order of a k-d tree, in which each run of 8, 64, ... places lies close together."""
    if len(members) <= WIDTH:
        return members
    axis = np.argmax(np.ptp(xyz[members], axis=0))
    members = members[np.argsort(xyz[members, axis], kind="stable")]
    half = 1 << (len(members) - 1).bit_length() - 1
    return np.append(_clustered(xyz, members[:half]), _clustered(xyz, members[half:]))


def _ball_tree(xyz: Floats) -> tuple[Singles, Ints, int, Ints]:
    """Those fields of `Receivers`, from `balls` to `spans`."""
    sizes = [WIDTH]  # of the balls on each level, in places
    while sizes[0] * WIDTH < len(xyz):
        sizes.insert(0, sizes[0] * WIDTH)
    spans, children = [], []
    nodes = first_twig = 0
    for size in sizes:
        count = -(-len(xyz) // (size * WIDTH))
        first_twig, nodes = nodes, nodes + count
        edges = np.minimum(size * np.arange(count * WIDTH + 1), len(xyz))
        spans.append(np.column_stack([edges[:-1], edges[1:]]))
        children.append(WIDTH * np.arange(count) + (nodes if size > WIDTH else 0))
    all_spans = np.concatenate(spans)
    balls = np.array([_ball(xyz[first:last] if first < last else xyz[:1]) for first, last in all_spans.tolist()])
    return _in_eights(balls), np.concatenate(children), first_twig, all_spans


def _ball(members: Floats) -> tuple[float, ...]:
    """Its centre, which is on the surface, and its radius."""
    middle = (members.min(axis=0) + members.max(axis=0)) / 2
    height = math.hypot(*middle)
    centre = middle * (RADIUS / height) if height > 1 else members[0]
    chord = math.sqrt(((members - centre) ** 2).sum(axis=1).max())
    return *centre, _SLACK * 2 * RADIUS * math.asin(min(1.0, chord / (2 * RADIUS))) + _ROUNDING


def _in_eights(rows: Floats) -> Singles:
    return np.ascontiguousarray(rows.reshape(-1, WIDTH, rows.shape[1]).swapaxes(1, 2), np.float32)
