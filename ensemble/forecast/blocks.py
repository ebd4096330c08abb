"""Blocks of simulated catalogs, each reduced where it is made.

Catalog i always falls in the same block, under the same posterior draw and random stream. So it is the same
catalog whatever the number of workers or of catalogs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ensemble.catalog.region import Grid
from ensemble.core.batch import LATER, Batch
from ensemble.core.model import PointProcess
from ensemble.core.sequence import Focus
from ensemble.executor import Task
from ensemble.forecast.tally import count_cells, count_events
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sphere import within
from ensemble.streams import Purpose, Stream
from ensemble.threads import in_threads

GROUP = 25
"""Successive catalogs that share a posterior draw, and with it the work on the observed history."""
BLOCK = 5000
"""Catalogs in one random stream, and in one chunk of the store."""
MOST_KEPT_EVENTS = 8_000_000
"""A block keeps no further catalog once it has so many events. They travel in one result, at about 40 bytes each."""
_SMALLER = 0  # a stream of each batch


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs to make any block."""

    model: PointProcess
    draws: Sequence[Values]
    horizons: Floats
    """Days, ascending."""
    levels: Floats
    """Magnitudes, ascending; a single NaN for a catalog without any."""
    grid: Grid | None
    catalogs: int
    keep: int
    cap: int
    stream: Stream
    as_recorded: bool = False
    """Whether counts and kept catalogs leave out the events that a catalog would miss."""
    unobserved: Sequence[tuple[float, float]] = ()
    """Spans of days after the issue, whose events are left out."""
    focus: Focus | None = None
    """With one, the counts are of its zone. Maps and kept catalogs still have all events."""

    @property
    def blocks(self) -> int:
        return -(-self.catalogs // BLOCK)

    def draw_of(self, catalog: Ints) -> Ints:
        """Groups go through the draws in one shuffled order, again and again."""
        order = (self.stream / Purpose.DRAW_ORDER).generator().permutation(len(self.draws))
        return order[catalog // GROUP % len(order)]


class Cells(NamedTuple):
    """Sums over catalogs, by flat cell index. They add from block to block."""

    events: Ints
    hits: Ints
    """Events, and catalogs with any: (horizon, level, cell)."""
    later: Ints
    later_squares: Ints
    """Events beyond the first generation, and the squares of their number in a catalog: (horizon, cell)."""
    total: Ints
    """Events of any magnitude."""
    by_origin: Ints = np.zeros((), np.int64)
    """The same, shaped (origin, horizon)."""


class Block(NamedTuple):
    counts: np.ndarray
    """(catalog, horizon, level)"""
    capped: np.ndarray
    draw: Ints
    cells: Cells | None
    kept: Batch | None
    larger: np.ndarray | None = None
    """With a focus, the events at least as large as the mainshock: (catalog, horizon)."""


def draws_of_block(plan: Plan, number: int) -> tuple[Ints, list[tuple[Values, int]]]:
    """The index of each catalog's draw; and the groups, as `simulate` takes them."""
    draw = plan.draw_of(np.arange(number * BLOCK, min(plan.catalogs, (number + 1) * BLOCK)))
    return draw, [(plan.draws[draw[at]], min(GROUP, len(draw) - at)) for at in range(0, len(draw), GROUP)]


def simulate_block(plan: Plan, number: int) -> Block:
    first = number * BLOCK
    draw, groups = draws_of_block(plan, number)
    stream = plan.stream / Purpose.FORECAST / number
    days = plan.model.observations.lead + float(plan.horizons[-1])

    def batches() -> Iterator[Task]:
        catalog = first
        for batch in plan.model.simulate(groups, days, plan.cap, stream.generator()):
            yield batch, draw[catalog - first :][: len(batch.sizes)], plan, stream / catalog
            catalog += len(batch.sizes)

    counts, larger, capped, kept = [], [], [], []
    cells = None
    catalog, room = first, MOST_KEPT_EVENTS
    for tally in in_threads(_tally, batches()):
        batch = tally.batch
        counts.append(tally.counts)
        capped.append(batch.capped)
        if tally.larger is not None:
            larger.append(tally.larger)
        if tally.cells is not None:
            cells = add_cells(cells, tally.cells)
        if catalog < plan.keep and room > 0:
            # The catalog that fills the room is kept. To leave it out would be to choose against large ones.
            until_full = int(np.searchsorted(np.cumsum(batch.sizes), room)) + 1
            kept.append(batch.head(min(plan.keep - catalog, until_full)))
            room -= len(kept[-1].time)
        catalog += len(batch.sizes)
    count = np.concatenate(counts).astype(np.int32)
    larger_count = np.concatenate(larger).astype(np.int32) if larger else None
    return Block(count, np.concatenate(capped), draw, cells, Batch.join(kept) if kept else None, larger_count)


class _BatchTally(NamedTuple):
    """A batch as it may be kept, and its part of a `Block`."""

    batch: Batch
    counts: Ints
    larger: Ints | None
    cells: Cells | None


def _tally(simulated: Batch, draw: Ints, plan: Plan, stream: Stream) -> _BatchTally:
    mapped = batch = _after_the_issue(simulated, plan)
    if plan.as_recorded:
        batch = _after_the_issue(simulated.where(plan.model.recorded(simulated, stream.generator())), plan)
    counted, larger = batch, None
    if plan.focus is not None:
        counted = batch.where(within(batch.longitude, batch.latitude, *plan.focus.zone))
        larger = _count(counted, plan, np.array([plan.focus.mainshock.magnitude - 1e-9]))[:, :, 0]
    counts = _count(counted, plan, plan.levels) + _smaller_events(simulated, draw, plan, stream / _SMALLER)
    return _BatchTally(batch, counts, larger, None if plan.grid is None else _count_cells(mapped, plan, plan.grid))


def _after_the_issue(batch: Batch, plan: Plan) -> Batch:
    """The events that could be observed, with their times from the issue."""
    if (lead := plan.model.observations.lead) or plan.focus:  # a sequence's file may also lag
        batch = batch._replace(time=batch.time - lead).where(batch.time >= lead)
    for start, end in plan.unobserved:
        batch = batch.where((batch.time < start) | (batch.time >= end))
    return batch


def _count(batch: Batch, plan: Plan, levels: Floats) -> Ints:
    return count_events(batch.sizes, batch.time, batch.magnitude, plan.horizons, levels)


def _smaller_events(batch: Batch, draw: Ints, plan: Plan, stream: Stream) -> Ints | int:
    """Those below the model's threshold. `draw` has each catalog's."""
    if (extrapolation := plan.model.extrapolation) is None:
        return 0
    runs = [(plan.draws[index], len(list(run))) for index, run in groupby(draw.tolist())]
    edges = plan.model.observations.lead + np.append(0.0, plan.horizons)
    return extrapolation.smaller_events(batch, runs, edges, plan.levels, stream.generator())


def add_cells(total: Cells | None, more: Cells) -> Cells:
    return more if total is None else Cells(*(a + b for a, b in zip(total, more, strict=True)))


def _count_cells(batch: Batch, plan: Plan, grid: Grid) -> Cells:
    cell, cells = grid.locate(batch.longitude, batch.latitude), grid.shape[0] * grid.shape[1]

    def sums(chosen: np.ndarray) -> Ints:
        return count_cells(batch.sizes, batch.time, cell, plan.horizons, chosen, cells)

    events, _, hits = np.stack([sums(~(batch.magnitude < level)) for level in plan.levels], axis=2)
    counted = np.ones(len(batch.origin), bool)
    for origin in plan.model.integrated_origins:
        counted &= batch.origin != origin
    later, later_squares, _ = sums(counted)
    by_origin = [np.bincount(batch.origin[batch.time < horizon], minlength=LATER + 1) for horizon in plan.horizons]
    return Cells(events, hits, later, later_squares, batch.sizes.sum(), np.array(by_origin).T)
