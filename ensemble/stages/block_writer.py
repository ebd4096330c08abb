"""The blocks of a forecast that are in the store, and their sums.

A checkpoint lists each whole block's checksum, so a rerun trusts no row that it has not read back. A last block
that is not whole is never listed: with more catalogs it is simulated again.

The kept catalogs are always the first ones. So after a block that had no room for all of its own, none is kept.
"""

import time
import zlib
from collections.abc import Iterable

import numpy as np

from ensemble.forecast.blocks import BLOCK, Block, Cells, Plan, add_cells
from ensemble.forecast.counts import Counts
from ensemble.store.damage import UNREADABLE
from ensemble.store.store import Store, StoredArray
from ensemble.store.variables import Variable, places, variable

FLUSH_SECONDS = 2.0
"""Blocks wait this long at most to be written together, which is much cheaper than one by one."""
_FLUSH_BYTES = 1 << 22
_EVENT_CHUNK = 1 << 17
_BY_KEPT_CATALOG = "event_count", "draw"
_CHECKPOINT = "forecast"
_TABLES = (("forecast", BLOCK), ("simulations", BLOCK), ("simulations", _EVENT_CHUNK))
"""The group and the chunk length of the rows for each catalog, each kept catalog and each kept event."""

Rows = tuple[dict[str, Variable], dict[str, Variable], dict[str, Variable]]


class BlockWriter:
    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store = plan, store
        self._clear()
        saved = store.load(_CHECKPOINT) or {}
        self.cells = Cells(*(saved[name] for name in Cells._fields)) if Cells._fields[0] in saved else None
        self._checksums: list[int] = saved["checksums"].tolist() if saved else []
        self._starts: list[int] = saved["starts"].tolist() if saved else [0]
        """Each block's first kept event, and then the number of them all."""
        self.kept = int(saved.get("kept", min(plan.keep, self.blocks * BLOCK)))
        """The number of kept catalogs."""
        self._waiting: list[Rows] = []
        self._written = self.blocks
        self._bytes = 0
        self._flushed = -np.inf
        self._whole = True

    @property
    def blocks(self) -> int:
        return len(self._checksums)

    def recount(self) -> list[int]:
        """Count the listed blocks from the store. Returns those that are damaged: mend them, and count again."""
        self._clear()
        arrays = {group: self._store.arrays(group) for group, _ in _TABLES} if self.blocks else {}
        damaged = []
        for number, checksum in enumerate(self._checksums):
            try:
                values = self._read(arrays, number)
                sound = _checksum(values.values()) == checksum
            except UNREADABLE:
                sound = False
            if sound:
                self._count(values)
            else:
                damaged.append(number)
        return damaged

    def mend(self, number: int, block: Block) -> None:
        self._write(number, [_rows(block if number * BLOCK < self.kept else block._replace(kept=None))])

    def add(self, block: Block) -> None:
        """The next block."""
        if len(block.counts) < BLOCK:
            self.flush()
            self._whole = False
        if block.kept is not None and self.kept == self.blocks * BLOCK:
            self.kept += len(block.kept.sizes)
        else:
            block = block._replace(kept=None)
        rows = _rows(block)
        values = {name: each[1] for table in rows for name, each in table.items()}
        self._count(values)
        self.cells = block.cells and add_cells(self.cells, block.cells)
        self._checksums.append(_checksum(values[name] for name in sorted(values)))
        self._starts.append(self._starts[-1] + len(values.get("time", ())))
        self._waiting.append(rows)
        self._bytes += sum(each.nbytes for each in values.values())
        if self._bytes > _FLUSH_BYTES or time.monotonic() - self._flushed > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        self._write(self._written, self._waiting)
        if self._whole:
            lists: dict[str, np.ndarray] = {
                "checksums": np.array(self._checksums, np.uint32),
                "starts": np.array(self._starts, np.int64),
                "kept": np.array(self.kept),
            }
            sums = self.cells._asdict() if self.cells else {}
            self._store.save(_CHECKPOINT, {**lists, **sums})
        self._waiting = []
        self._written = self.blocks
        self._bytes = 0
        self._flushed = time.monotonic()

    def _clear(self) -> None:
        horizons, grouped = len(self._plan.horizons), len(self._plan.draws) > 1
        self.counts = Counts((horizons, len(self._plan.levels)), grouped=grouped)
        self.larger = Counts((horizons, 1), grouped=grouped) if self._plan.focus else None
        self.capped = 0

    def _count(self, values: dict[str, np.ndarray]) -> None:
        self.counts.add(values["count"])
        self.capped += int(values["capped"].sum())
        if self.larger is not None:
            self.larger.add(values["larger_count"][:, :, None])

    def _write(self, first: int, blocks: list[Rows]) -> None:
        starts = first * BLOCK, first * BLOCK, self._starts[first]
        for (group, chunk), start, tables in zip(_TABLES, starts, zip(*blocks, strict=True), strict=True):
            joined = {
                name: (dims, np.concatenate([table[name][1] for table in tables if table]), attrs)
                for name, (dims, _, attrs) in tables[0].items()
            }
            self._store.append(group, joined, chunk, at=start)

    def _read(self, arrays: dict[str, dict[str, StoredArray]], number: int) -> dict[str, np.ndarray]:
        catalogs, events = slice(number * BLOCK, (number + 1) * BLOCK), slice(*self._starts[number : number + 2])
        names = ("count", "capped", "larger_count") if self._plan.focus else ("count", "capped")
        values = {name: np.asarray(arrays["forecast"][name][catalogs]) for name in names}
        if catalogs.start < self.kept:
            for name, array in arrays["simulations"].items():
                values[name] = np.asarray(array[catalogs if name in _BY_KEPT_CATALOG else events])
        return dict(sorted(values.items()))


def _checksum(arrays: Iterable[np.ndarray]) -> int:
    checksum = 0
    for each in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(each).data, checksum)
    return checksum


def _rows(block: Block) -> Rows:
    per_catalog = {
        "count": variable(("catalog", "horizon", "magnitude"), block.counts, "number of events"),
        "capped": variable("catalog", block.capped, "whether the catalog was stopped at max_events"),
    }
    if block.larger is not None:
        meaning = "number of events at least as large as the mainshock"
        per_catalog["larger_count"] = variable(("catalog", "horizon"), block.larger, meaning)
    if (kept := block.kept) is None:
        return per_catalog, {}, {}
    per_kept = {
        "event_count": variable("catalog", kept.sizes, "events in the catalog", sample_dimension="event"),
        "draw": variable("catalog", block.draw[: len(kept.sizes)], "posterior draw: chain * draws + draw"),
    }
    per_event = {
        "time": variable("event", kept.time, "time after the forecast was issued", "day"),
        **places("event", (kept.longitude + 180) % 360 - 180, kept.latitude),
        "magnitude": variable("event", kept.magnitude, "magnitude"),
        "origin": variable(
            "event", kept.origin, "origin", flag_values=[0, 1, 2], flag_meanings="background direct later"
        ),
    }
    if kept.depth is not None:
        per_event["depth"] = variable("event", kept.depth, "depth", "km")
    return per_catalog, per_kept, per_event
