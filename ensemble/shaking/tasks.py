"""What a worker does with one block of kept catalogs.

A catalog always falls in the same block, whose random stream gives its events their depths, strikes and lots.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.forecast.blocks import GROUP
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.octets import WIDTH
from ensemble.kernels.ruptures import count_distant
from ensemble.kernels.shaking import Branch, Receivers, Roulette, ShakingEvents, add_exceedance, add_group
from ensemble.kernels.sphere import RADIUS
from ensemble.runtime.streams import Stream
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.ground_motion import INTRASLAB_DEPTH, GroundMotionModel, LogicBranch
from ensemble.shaking.tables import TabulatedModel, motion_table

CATALOGS_PER_BLOCK = 40 * GROUP
EVENT_COUNTS = {
    "events": "events that the model was applied to",
    "events_below_range": "events below the model's range of magnitude",
    "events_above_range": "events above the model's range of magnitude",
    "events_beyond_range": "events further from some cell or site than the model's range of distance",
    "events_too_deep": f"events deeper than {INTRASLAB_DEPTH:g} km under a model for the crust",
}
_CATALOGS_PER_PILOT_EVENT = 4
_SAMPLED_EVENTS = 5000


class KeptBlock(NamedTuple):
    number: int
    sizes: Ints
    columns: Mapping[str, xr.Variable]
    """Of its events. Unless they were loaded, whoever uses them reads them from the store."""


class ShakingSums(NamedTuple):
    """They add from block to block."""

    total: Floats
    squares: Floats
    """Over groups of catalogs, of their sum, and of its square over their size: (pass, horizon, receiver, lane)."""
    counts: Ints
    """(model, EVENT_COUNTS)"""
    smallest: float
    """Of the magnitudes. A model may simulate below its catalog's threshold."""

    def plus(self, other: "ShakingSums") -> "ShakingSums":
        return ShakingSums(
            self.total + other.total,
            self.squares + other.squares,
            self.counts + other.counts,
            min(self.smallest, other.smallest),
        )


@dataclass(frozen=True, eq=False)
class ShakingPlan:
    """All that a worker needs for any block."""

    horizons: Floats
    measure: str
    lanes: Floats
    """The levels, shaped (pass, lane). The kernel takes one row of them at a time."""
    logic_tree: Sequence[LogicBranch]
    tabulated: Mapping[str, TabulatedModel]
    """By citation."""
    finite_ruptures: bool
    receivers: Receivers
    outermost: Floats
    """Places, shaped (place, 3), among which is the furthest from any event."""
    depths: DepthPools
    stream: Stream

    @cached_property
    def branches(self) -> list[list[Branch]]:
        """For each pass. They are large, and so are made where they are used."""
        return [[self._branch(each, levels) for each in self.logic_tree] for levels in self.lanes]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.lanes), len(self.horizons), len(self.receivers.soil), WIDTH

    def _branch(self, branch: LogicBranch, levels: Floats) -> Branch:
        tables = [motion_table(self.tabulated[model.citation], self.measure, levels) for model in branch.models]
        return Branch(branch.weight, tables[0], tables[-1], INTRASLAB_DEPTH, self.finite_ruptures)


class Sampling(NamedTuple):
    """The roulettes of each pass: for the first so many catalogs, and for the others, which only sites get."""

    everywhere: Sequence[Roulette]
    map_catalogs: int
    at_sites: Sequence[Roulette]


def shake_block(plan: ShakingPlan, sampling: Sampling, block: KeptBlock) -> ShakingSums:
    events = events_of(plan, block)
    sums = _Accumulator(plan)
    for first in range(0, len(block.sizes), GROUP):
        mapped = block.number * CATALOGS_PER_BLOCK + first < sampling.map_catalogs
        sums.add(
            events, first, min(first + GROUP, len(block.sizes)), sampling.everywhere if mapped else sampling.at_sites
        )
    return ShakingSums(sums.total, sums.squares, _counts(plan, events), events.magnitude.min(initial=np.inf))


def pairs_per_event(plan: ShakingPlan, roulettes: Sequence[Roulette], block: KeptBlock) -> float:
    """The places at which an event is evaluated, on average over a sample of the block's."""
    events = events_of(plan, block)
    sample = np.arange(0, len(events.lot), 1 + len(events.lot) // _SAMPLED_EVENTS)
    return _Accumulator(plan).add(_only(events, sample), 0, len(block.sizes), roulettes) / max(1, len(sample))


def pilot_block(plan: ShakingPlan, roulettes: Sequence[Roulette], block: KeptBlock) -> Floats:
    """A lower bound on the block's `total`: that of the largest events of each period alone."""
    events = events_of(plan, block)
    most = -(-len(block.sizes) // _CATALOGS_PER_PILOT_EVENT)
    chosen = []
    for period in range(len(plan.horizons)):
        members = np.flatnonzero(events.period == period)
        if len(members) > most:
            magnitude = events.magnitude[members]
            least = np.partition(magnitude, -most)[-most]
            members = np.append(members[magnitude > least], members[magnitude == least])[:most]
        chosen.append(members)
    sums = _Accumulator(plan)
    sums.add(_only(events, np.sort(np.concatenate(chosen))), 0, len(block.sizes), roulettes)
    return sums.total


def events_of(plan: ShakingPlan, block: KeptBlock) -> ShakingEvents:
    # Read through a slice of its own, because xarray would keep the values for as long as the task is listed.
    columns = {name: np.require(each[:].to_numpy(), float, ["C", "W"]) for name, each in block.columns.items()}
    longitude, latitude = columns["longitude"], columns["latitude"]
    # Event by event, so that a catalog's numbers do not depend on how many follow it.
    uniform = (plan.stream / block.number).generator().random((len(longitude), 4))
    strike, start, lot, neighbour = np.ascontiguousarray(uniform.T)
    depth = columns.get("depth", np.full(len(longitude), np.nan))
    if (unknown := np.isnan(depth)).any():
        depth = np.where(unknown, plan.depths.draw(longitude, latitude, neighbour), depth)
    return ShakingEvents(
        starts=np.append(0, np.cumsum(block.sizes)),
        period=np.searchsorted(plan.horizons[:-1], columns["time"], side="right"),
        longitude=longitude,
        latitude=latitude,
        depth=depth.clip(0, RADIUS),
        magnitude=columns["magnitude"],
        strike=180 * strike - 90,
        start=start,
        lot=1 - lot,
    )


def _only(events: ShakingEvents, chosen: Ints) -> ShakingEvents:
    return ShakingEvents._make([np.searchsorted(chosen, events.starts), *(each[chosen] for each in events[1:])])


class _Accumulator:
    def __init__(self, plan: ShakingPlan) -> None:
        self._plan = plan
        self._gained = np.zeros(plan.shape[1:], np.float32)
        self.total, self.squares = np.zeros(plan.shape), np.zeros(plan.shape)

    def add(self, events: ShakingEvents, first: int, last: int, roulettes: Sequence[Roulette]) -> int:
        """These catalogs, as one group. Returns the pairs that were evaluated."""
        flat = len(self._gained), -1
        pairs = 0
        for branches, roulette, total, squares in zip(
            self._plan.branches, roulettes, self.total, self.squares, strict=True
        ):
            for branch in branches:
                pairs += add_exceedance(events, first, last, branch, self._plan.receivers, roulette, self._gained)
            add_group(self._gained.reshape(flat), last - first, total.reshape(flat), squares.reshape(flat))
        return pairs


def _counts(plan: ShakingPlan, events: ShakingEvents) -> Ints:
    deep = events.depth > INTRASLAB_DEPTH
    rows = []
    for branch in plan.logic_tree:
        if branch.deep is None:
            rows.append([*_out_of_range(plan, branch.shallow, events, slice(None)), int(deep.sum())])
        else:
            rows.append([*_out_of_range(plan, branch.shallow, events, ~deep), 0])
            rows.append([*_out_of_range(plan, branch.deep, events, deep), 0])
    return np.array(rows, np.int64)


def _out_of_range(
    plan: ShakingPlan, model: GroundMotionModel, events: ShakingEvents, chosen: np.ndarray | slice
) -> list[int]:
    magnitude = events.magnitude[chosen]
    least, largest = model.magnitudes
    chord = 2 * RADIUS * math.sin(model.furthest / (2 * RADIUS))
    return [
        len(magnitude),
        int((magnitude < least - 1e-9).sum()),
        int((magnitude > largest + 1e-9).sum()),
        count_distant(events.longitude[chosen], events.latitude[chosen], plan.outermost, chord),
    ]
