"""The kept catalogs of a forecast, as tasks for the cluster."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self, TypeVar

import numpy as np
import xarray as xr

from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Ints
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.pairwise import PartialSum, add_pairwise
from ensemble.shaking.budget import catalogs_for_sites
from ensemble.shaking.tasks import CATALOGS_PER_BLOCK, ForecastPlan, KeptBlock, Sampling, ShakingSums, shake_block

Output = TypeVar("Output")
PartialSums = list[PartialSum[ShakingSums]]

_COLUMNS = "time", "longitude", "latitude", "magnitude", "origin", "depth"
_BLOCKS_SENT_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class StoredBlocks:
    columns: Mapping[str, xr.Variable]
    """Not loaded."""
    sizes: Ints
    starts: Ints
    """Each block's first event, and then the number of them all."""

    def block(self, number: int) -> KeptBlock:
        events = slice(*self.starts[number : number + 2])
        columns = {name: each[events] for name, each in self.columns.items()}
        return KeptBlock(number, self.sizes[number * CATALOGS_PER_BLOCK :][:CATALOGS_PER_BLOCK], columns)


@dataclass(frozen=True, eq=False)
class KeptCatalogs:
    """They are read a block at a time: by the workers if these have `seen` the store, or else here."""

    stored: StoredBlocks
    """Those that are used."""
    cluster: Cluster
    seen: bool
    kept: int

    @classmethod
    def of(cls, forecast: StoredForecast, cluster: Cluster, most: int | None, *, seen: bool) -> Self:
        variables = forecast.tree["simulations"].variables
        all_sizes = variables["event_count"].to_numpy()
        sizes = all_sizes[: most or catalogs_for_sites(all_sizes)]
        in_blocks = np.add.reduceat(sizes, np.arange(0, len(sizes), CATALOGS_PER_BLOCK))
        columns = {name: variables[name] for name in _COLUMNS if name in variables}
        return cls(StoredBlocks(columns, sizes, np.append(0, np.cumsum(in_blocks))), cluster, seen, len(all_sizes))

    @property
    def catalogs(self) -> int:
        return len(self.stored.sizes)

    @property
    def blocks(self) -> int:
        return len(self.stored.starts) - 1

    def map(self, function: Callable[..., Output], blocks: range, *arguments: object) -> Iterator[Output]:
        """`function(*arguments, block)` for each of these."""
        for first in range(0, len(blocks), _BLOCKS_SENT_AT_ONCE):
            shared = [self.cluster.share(each) for each in arguments]
            tasks = [(*shared, self._for_a_task(number)) for number in blocks[first:][:_BLOCKS_SENT_AT_ONCE]]
            yield from self.cluster.map(function, tasks)

    def shake(self, plan: ForecastPlan, sampling: Sampling, blocks: range) -> Iterator[tuple[range, PartialSums]]:
        """Successive spans of the blocks, each with its sums."""
        share = self.cluster.share
        if self.seen:
            yield from self.cluster.reduce(
                shake_blocks, lambda span: (share(plan), share(sampling), share(self.stored), span), blocks, add_sums
            )
            return
        for number, sums in zip(blocks, self.map(shake_block, blocks, plan, sampling), strict=True):
            yield range(number, number + 1), [PartialSum(number, 1, sums)]

    def _for_a_task(self, number: int) -> KeptBlock:
        block = self.stored.block(number)
        return block if self.seen else block._replace(columns={k: each.compute() for k, each in block.columns.items()})


def shake_blocks(plan: ForecastPlan, sampling: Sampling, stored: StoredBlocks, numbers: range) -> PartialSums:
    each_block = (PartialSum(number, 1, shake_block(plan, sampling, stored.block(number))) for number in numbers)
    return add_pairwise(each_block, ShakingSums.plus)


def add_sums(successive: Sequence[PartialSums]) -> PartialSums:
    return add_pairwise(chain.from_iterable(successive), ShakingSums.plus)
