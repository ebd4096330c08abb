"""Blocks of simulated catalogs, each reduced where it is made.

Catalog i always falls in the same block, under the same posterior draw and random stream. So it is the same
catalog whatever the number of workers or of catalogs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble.catalog.region import Grid
from ensemble.inference.parameters import Values
from ensemble.kernels.cascade import DIRECT, LATER
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.tally import count_cells, count_events
from ensemble.models.base import Batch, Misses, Simulates
from ensemble.runtime.streams import DRAW_ORDER, FORECAST, Stream

GROUP = 25
"""Successive catalogs that share a posterior draw, and with it the work on the observed history."""
BLOCK = 5000
"""Catalogs in one task, and in one chunk of the store."""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs to make any block."""

    model: Simulates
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
    """Whether to leave out the events that a catalog would miss."""

    @property
    def blocks(self) -> int:
        return -(-self.catalogs // BLOCK)

    def draw_of(self, catalog: Ints) -> Ints:
        """Groups go through the draws in one shuffled order, again and again."""
        order = (self.stream / DRAW_ORDER).generator().permutation(len(self.draws))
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


class Block(NamedTuple):
    counts: np.ndarray
    """(catalog, horizon, level)"""
    capped: np.ndarray
    draw: Ints
    cells: Cells | None
    kept: Batch | None


def simulate_block(plan: Plan, number: int) -> Block:
    first, last = number * BLOCK, min(plan.catalogs, (number + 1) * BLOCK)
    draw = plan.draw_of(np.arange(first, last))
    groups = [(plan.draws[draw[at]], min(GROUP, len(draw) - at)) for at in range(0, len(draw), GROUP)]
    rng = (plan.stream / FORECAST / number).generator()
    counts, capped, kept, cells, done = [], [], [], None, first
    for batch in plan.model.simulate(groups, float(plan.horizons[-1]), plan.cap, rng):
        if plan.as_recorded and isinstance(plan.model, Misses):
            batch = _chosen(batch, plan.model.recorded(batch, (plan.stream / FORECAST / number / done).generator()))
        counts.append(count_events(batch.sizes, batch.time, batch.magnitude, plan.horizons, plan.levels))
        capped.append(batch.capped)
        if plan.grid is not None:
            cells = add_cells(cells, _count_cells(batch, plan, plan.grid))
        if done < plan.keep:
            kept.append(_head(batch, plan.keep - done))
        done += len(batch.sizes)
    count = np.concatenate(counts).astype(np.int32)
    return Block(count, np.concatenate(capped), draw, cells, Batch.join(kept) if kept else None)


def add_cells(total: Cells | None, more: Cells) -> Cells:
    return more if total is None else Cells(*(a + b for a, b in zip(total, more, strict=True)))


def _count_cells(batch: Batch, plan: Plan, grid: Grid) -> Cells:
    cell, cells = grid.locate(batch.longitude, batch.latitude), grid.shape[0] * grid.shape[1]

    def sums(chosen: np.ndarray) -> Ints:
        return count_cells(batch.sizes, batch.time, cell, plan.horizons, chosen, cells)

    events, _, hits = np.stack([sums(~(batch.magnitude < level)) for level in plan.levels], axis=2)
    integrated = getattr(plan.model, "integrates_background", True)
    later, later_squares, _ = sums(batch.origin == LATER if integrated else batch.origin != DIRECT)
    return Cells(events, hits, later, later_squares, batch.sizes.sum())


def _chosen(batch: Batch, chosen: np.ndarray) -> Batch:
    sizes = np.diff(np.append(0, np.cumsum(chosen))[np.append(0, np.cumsum(batch.sizes))])
    columns = [None if column is None else column[chosen] for column in batch[2:]]
    return Batch(sizes, batch.capped, *columns)  # type: ignore[arg-type]


def _head(batch: Batch, catalogs: int) -> Batch:
    events = int(batch.sizes[:catalogs].sum())
    columns = [None if column is None else column[:events] for column in batch[2:]]
    return Batch(batch.sizes[:catalogs], batch.capped[:catalogs], *columns)  # type: ignore[arg-type]
