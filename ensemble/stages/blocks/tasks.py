"""What workers do with blocks. Each task owns the chunks that it writes, and writes the same bytes if run again."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.forecast.blocks import BLOCK, Plan, simulate_block
from ensemble.forecast.sums import ForecastSums
from ensemble.stages.blocks.rows import (
    BY_KEPT_CATALOG,
    Columns,
    checksum,
    count_columns,
    kept_columns,
    row_count,
)
from ensemble.store.damage import UNREADABLE
from ensemble.store.store import Store, StoreAccess, StoredArray

STAGED = "forecast"
"""The folder of the checkpoints in which kept events wait."""


class BlockEntry(NamedTuple):
    """By these integers a rerun finds a block's rows, and trusts them."""

    number: int
    counts_checksum: int
    kept_checksum: int
    kept_catalogs: int
    kept_events: int
    first_event: int = 0
    """Only the driver knows it."""

    @property
    def catalogs(self) -> slice:
        return slice(self.number * BLOCK, (self.number + 1) * BLOCK)

    @property
    def events(self) -> slice:
        return slice(self.first_event, self.first_event + self.kept_events)


class BlockRows(NamedTuple):
    counts: Columns
    kept: Columns


class Receipt(NamedTuple):
    """For successive blocks."""

    whole: ForecastSums | None
    last: ForecastSums | None
    """That of a last block which is not whole stays apart, because with more catalogs it is simulated again."""
    entries: list[BlockEntry]
    """Of the blocks that have rows."""
    layout: Columns
    """The kept columns, with no rows."""
    unwritten: dict[int, BlockRows]
    """By block, the rows that are left to the driver."""
    dropped: list[int]
    """The blocks that a worker was to write, and could not. Their rows are too large to pass through a tree."""


def simulate_blocks(plan: Plan, access: StoreAccess | None, numbers: range, keeping: bool = True) -> Receipt:
    """Without `access`, the rows are left to the driver. Unless `keeping`, an earlier block had no room for its own."""
    receipt = Receipt(None, None, [], {}, {}, [])
    for number in numbers:
        block = simulate_block(plan, number)
        sums = ForecastSums.of(plan, block)
        if len(block.counts) < BLOCK:
            receipt = receipt._replace(last=sums)
        else:
            receipt = receipt._replace(whole=ForecastSums.total([receipt.whole, sums]))
        if number * BLOCK >= row_count(plan):
            continue
        rows = BlockRows(count_columns(block), kept_columns(block) if keeping else {})
        receipt.entries.append(entry := entry_of(number, rows))
        receipt.layout.update({name: each[:0].copy() for name, each in rows.kept.items()})
        keeping = entry.kept_catalogs == BLOCK  # the kept catalogs are always the first ones
        if access is None:
            receipt.unwritten[number] = rows
        elif not _write_block(access, number, rows):
            receipt.dropped.append(number)
    return receipt


def _write_block(access: StoreAccess, number: int, rows: BlockRows) -> bool:
    """The store is opened for each block, because a task may outlive its run."""
    store = access.open()
    ends = {name: number * BLOCK + len(values) for name, values in rows.counts.items()}
    if store is None or (arrays := _with_room(store, "forecast", ends)) is None:
        return False
    write_counts(arrays, number, rows.counts)
    if rows.kept:
        store.save(f"{STAGED}/{number}", rows.kept)
    return True


def _with_room(store: Store, group: str, lengths: Mapping[str, int]) -> dict[str, StoredArray] | None:
    """These arrays, if they are at least so long. A network file system may show a worker older ones.

    Zarr would drop what is written beyond their end, and say nothing.
    """
    try:
        arrays = store.arrays(group, lengths)
    except UNREADABLE:
        return None
    return arrays if all(arrays[name].shape[0] >= length for name, length in lengths.items()) else None


def add_receipts(receipts: Sequence[Receipt]) -> Receipt:
    return Receipt(
        ForecastSums.total(each.whole for each in receipts),
        ForecastSums.total(each.last for each in receipts),
        [entry for each in receipts for entry in each.entries],
        next((each.layout for each in receipts if each.layout), {}),
        {number: rows for each in receipts for number, rows in each.unwritten.items()},
        [number for each in receipts for number in each.dropped],
    )


def entry_of(number: int, rows: BlockRows) -> BlockEntry:
    catalogs, events = (len(rows.kept.get(name, ())) for name in ("event_count", "time"))
    return BlockEntry(number, checksum(rows.counts), checksum(rows.kept), catalogs, events)


def write_counts(arrays: Mapping[str, StoredArray], number: int, counts: Columns) -> None:
    for name, values in counts.items():
        arrays[name][number * BLOCK : number * BLOCK + len(values)] = values


def write_kept(
    arrays: Mapping[str, StoredArray], blocks: Mapping[BlockEntry, Columns], events: range, catalogs_of: Sequence[int]
) -> None:
    """The blocks' events that fall among these `events`, and the catalogs of the blocks with these numbers.

    Each chunk is written once and whole, so that two runs of a task cannot undo each other.
    """
    for name, array in arrays.items():
        if name in BY_KEPT_CATALOG:
            for entry, columns in blocks.items():
                if entry.number in catalogs_of:
                    array[entry.catalogs.start : entry.catalogs.start + entry.kept_catalogs] = columns[name]
        elif events:
            pieces = [(entry.first_event, columns[name]) for entry, columns in blocks.items()]
            array[events.start : events.stop] = _overlaid(array, events, pieces)


def _overlaid(array: StoredArray, rows: range, pieces: Sequence[tuple[int, np.ndarray]]) -> np.ndarray:
    """These rows of an array, with pieces that each begin at some row laid over them."""
    within = [
        (max(first - rows.start, 0), values[max(rows.start - first, 0) : max(rows.stop - first, 0)])
        for first, values in pieces
    ]
    covered = sum(len(values) for _, values in within) == len(rows)
    result = np.empty(len(rows), array.dtype) if covered else np.array(array[rows.start : rows.stop])
    for first, values in within:
        result[first : first + len(values)] = values
    return result


def move_kept(access: StoreAccess, entries: Sequence[BlockEntry], events: range, own: Sequence[int]) -> list[int]:
    """From the blocks' checkpoints into /simulations, as `write_kept`. Returns the blocks that it could not move."""
    if (store := access.open()) is None:
        return [entry.number for entry in entries]
    staged = {entry: store.load(f"{STAGED}/{entry.number}") or {} for entry in entries}
    sound = {
        entry: columns for entry, columns in staged.items() if columns and checksum(columns) == entry.kept_checksum
    }
    last = entries[-1]
    catalogs = last.catalogs.start + last.kept_catalogs
    ends = {name: catalogs if name in BY_KEPT_CATALOG else events.stop for name in next(iter(sound.values()), ())}
    if not access.is_open() or (arrays := _with_room(store, "simulations", ends)) is None:
        return [entry.number for entry in entries]
    write_kept(arrays, sound, events, own)
    return [entry.number for entry in entries if entry not in sound]


def is_sound(access: StoreAccess, entry: BlockEntry, names: Sequence[str]) -> bool:
    """Whether the store has the block's rows. `names` are the columns of counts."""
    if (store := access.open()) is None:
        return False
    try:
        counts = {name: np.asarray(array[entry.catalogs]) for name, array in store.written("forecast", names).items()}
        kept = {
            name: np.asarray(array[entry.catalogs if name in BY_KEPT_CATALOG else entry.events])
            for name, array in (store.written("simulations") if entry.kept_catalogs else {}).items()
        }
    except (*UNREADABLE, FileNotFoundError):
        return False
    return (checksum(counts), checksum(kept)) == (entry.counts_checksum, entry.kept_checksum)
