"""The driver's record of the blocks that are done. It is the forecast's checkpoint."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ensemble.forecast.blocks import BLOCK
from ensemble.forecast.sums import ForecastSums, prefixed, unprefixed
from ensemble.stages.blocks.rows import Columns
from ensemble.stages.blocks.tasks import BlockEntry
from ensemble.store.store import Store

_CHECKPOINT = "forecast"


@dataclass
class Ledger:
    blocks: int = 0
    sums: ForecastSums | None = None
    """Both are of whole blocks only."""
    entries: list[BlockEntry] = field(default_factory=list)
    layout: Columns = field(default_factory=dict)
    """The kept columns, with no rows."""
    kept_catalogs: int = 0
    kept_events: int = 0

    @classmethod
    def load(cls, store: Store) -> Self:
        saved = store.load(_CHECKPOINT)
        if saved is None or "entries" not in saved:  # another version's checkpoint counts as missing
            return cls()
        ledger = cls(int(saved["blocks"]), ForecastSums.from_arrays(saved), layout=unprefixed("layout", saved))
        for row in saved["entries"].tolist():
            ledger.enter(BlockEntry._make(row))
        return ledger

    def save(self, store: Store) -> None:
        if self.sums is not None:
            own = {"blocks": np.array(self.blocks), "entries": np.array(self.entries[: self.blocks], np.int64)}
            store.save(_CHECKPOINT, own | prefixed("layout", self.layout) | self.sums.arrays())

    @property
    def keeps_all(self) -> bool:
        """Whether every catalog so far is kept. If not, no later one is."""
        return self.kept_catalogs == len(self.entries) * BLOCK

    def enter(self, entry: BlockEntry) -> BlockEntry:
        """The next block, with the place of its events."""
        if not self.keeps_all:
            entry = entry._replace(kept_checksum=0, kept_catalogs=0, kept_events=0)
        self.entries.append(entry._replace(first_event=self.kept_events))
        self.kept_catalogs += entry.kept_catalogs
        self.kept_events += entry.kept_events
        return self.entries[-1]
