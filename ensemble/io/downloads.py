"""The events of a download, packed in Arrow columns until they are written or asked for."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.io.events import read_events
from ensemble.io.options import ReadOptions
from ensemble.io.raw import RawTable, Rows
from ensemble.io.repeats import SAME_ID_SECONDS
from ensemble.io.values import Mask, to_mask
from ensemble.io.write import write_blocks

Limit = np.datetime64 | float

_BLOCK_ROWS = 10_000
_LABELS = ("type", "id")
_SCHEMA = pa.schema(
    {
        "time": pa.timestamp("us"),
        **dict.fromkeys(COLUMNS[1:], pa.float64()),
        "type": pa.dictionary(pa.int32(), pa.string()),
        "id": pa.string(),
        "deleted": pa.bool_(),
        "place": pa.dictionary(pa.int32(), pa.string()),
    }
)


class Page(NamedTuple):
    """One answer of a service."""

    events: pa.Table
    rows: int
    """Faulty ones included."""

    @classmethod
    def of(cls, tables: Iterable[RawTable]) -> "Page":
        batches, rows = [], 0
        for table in (part for whole in tables for part in whole.parts(_BLOCK_ROWS)):
            events = read_events(table, ReadOptions(keep_non_earthquakes=True))
            columns = [getattr(events.catalog, name) for name in COLUMNS]
            columns += [events.text("type").dictionary_encode(), events.text("id"), events.deleted()]
            columns.append(events.place_names().dictionary_encode())
            batches.append(pa.record_batch(columns, schema=_SCHEMA))
            rows += len(table)
            _release_memory()
        return cls(pa.Table.from_batches(batches, _SCHEMA), rows)

    def span(self) -> tuple[np.datetime64, np.datetime64] | None:
        """The times of the oldest and the newest event."""
        if not len(self.events):
            return None
        oldest, newest = pc.min_max(self.events["time"].cast(pa.int64())).as_py().values()
        return np.datetime64(oldest, "us"), np.datetime64(newest, "us")


@dataclass(frozen=True)
class Download:
    events: pa.Table
    kept: Mask

    @classmethod
    def of(cls, pages: Sequence[Page]) -> Self:
        """Each event once, though windows share their edges; and none that was deleted."""
        events = pa.concat_tables(page.events for page in pages)
        return cls(events, ~_repeats(events) & ~to_mask(events["deleted"]))

    def __len__(self) -> int:
        return int(self.kept.sum())

    def within(self, name: str, low: Limit, high: Limit) -> Self:
        """Only the events with a value in [low, high)."""
        return replace(self, kept=self.kept & self._between(name, low, high))

    def outside(self, name: str, low: Limit, high: Limit) -> Self:
        return replace(self, kept=self.kept & ~self._between(name, low, high))

    def latest(self) -> pa.Table:
        """Each event once, in no order, with the deleted ones too."""
        return self.events.filter(~_repeats(self.events))

    def _between(self, name: str, low: Limit, high: Limit) -> Mask:
        chunks = (chunk.to_numpy() for chunk in self.events[name].chunks)
        return np.concatenate([np.zeros(0, bool), *((values >= low) & (values < high) for values in chunks)])

    def catalog(self) -> Catalog:
        return self._unpack(self._in_time_order())

    def write(self, path: str | os.PathLike[str]) -> None:
        order = self._in_time_order()
        blocks = (self._unpack(order[start : start + _BLOCK_ROWS]) for start in range(0, len(order), _BLOCK_ROWS))
        write_blocks(blocks, _LABELS, path)

    def _in_time_order(self) -> Rows:
        keys = [("time", "ascending"), ("magnitude", "descending")]
        keys += [(name, "ascending") for name in ("longitude", "latitude", "depth", "id")]
        order = _sorted_rows(self.events, keys)
        return order[self.kept[order]]

    def _unpack(self, rows: Rows) -> Catalog:
        events = _take(self.events, rows)
        time, longitude, latitude, depth, magnitude = (events[name].to_numpy() for name in COLUMNS)
        extra = {name: np.array(events[name].cast(pa.string()).to_pylist(), str) for name in _LABELS}
        return Catalog(time, longitude, latitude, depth, magnitude, extra=extra)


def _release_memory() -> None:
    """Arrow would keep what it has freed."""
    pa.default_memory_pool().release_unused()


def _sorted_rows(events: pa.Table, keys: Sequence[tuple[str, str]]) -> Rows:
    rows = pc.sort_indices(events, keys).to_numpy().view(np.intp)
    _release_memory()
    return rows


def _take(events: pa.Table, rows: Rows) -> pa.Table:
    """Batch by batch, since Arrow's own `take` would first copy each column whole."""
    order = np.argsort(rows)
    ascending = rows[order]
    parts, start = [], 0
    for batch in events.to_batches():
        first, beyond = np.searchsorted(ascending, [start, start + len(batch)])
        if beyond > first:
            parts.append(batch.take(ascending[first:beyond] - start))
        start += len(batch)
    return pa.Table.from_batches(parts, _SCHEMA).take(np.argsort(order))


def _repeats(events: pa.Table) -> Mask:
    """The events that came before, under the same id and at nearly the same time; without an id, in every value."""
    repeats = np.zeros(len(events), bool)
    order = _sorted_rows(events, [(name, "ascending") for name in ("id", *COLUMNS)])
    for start in range(0, len(order) - 1, _BLOCK_ROWS):
        rows = order[start : start + _BLOCK_ROWS + 1]
        block = _take(events, rows)
        ids = block["id"]
        time, *values = (block[name].to_numpy() for name in COLUMNS)
        is_near = np.diff(time) <= np.timedelta64(SAME_ID_SECONDS, "s")
        is_equal = time[1:] == time[:-1]
        for column in values:
            is_equal &= np.isclose(column[1:], column[:-1], rtol=0, atol=0, equal_nan=True)
        has_id = to_mask(pc.not_equal(ids[1:], ""))
        repeats[rows[1:]] = to_mask(pc.equal(ids[1:], ids[:-1])) & np.where(has_id, is_near, is_equal)
    return repeats
