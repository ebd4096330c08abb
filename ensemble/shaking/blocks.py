"""Sums over the kept catalogs, a block at a time on the cluster."""

import time
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.tectonics import KINDS
from ensemble.forecast.blocks import GROUP
from ensemble.forecast.kept import KeptEvents, KeptParts
from ensemble.kernels.jit import Floats, Ints
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.pairwise import PartialSum, add_pairwise
from ensemble.shaking.calculator import HazardCalculator
from ensemble.shaking.event_draws import CATALOGS_PER_BLOCK, COLUMNS, EventDraws
from ensemble.shaking.kernels.exceedance import ShakingEvents, Tally, Thresholds
from ensemble.shaking.magnitudes import MagnitudeLaw
from ensemble.shaking.ranges import count_by_model
from ensemble.shaking.sampling import STEP, Sampling, catalogs_for_sites
from ensemble.shaking.unsimulated import small_events
from ensemble.store.lock import is_held
from ensemble.store.store import Store
from ensemble.threads import in_threads

SAVE_SECONDS = 2.0

_CHECKPOINT = "shaking"
_BLOCKS_SENT_AT_ONCE = 16


class BlockInputs(NamedTuple):
    """What a worker needs for any block."""

    calculator: HazardCalculator
    draws: EventDraws
    law: MagnitudeLaw | None
    """Without it, no small events are added."""


class BlockSums(NamedTuple):
    total: Floats
    squares: Floats
    """Over groups of catalogs, of their summed probability up to each horizon, and of its square over their size."""
    simulated: Floats
    small: Floats
    """By period, the exceedances to expect of the simulated first generation, and of the small events beside it."""
    generations: Ints
    """(2, period): the events of the first generation, and of all."""
    counts: Ints
    """(model, EVENT_COUNTS)"""
    kinds: Ints

    def plus(self, other: "BlockSums") -> "BlockSums":
        return BlockSums._make(a + b for a, b in zip(self, other, strict=True))


PartialSums = list[PartialSum[BlockSums]]


def kept_blocks(simulations: xr.DataTree, most: int | None) -> KeptParts:
    """Of the first so many catalogs; by default of as many as can be afforded."""
    sizes = simulations["event_count"].to_numpy()
    sizes = sizes[: most or catalogs_for_sites(sizes)]
    bounds = np.append(np.arange(0, len(sizes), CATALOGS_PER_BLOCK), len(sizes))
    columns = {name: simulations.variables[name] for name in COLUMNS if name in simulations}
    return KeptParts(xr.Variable("catalog", sizes), columns, bounds, np.append(0, np.cumsum(sizes))[bounds])


def sum_blocks(
    inputs: BlockInputs, sampling: Sampling, blocks: KeptParts, cluster: Cluster, store: Store | None
) -> BlockSums:
    """With a `store`, a rerun continues from the sums that were saved there."""
    saved = (store and store.load(_CHECKPOINT)) or {}
    sums = [
        PartialSum(first, terms, BlockSums._make(saved[name][row] for name in BlockSums._fields))
        for row, (first, terms) in enumerate(saved["spans"].tolist() if saved else ())
    ]
    left = range(sum(each.terms for each in sums), len(blocks))
    shared = cluster.share(inputs), cluster.share(sampling)
    if store is None or cluster.everywhere(is_held, store.location, store.token):
        results = cluster.reduce(_read_and_sum, lambda span: (*shared, cluster.share(blocks), span), left, _joined)
    else:
        results = _sent_and_summed(*shared, blocks, left, cluster)
    last_saved = -np.inf
    for _, more in cluster.track(results, "Shaking", len(left), lambda each: len(each[0])):
        sums = _joined([sums, more])
        if store is not None and time.monotonic() - last_saved > SAVE_SECONDS:
            columns = {name: [getattr(each.value, name) for each in sums] for name in BlockSums._fields}
            store.save(_CHECKPOINT, {"spans": [(each.first, each.terms) for each in sums], **columns})
            last_saved = time.monotonic()
    return reduce(BlockSums.plus, (each.value for each in sums))


def _read_and_sum(inputs: BlockInputs, sampling: Sampling, blocks: KeptParts, numbers: range) -> PartialSums:
    return _joined([PartialSum(n, 1, block_sums(inputs, sampling, blocks.read(n)))] for n in numbers)


def _sent_and_summed(
    inputs: BlockInputs, sampling: Sampling, blocks: KeptParts, left: range, cluster: Cluster
) -> Iterator[tuple[range, PartialSums]]:
    """For workers that do not see the store."""
    for first in range(0, len(left), _BLOCKS_SENT_AT_ONCE):
        numbers = left[first:][:_BLOCKS_SENT_AT_ONCE]
        results = cluster.map(block_sums, [(inputs, sampling, blocks.read(n)) for n in numbers])
        for n, sums in zip(numbers, results, strict=True):
            yield range(n, n + 1), [PartialSum(n, 1, sums)]


def _joined(successive: Iterable[PartialSums]) -> PartialSums:
    return add_pairwise(chain.from_iterable(successive), BlockSums.plus)


def block_sums(inputs: BlockInputs, sampling: Sampling, block: KeptEvents) -> BlockSums:
    calculator, events = inputs.calculator, inputs.draws.events(block)

    def tally_from(first: int, size: int, events: ShakingEvents) -> tuple[Tally, int]:
        members = events.where(slice(*np.searchsorted(events.catalog, [first, first + size])))
        return calculator.tally(members, sampling.of_catalog(first))[0], min(size, block.catalogs.stop - first)

    def tallies(events: ShakingEvents, size: int) -> Iterator[tuple[Tally, int]]:
        """Of so many catalogs at a time, each with their number."""
        return in_threads(tally_from, [(first, size, events) for first in block.catalogs[::size]])

    total, squares, simulated, small = np.zeros((4, *calculator.shape))
    for tally, catalogs in tallies(events, GROUP):
        probability = tally.probability.astype(float)
        for period in range(1, len(inputs.draws.horizons)):  # np.cumsum takes five times as long
            probability[:, period] += probability[:, period - 1]
        total += probability
        squares += probability * probability * (1 / catalogs)
        simulated += tally.exceedances
    first_generation = events.where(events.weight > 0)
    if inputs.law is not None:
        rng = (inputs.draws.stream_of(block) / 0).generator()
        for tally, _ in tallies(small_events(first_generation, inputs.law, rng), STEP):
            small += tally.exceedances
    generations = [
        np.bincount(each.period, minlength=len(inputs.draws.horizons)) for each in (first_generation, events)
    ]
    counts, kinds = count_by_model(calculator, events), np.bincount(events.kind, minlength=len(KINDS))
    return BlockSums(total, squares, simulated, small, np.array(generations), counts, kinds)


def tally_block(inputs: BlockInputs, thresholds: Sequence[Thresholds], block: KeptEvents) -> tuple[Tally, int]:
    return inputs.calculator.tally(inputs.draws.events(block), thresholds)
