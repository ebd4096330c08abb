"""All that a forecast's tables and maps need of its catalogs. Sums of blocks add exactly, in any order."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from ensemble.forecast.blocks import Block, Cells, Plan, add_cells
from ensemble.forecast.counts import Counts


class ForecastSums(NamedTuple):
    counts: Counts
    larger: Counts | None
    """With a focus, of the events at least as large as the mainshock."""
    cells: Cells | None
    capped: int

    @classmethod
    def of(cls, plan: Plan, block: Block) -> Self:
        grouped = len(plan.draws) > 1
        larger = None if block.larger is None else Counts.of(block.larger[:, :, None], grouped=grouped)
        return cls(Counts.of(block.counts, grouped=grouped), larger, block.cells, int(block.capped.sum()))

    @classmethod
    def total(cls, parts: Iterable[Self | None]) -> Self | None:
        """None stands for no catalogs."""
        given = [each for each in parts if each is not None]
        if len(given) < 2:
            return next(iter(given), None)
        larger = [each.larger for each in given if each.larger is not None]
        cells = [each.cells for each in given if each.cells is not None]
        return cls(
            Counts.total([each.counts for each in given]),
            Counts.total(larger) if larger else None,
            reduce(add_cells, cells) if cells else None,
            sum(each.capped for each in given),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """For a checkpoint."""
        arrays = prefixed("counts", self.counts.arrays()) | {"capped": np.array(self.capped)}
        arrays |= prefixed("larger", self.larger.arrays() if self.larger else {})
        return arrays | prefixed("cells", self.cells._asdict() if self.cells else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        counts, larger, cells = (unprefixed(name, arrays) for name in ("counts", "larger", "cells"))
        return cls(
            Counts.from_arrays(counts),
            Counts.from_arrays(larger) if larger else None,
            Cells(**cells) if cells else None,
            int(arrays["capped"]),
        )


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": each for name, each in arrays.items()}


def unprefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(f"{prefix}."): each for name, each in arrays.items() if name.startswith(f"{prefix}.")}
