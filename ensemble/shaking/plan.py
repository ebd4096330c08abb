"""What the kernel needs for any events at some places, and its sums. Forecasts and scenarios share all of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import shapely

from ensemble.catalog.tectonics import INTERFACE, event_kinds, slab_orientation
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sphere import RADIUS, positions
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.equations import ln
from ensemble.shaking.ground_motion import GroundMotionModel, Interval, LogicBranch
from ensemble.shaking.kernels.exceedance import (
    Branch,
    MotionTable,
    Receivers,
    Roulette,
    ShakingEvents,
    Tally,
    add_exceedance,
    add_group,
)
from ensemble.shaking.kernels.float32x8 import WIDTH
from ensemble.shaking.measures import MEASURES, motion_period
from ensemble.shaking.receivers import SurfacePoints, arrange
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.tables import motion_table
from ensemble.shaking.tabulation import TabulatedModel, tabulate

UNIFORMS = 4
"""The random numbers of an event: for its strike, its epicentre's place on the rupture, its lot and its dither."""


@dataclass(frozen=True, eq=False)
class ShakingPlan:
    measure: str
    lanes: Floats
    """The levels, shaped (pass, lane). The kernel takes one row of them at a time. The first is the ladder."""
    logic_tree: Sequence[LogicBranch]
    tabulated: Mapping[GroundMotionModel, TabulatedModel]
    magnitudes: Interval
    finite_ruptures: bool
    periods: int
    receivers: Receivers
    receiver_of: Ints
    """Which of them each point is."""
    outermost: Floats
    """Places, shaped (place, 3), among which is the furthest from any event."""
    _tables: dict[tuple[GroundMotionModel, int], MotionTable] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        settings: ShakingTable,
        points: SurfacePoints,
        magnitudes: Interval,
        periods: int,
        cluster: Cluster,
        cells: int = 0,
    ) -> Self:
        """For events of those magnitudes, in so many periods of time. The first so many points are `cells`."""
        receivers, receiver_of, soils = arrange(points, cells)
        period = motion_period(settings.measure, settings.period)
        models = [model for branch in settings.logic_tree for model in branch.models]
        return cls(
            measure=settings.measure,
            lanes=_lanes(settings.measure, settings.asked_levels),
            logic_tree=settings.logic_tree,
            tabulated={model: tabulate(model, period, soils, cluster) for model in models},
            magnitudes=magnitudes,
            finite_ruptures=settings.finite_ruptures,
            periods=periods,
            receivers=receivers,
            receiver_of=receiver_of,
            outermost=_outermost(points),
        )

    def __getstate__(self) -> dict[str, object]:
        """The tables are large, and so are made where they are used."""
        return self.__dict__ | {"_tables": {}}

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.lanes), self.periods, len(self.receivers.soil), WIDTH

    def branches(self, number: int, kinds: Sequence[int]) -> list[Branch]:
        """For that pass. Only these kinds get tables of their own."""
        branches = []
        for weight, by_kind in self.logic_tree:
            models = [model if kind in kinds else by_kind[kinds[0]] for kind, model in enumerate(by_kind)]
            branches.append(Branch(weight, tuple(self._table(each, number) for each in models), self.finite_ruptures))
        return branches

    def by_level(self, sums: Floats) -> Floats:
        """From `shape` to (horizon, lane of any pass, point)."""
        return sums.transpose(1, 0, 3, 2).reshape(self.periods, self.lanes.size, -1)[..., self.receiver_of]

    def lanes_of(self, levels: Sequence[float]) -> list[int]:
        return [self.lanes.ravel().tolist().index(each) for each in levels]

    def _table(self, model: GroundMotionModel, number: int) -> MotionTable:
        if (model, number) not in self._tables:
            table = motion_table(self.tabulated[model], self.measure, self.lanes[number], self.magnitudes)
            self._tables[model, number] = table
        return self._tables[model, number]


class Accumulator:
    """The sums of some events' catalogs, each of the plan's `shape` and up to each horizon."""

    def __init__(self, plan: ShakingPlan, events: ShakingEvents) -> None:
        self._plan, self._events = plan, events
        self._kinds = np.flatnonzero(np.bincount(events.kind)).tolist()
        self._gained, self._expected = np.zeros((2, *plan.shape[1:]), np.float32)
        self._by_period = np.zeros(plan.shape)
        self.total, self.squares = np.zeros(plan.shape), np.zeros(plan.shape)

    @property
    def expected(self) -> Floats:
        """The number of exceedances, with each event by its weight."""
        return np.cumsum(self._by_period, axis=1)

    def add(self, first: int, last: int, roulettes: Sequence[Roulette]) -> int:
        """These catalogs, as one group. Returns the pairs that were evaluated."""
        flat = self._plan.periods, -1
        pairs = 0
        for number, roulette in enumerate(roulettes):
            pairs += self._run(first, last, number, roulette, Tally(self._gained, self._expected))
            total, squares = self.total[number].reshape(flat), self.squares[number].reshape(flat)
            add_group(self._gained.reshape(flat), last - first, total, squares)
        return pairs

    def add_expected(self, first: int, last: int, roulettes: Sequence[Roulette]) -> None:
        """For stand-ins, which count in `expected` alone."""
        for number, roulette in enumerate(roulettes):
            self._run(first, last, number, roulette, Tally(self._gained[:0], self._expected))

    def _run(self, first: int, last: int, number: int, roulette: Roulette, tally: Tally) -> int:
        if self._events.starts[first] == self._events.starts[last]:
            return 0
        pairs = 0
        for branch in self._plan.branches(number, self._kinds):
            pairs += add_exceedance(self._events, first, last, branch, self._plan.receivers, roulette, tally)
        self._by_period[number] += self._expected
        self._expected.fill(0)
        return pairs


def shaking_events(
    sizes: Ints,
    period: Ints,
    hypocentres: tuple[Floats, Floats, Floats],
    magnitude: Floats,
    weight: Floats,
    uniform: Floats,
) -> ShakingEvents:
    """Catalogs of these sizes. `uniform` has a row for each event, which begins with its UNIFORMS."""
    longitude, latitude, depth = hypocentres
    depth = depth.clip(0, RADIUS)
    turn, start, lot, dither = np.ascontiguousarray(uniform[:, :UNIFORMS].T)
    kind = event_kinds(longitude, latitude, depth)
    strike, dip = 180 * turn - 90, np.zeros(len(kind))
    on_interface = kind == INTERFACE
    strike[on_interface], dip[on_interface] = slab_orientation(longitude[on_interface], latitude[on_interface])
    starts = np.append(0, np.cumsum(sizes))
    return ShakingEvents(
        starts, period, kind, longitude, latitude, depth, magnitude, strike, dip, start, 1 - lot, dither, weight
    )


def only(events: ShakingEvents, chosen: Ints) -> ShakingEvents:
    """`chosen` are ascending indices."""
    return ShakingEvents._make([np.searchsorted(chosen, events.starts), *(each[chosen] for each in events[1:])])


def _lanes(measure: str, asked: Sequence[float]) -> Floats:
    """The ladder, and then the levels that it lacks. The last row is filled with a level that is never exceeded.

    An inner rung gives way to a level to which no rung is nearer, which often saves a pass.
    """
    rungs = MEASURES[measure].ladder
    scale = np.array if measure == "mmi" else ln
    ladder, others = list(rungs), []
    for level in asked:
        if level in ladder:
            continue
        gaps = np.abs(scale(rungs) - scale(level))
        free = [n for n in range(1, WIDTH - 1) if gaps[n] == gaps.min() and ladder[n] not in asked]
        if free:
            ladder[free[0]] = level
        else:
            others.append(level)
    return np.array(ladder + others + [1e30] * (-len(others) % WIDTH), float).reshape(-1, WIDTH)


def _outermost(points: SurfacePoints) -> Floats:
    """The corners of the points' convex hull, in longitude and latitude."""
    centre = points.longitude[len(points.longitude) // 2]
    longitude = (points.longitude - centre + 180) % 360 - 180 + centre
    hull = shapely.multipoints(np.column_stack([longitude, points.latitude])).convex_hull
    return np.ascontiguousarray(positions(*shapely.get_coordinates(hull).T.copy()).T)
