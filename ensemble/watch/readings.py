"""A catalog file as it was at one moment: its events, and what its rows and their order tell of those it lacks."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.catalog import COLUMNS
from ensemble.catalog.local import NOWHERE
from ensemble.errors import InputError
from ensemble.io.events import TableEvents, read_events
from ensemble.io.merge import cleaned
from ensemble.io.options import ReadOptions
from ensemble.io.raw import RawTable
from ensemble.io.read import to_table
from ensemble.io.source import to_utf8
from ensemble.io.values import Mask, to_mask
from ensemble.watch.endings import Ending, ending_of
from ensemble.watch.events import LocalCatalog, is_near_any

RowOrder = Literal["oldest first", "newest first", "unsorted"]
_DISMISSED = "not an earthquake", "deleted", "repeated id", "repeated row", "repeated event", "above the table"
"""The reasons for leaving a row out that say what it is. Any other leaves that open."""


@dataclass(frozen=True)
class FileReading:
    catalog: LocalCatalog
    ending: Ending
    """A line that is cut is not read."""
    times: np.ndarray
    lines: np.ndarray
    """Of the catalog's events, in the order of the file."""
    incomplete: np.ndarray
    """The times of rows without an epicentre or a magnitude."""
    unreadable: np.ndarray
    """The lines of rows that may be events, but could not be read."""

    def order(self, until: np.datetime64) -> RowOrder:
        steps = np.diff(self.times[self.times < until]).astype(np.int64)
        if (steps >= 0).all():
            return "oldest first"
        return "newest first" if (steps <= 0).all() else "unsorted"

    def may_be_unreadable(self, times: np.ndarray, until: np.datetime64) -> Mask:
        """Whether an unreadable row stands where an event of each time would."""
        order = self.order(until)
        if order == "unsorted":
            return np.full(len(times), len(self.unreadable) > 0)
        is_past = self.times < until
        sign = 1 if order == "oldest first" else -1
        places = np.searchsorted(sign * self.times[is_past].astype(np.int64), sign * times.astype(np.int64))
        return np.isin(places, np.searchsorted(self.lines[is_past], self.unreadable))

    def is_incomplete(self, times: np.ndarray) -> Mask:
        return is_near_any(times, self.incomplete)


def read_content(content: bytes, name: str, options: ReadOptions, *, needs_places: bool = True) -> FileReading:
    """Without `needs_places`, the events of a file that has no epicentres at all are put at the origin."""
    table = to_table(iter([content]), name, options.columns)
    ending: Ending = "closed"
    if table.format.startswith("HTML") and b"</table" not in to_utf8(content).lower().rpartition(b"<tr")[2]:
        raise InputError(f"{name}: ends within its table, so it is cut short. Check what writes it.")
    if _is_lines_of_text(table):
        text = to_utf8(content)
        ending = ending_of(text)
        if ending == "cut":
            table = to_table(iter([text[: text.rfind(b"\n") + 1]]), name, options.columns)
    events = cleaned(read_events(table, options))
    columns = {column: getattr(events.catalog, column) for column in COLUMNS}
    if events.catalog.time_unit:
        raise InputError(f"{name}: its times count {events.catalog.time_unit}, and a watch needs dates. Write those.")
    if events.catalog.origin != options.origin:
        raise InputError(f"{name}: has local coordinates. Set origin = [longitude, latitude] in [read].")
    if not needs_places and np.isnan(columns["longitude"]).all():
        for column, value in zip(("longitude", "latitude"), options.origin or NOWHERE, strict=True):
            columns[column] = np.full(len(events.catalog), value)
    catalog = LocalCatalog.of(pa.table(columns | {"id": events.text("id"), "place": events.place_names()}))
    if not len(catalog):
        raise InputError(f"{name}: no event has both an epicentre and a magnitude. Name them in [read] columns.")
    is_whole = np.isfinite(columns["longitude"] + columns["latitude"] + columns["magnitude"])
    times, lines = events.catalog.time[is_whole], table.lines[events.rows[is_whole]]
    by_line = np.argsort(lines)
    incomplete = events.catalog.time[~is_whole]
    return FileReading(catalog, ending, times[by_line], lines[by_line], incomplete, _unreadable_lines(events))


def _is_lines_of_text(table: RawTable) -> bool:
    """The other formats say where they end, and their readers refuse one that is cut."""
    return table.counted_in.endswith("line") and table.format != "QuakeML" and ", sheet " not in table.format


def _unreadable_lines(events: TableEvents) -> np.ndarray:
    """A row that is commented out is deleted."""
    table, skipped = events.table, events.catalog.skipped
    places = [place for reason in skipped if reason not in _DISMISSED for place in skipped[reason]]
    lines = np.array([int(place.rpartition(" ")[2]) for place in places], np.int64)
    rows = np.flatnonzero(np.isin(table.lines, lines))
    is_comment = to_mask(pc.match_substring_regex(table.text(0, rows), r"^#+[^#A-Z]"))  # not a spreadsheet's #N/A
    return np.setdiff1d(lines, table.lines[rows[is_comment]])
