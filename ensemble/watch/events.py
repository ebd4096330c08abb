"""The local catalog: earthquakes with their ids and place names, which revisions replace."""

from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.io.downloads import Download
from ensemble.io.event_types import is_not_earthquake
from ensemble.io.raw import Rows
from ensemble.io.repeats import unclassified_repeats
from ensemble.io.values import Mask, to_mask
from ensemble.watch.clocks import SECOND
from ensemble.watch.records import Quake

SCHEMA = pa.schema(
    {"time": pa.timestamp("us"), **dict.fromkeys(COLUMNS[1:], pa.float64()), "id": pa.string(), "place": pa.string()}
)
SAME_TIME = 16 * SECOND
"""How far the origin times of two solutions for one event may disagree."""
_LONGEST_PLACE = 120


class LocalCatalog:
    """Oldest first. It is never changed: a revision makes another."""

    def __init__(self, table: pa.Table | None = None) -> None:
        self.table = SCHEMA.empty_table() if table is None else table

    @classmethod
    def of(cls, table: pa.Table) -> Self:
        """From rows in any order. An event without an epicentre or a magnitude is left out until it has both."""
        table = table.select(SCHEMA.names).cast(SCHEMA)
        known = np.isfinite(sum(table[name].to_numpy() for name in ("longitude", "latitude", "magnitude")))
        order = [("time", "ascending"), ("magnitude", "descending"), ("id", "ascending")]
        return cls(table.filter(pa.array(known)).sort_by(order).combine_chunks())

    @classmethod
    def downloaded(cls, download: Download) -> Self:
        return cls.of(standing_earthquakes(download))

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def events(self) -> Catalog:
        time, longitude, latitude, depth, magnitude = (self.table[name].to_numpy() for name in COLUMNS)
        return Catalog(time, longitude, latitude, depth, magnitude)

    def before(self, instant: np.datetime64) -> Self:
        count = int(np.searchsorted(self.events.time, instant))
        return self if count == len(self) else type(self)(self.table.slice(0, count))

    def where(self, chosen: Mask) -> Self:
        return self if chosen.all() else type(self)(self.table.filter(pa.array(chosen)))

    def without(self, others: "LocalCatalog") -> Self:
        return self.where(~np.isin(self.events.time, others.events.time))

    def joined(self, *others: "LocalCatalog") -> Self:
        return self.of(pa.concat_tables([self.table, *(each.table for each in others)])) if any(others) else self

    def equals(self, other: "LocalCatalog") -> bool:
        return self is other or _are_equal(self.table, other.table)

    def with_ids(self, rows: Rows) -> Catalog:
        ids = np.array(self.table["id"].take(rows).to_pylist(), str)
        events = self.events.take(rows)
        return Catalog(*(getattr(events, name) for name in COLUMNS), extra={"id": ids} if any(ids) else {})  # type: ignore[misc]

    def quake(self, row: int) -> Quake:
        values = self.table.slice(row, 1).to_pylist()[0]
        place = " ".join("".join(each if each.isprintable() else " " for each in values["place"]).split())
        return Quake.model_validate(values | {"place": place[:_LONGEST_PLACE]})

    def has_id_in(self, ids: pa.ChunkedArray) -> Mask:
        given = pc.unique(ids.filter(pc.not_equal(ids, "")))
        return to_mask(pc.is_in(self.table["id"], given))

    def without_deleted(self, download: Download) -> Self:
        """The USGS tells of them by the id alone, which in its QuakeML stands within an address."""
        deleted = download.events.filter(download.events["deleted"])["id"]
        if not len(deleted):
            return self
        bare = pc.replace_substring_regex(self.table["id"], r"^.*[?&]eventid=([^&]+).*$", r"\1")
        return self.where(~to_mask(pc.is_in(bare, deleted.filter(pc.not_equal(deleted, "")))))

    def replaced(self, old: Mask, new: "LocalCatalog") -> Self:
        """With `new` in place of the `old` events, and of any that have the same ids."""
        old = old | self.has_id_in(new.table["id"])
        if _are_equal(self.table.filter(pa.array(old)), new.table):
            return self
        return self.of(pa.concat_tables([self.table.filter(pa.array(~old)), new.table]))


def standing_earthquakes(download: Download) -> pa.Table:
    table = download.latest()
    types = table["type"].cast(pa.string())
    others = pa.array([each for each in pc.unique(types).to_pylist() if is_not_earthquake(each)], pa.string())
    table = table.filter(pc.invert(pc.or_(table["deleted"], pc.is_in(types, others)))).sort_by("time")
    return table.filter(~unclassified_repeats(LocalCatalog(table).events, table["type"].cast(pa.string())))


def is_near_any(times: np.ndarray, others: np.ndarray, within: np.timedelta64 = SAME_TIME) -> Mask:
    """`others` are ascending."""
    return np.searchsorted(others, times - within) < np.searchsorted(others, times + within, "right")


def _are_equal(one: pa.Table, other: pa.Table) -> bool:
    same_depths = np.array_equal(one["depth"].to_numpy(), other["depth"].to_numpy(), equal_nan=True)
    return same_depths and one.drop_columns("depth").equals(other.drop_columns("depth"))
