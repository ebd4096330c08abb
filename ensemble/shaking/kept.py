"""The kept catalogs of a forecast, as tasks for the cluster."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Ints
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.budget import catalogs_for_sites
from ensemble.shaking.tasks import CATALOGS_PER_TASK, KeptBlock, ShakingPlan

Output = TypeVar("Output")

_COLUMNS = "time", "longitude", "latitude", "magnitude", "depth"
_BLOCKS_SENT_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class KeptCatalogs:
    """They are read a block at a time: by the workers if these have `seen` the store, or else here."""

    forecast: StoredForecast
    cluster: Cluster
    seen: bool
    kept: int
    sizes: Ints
    """Of those that are used."""
    starts: Ints
    """Each block's first event, and then the number of them all."""

    @classmethod
    def of(cls, forecast: StoredForecast, cluster: Cluster, most: int | None, *, seen: bool) -> Self:
        all_sizes = forecast.tree["simulations"]["event_count"].to_numpy()
        sizes = all_sizes[: most or catalogs_for_sites(all_sizes)]
        in_blocks = np.add.reduceat(sizes, np.arange(0, len(sizes), CATALOGS_PER_TASK))
        return cls(forecast, cluster, seen, len(all_sizes), sizes, np.append(0, np.cumsum(in_blocks)))

    @property
    def catalogs(self) -> int:
        return len(self.sizes)

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    def block(self, number: int) -> KeptBlock:
        variables = self.forecast.tree["simulations"].variables
        events = slice(*self.starts[number : number + 2])
        columns = {name: variables[name][events] for name in _COLUMNS if name in variables}
        if not self.seen:
            columns = {name: each.compute() for name, each in columns.items()}
        return KeptBlock(number, self.sizes[number * CATALOGS_PER_TASK :][:CATALOGS_PER_TASK], columns)

    def map(
        self, function: Callable[..., Output], plan: ShakingPlan, sampling: object, blocks: range
    ) -> Iterator[Output]:
        at_once = max(1, len(blocks)) if self.seen else _BLOCKS_SENT_AT_ONCE
        for first in range(0, len(blocks), at_once):
            shared = self.cluster.share(plan), self.cluster.share(sampling)
            yield from self.cluster.map(function, [(*shared, self.block(n)) for n in blocks[first:][:at_once]])
