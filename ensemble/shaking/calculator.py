"""The kernel with its tables, for any events at some places. Forecasts and scenarios share all of it."""

from collections.abc import Sequence

import numpy as np

from ensemble.catalog.tectonics import INTERFACE, event_kinds, slab_orientation
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sphere import RADIUS
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.equations import ln
from ensemble.shaking.ground_motion import GroundMotionModel, Interval
from ensemble.shaking.kernels.exceedance import Branch, MotionTable, ShakingEvents, Tally, Thresholds, add_exceedance
from ensemble.shaking.kernels.float32x8 import WIDTH
from ensemble.shaking.measures import MEASURES, motion_period
from ensemble.shaking.places import ShakenPlaces, convex_hull
from ensemble.shaking.receivers import arrange
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.tables import motion_table
from ensemble.shaking.tabulation import tabulate

UNIFORMS = 4
"""The random numbers of an event: for its strike, its epicentre's place on the rupture, its draw and its dither."""


class HazardCalculator:
    """For events of those magnitudes, in so many periods of time."""

    def __init__(
        self, settings: ShakingTable, places: ShakenPlaces, magnitudes: Interval, periods: int, cluster: Cluster
    ) -> None:
        self.measure, self.logic_tree = settings.measure, settings.logic_tree
        self.levels = _in_batches(settings.measure, settings.asked_levels)
        self.asked = [self.levels.ravel().tolist().index(each) for each in settings.asked_levels]
        self.receivers, self.receiver_of, soils = arrange(places)
        self.outline = convex_hull(places.longitude, places.latitude, places.longitude[len(places.vs30) // 2])
        self.shape = len(self.levels), periods, len(self.receivers.soil), WIDTH
        """Of sums and thresholds: (batch, period, receiver, level)."""
        period = motion_period(settings.measure, settings.period)
        models = [model for branch in self.logic_tree for model in branch.models]
        self._coarse = {model: tabulate(model, period, soils, cluster) for model in models}
        self._magnitudes, self._finite_ruptures = magnitudes, settings.finite_ruptures
        self._tables: dict[tuple[GroundMotionModel, int], MotionTable] = {}

    def __getstate__(self) -> dict[str, object]:
        """The tables are large, and so are made where they are used."""
        return self.__dict__ | {"_tables": {}}

    def thresholds(self, values: Floats | float) -> list[Thresholds]:
        """For each batch. With 0, nothing is sampled."""
        at_places = np.full(self.shape, values, np.float32)
        in_balls = [at_places[:, :, first:last].min(axis=2, initial=np.inf) for first, last in self.receivers.spans]
        return list(map(Thresholds, at_places, np.stack(in_balls, axis=2)))

    def tally(self, events: ShakingEvents, thresholds: Sequence[Thresholds]) -> tuple[Tally, int]:
        """Sums of `shape`, and the pairs of an event and a place that were evaluated."""
        total, pairs = Tally(*np.zeros((2, *self.shape), np.float32)), 0
        kinds = np.flatnonzero(np.bincount(events.kind)).tolist()
        for batch in range(len(self.levels) if kinds else 0):
            tally = Tally(total.probability[batch], total.exceedances[batch])
            for weight, by_kind in self.logic_tree:
                # A kind that has no events needs no table of its own.
                models = [model if kind in kinds else by_kind[kinds[0]] for kind, model in enumerate(by_kind)]
                branch = Branch(weight, tuple(self._table(each, batch) for each in models), self._finite_ruptures)
                pairs += add_exceedance(events, branch, self.receivers, thresholds[batch], tally)
        return total, pairs

    def by_level(self, sums: np.ndarray) -> Floats:
        """From `shape` to (period, level of any batch, place)."""
        by_level = sums.transpose(1, 0, 3, 2).reshape(self.shape[1], self.levels.size, -1)
        return by_level[..., self.receiver_of].astype(float)

    def _table(self, model: GroundMotionModel, batch: int) -> MotionTable:
        if (model, batch) not in self._tables:
            table = motion_table(model, self._coarse[model], self.measure, self.levels[batch], self._magnitudes)
            self._tables[model, batch] = table
        return self._tables[model, batch]


def shaking_events(
    catalog: Ints,
    period: Ints,
    hypocentres: tuple[Floats, Floats, Floats],
    magnitude: Floats,
    weight: Floats,
    uniform: Floats,
) -> ShakingEvents:
    """`uniform` has a row for each event, which begins with its UNIFORMS."""
    longitude, latitude, depth = hypocentres
    depth = depth.clip(0, RADIUS)
    turn, start, draw, dither = np.ascontiguousarray(uniform[:, :UNIFORMS].T)
    kind = event_kinds(longitude, latitude, depth)
    strike, dip = 180 * turn - 90, np.zeros(len(kind))
    on_interface = kind == INTERFACE
    strike[on_interface], dip[on_interface] = slab_orientation(longitude[on_interface], latitude[on_interface])
    return ShakingEvents(
        catalog, period, kind, longitude, latitude, depth, magnitude, strike, dip, start, 1 - draw, dither, weight
    )


def _in_batches(measure: str, asked: Sequence[float]) -> Floats:
    """The kernel takes eight levels at a time: the hazard curve's, then the others, and last some that are never met.

    An inner level of the curve gives way to an asked one to which no other is nearer, which often saves a batch.
    """
    usual = MEASURES[measure].curve_levels
    scale = np.array if measure == "mmi" else ln
    curve, others = list(usual), []
    for level in asked:
        if level in curve:
            continue
        gaps = np.abs(scale(usual) - scale(level))
        free = [n for n in range(1, WIDTH - 1) if gaps[n] == gaps.min() and curve[n] not in asked]
        if free:
            curve[free[0]] = level
        else:
            others.append(level)
    return np.array(curve + others + [1e30] * (-len(others) % WIDTH), float).reshape(-1, WIDTH)
