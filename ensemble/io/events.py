"""From a table to events: pick the columns, mend conventions, and count what is left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.local import NOWHERE
from ensemble.catalog.messages import and_more, warn
from ensemble.errors import InputError, SettingError
from ensemble.io import columns, event_types, magnitude_columns, places
from ensemble.io.depths import read_depth, without_faulty_depths
from ensemble.io.local import read_local
from ensemble.io.names import Roles, position_of
from ensemble.io.options import ReadOptions
from ensemble.io.quantity import RANGES, Measured, read_best
from ensemble.io.raw import RawTable, Rows
from ensemble.io.spelling import key, keys
from ensemble.io.times import EventTimes, read_times
from ensemble.io.values import Mask, read_numbers, to_mask

_MAX_FAULTY_SHARE = 0.2
_PLACE_COLUMNS = keys("place eventlocationname locationname locality flynnregion")


@dataclass(frozen=True)
class TableEvents:
    """A catalog, not yet sorted, that still knows the rows of the table it came from."""

    catalog: Catalog
    table: RawTable
    roles: Roles
    rows: Rows

    def text(self, role: str, events: Rows | slice = slice(None)) -> pa.StringArray:
        rows = self.rows[events]
        return self.table.text(self.roles[role][0], rows) if role in self.roles else pa.repeat("", len(rows))

    def place_names(self) -> pa.StringArray:
        """Where each event is, in its agency's words; empty if the table does not say."""
        for position, name in enumerate(self.table.names):
            if key(name) in _PLACE_COLUMNS:
                return self.table.text(position, self.rows)
        return pa.repeat("", len(self.rows))

    def deleted(self) -> Mask:
        return event_types.deleted(self.table, self.roles)[self.rows]

    def without(self, dropped: Mask, reason: str | None) -> Self:
        """Leave events out, and count them under `reason`."""
        if not dropped.any():
            return self
        skipped = dict(self.catalog.skipped)
        if reason:
            lines = np.sort(self.table.lines[self.rows[dropped]]).tolist()
            skipped[reason] = (*skipped.get(reason, ()), *(f"{self.table.counted_in} {n}" for n in lines))
        catalog = replace(self.catalog.take(~dropped), skipped=skipped)
        return replace(self, catalog=catalog, rows=self.rows[~dropped])


class _Fault(NamedTuple):
    message: str
    """About the first of the rows."""
    rows: int
    remedy: str = "Correct them, or name the right columns in [catalog.columns]."


def read_events(table: RawTable, options: ReadOptions, extra: Sequence[str] = ()) -> TableEvents:
    """Deleted events are still among them, because they may supersede an earlier version of themselves."""
    roles = columns.find_roles(table, options, extra)
    if not len(table):
        for line, cause in table.misshapen.items():
            raise InputError(f"{table.source}, line {line}: {cause}. Give every column one name in the header.")
        raise InputError(f"{table.source}: holds no events. Check the search that made it.")
    local = read_local(table, roles, options.origin or NOWHERE)
    time = read_times(table, roles, options)
    columns.check_places(table, roles)
    measured = _read_quantities(table, roles) | local.measured
    if local.measured and np.sum(measured["depth"].values < 0) > 4 * np.sum(measured["depth"].values > 0):
        depth = measured["depth"]  # the axis points up
        measured["depth"] = depth._replace(values=-depth.values, conversions=[*depth.conversions, "sign changed"])
    if options.swap_coordinates is None:
        places.check_not_swapped(table, measured["latitude"].values, measured["longitude"].values)

    further = {
        name: roles[name][0] if name in roles else position_of(name, table.names, table.source) for name in extra
    }
    used = {
        *local.positions,
        *time.positions,
        *further.values(),
        *(at for each in measured.values() for at in each.positions),
    }
    columns.warn_of_missing(table, roles, used, has_magnitudes=not np.isnan(measured["magnitude"].values).all())
    is_event = ~np.isnan(time.values) & ~_commented(table)
    catalog = Catalog(
        time.values,
        places.wrapped(measured["longitude"].values),
        measured["latitude"].values,
        without_faulty_depths(table, measured["depth"], is_event),
        measured["magnitude"].values,
        time.unit,
        skipped=_skipped_in_splitting(table),
        origin=options.origin or (NOWHERE if local.measured else None),
    )
    events = TableEvents(catalog, table, roles, np.arange(len(table)))
    events = _without_other_lines(events, time)
    events = _without_faulty_rows(events, time, measured)
    if not options.keep_non_earthquakes:
        events = events.without(event_types.not_earthquakes(table, roles)[events.rows], "not an earthquake")
    magnitude_columns.warn_of_unused_scales(table, roles, measured["magnitude"], events.rows)

    notes = (table.format, *table.notes, *time.notes, *_notes(events, measured, used))
    extra_columns = {name: _read_extra(events, name, position) for name, position in further.items()}
    return replace(events, catalog=replace(events.catalog, extra=extra_columns, notes=notes))


def _read_quantities(table: RawTable, roles: Roles) -> dict[str, Measured]:
    read_angle = partial(places.read_angle, table)
    return {
        "longitude": read_best(table, "longitude", roles.get("longitude", []), read_angle),
        "latitude": read_best(table, "latitude", roles.get("latitude", []), read_angle),
        "depth": read_best(table, "depth", roles.get("depth", []), partial(read_depth, table, roles)),
        "magnitude": magnitude_columns.read_magnitude(table, roles),
    }


def _notes(events: TableEvents, measured: Mapping[str, Measured], used: set[int]) -> list[str]:
    table, roles, notes = events.table, events.roles, []
    for role, quantity in measured.items():
        if quantity.positions:
            conversions = "".join(f" ({each})" for each in quantity.conversions)
            notes.append(f"{role} from {table.named(quantity.positions)}{conversions}")
        notes += columns.unused_note(table, roles, role, used)
    notes += magnitude_columns.mixed_scales_note(table, roles, measured["magnitude"], events.rows)
    return notes + event_types.unknown_types_note(table, roles, events.rows)


def _skipped_in_splitting(table: RawTable) -> dict[str, tuple[str, ...]]:
    if table.above_header:
        warn(
            f"{table.source}, line {table.above_header[0]}: looks like an event, but stands above the table"
            f"{and_more(len(table.above_header))}. It is left out. To use it, move it into the table, or put "
            "each table in a file of its own."
        )
    reasons = {"wrong number of cells": list(table.misshapen), "above the table": table.above_header}
    return {reason: tuple(f"line {n}" for n in lines) for reason, lines in reasons.items() if lines}


def _is_text_file(table: RawTable) -> bool:
    return table.counted_in == "line" and pa.types.is_string(table.columns[0].type)


def _commented(table: RawTable) -> Mask:
    """A spreadsheet's errors, such as #N/A and #DIV/0!, are values; and so is a # that begins nearly every row."""
    if not _is_text_file(table):
        return np.zeros(len(table), bool)
    comment = to_mask(pc.starts_with(table.columns[0], "#"))
    if not comment.any():
        return comment
    error = to_mask(pc.match_substring_regex(table.columns[0], r"^#(N/A|[A-Z/0]+[!?])$"))
    return comment & ~error & bool(comment.mean() < 0.9)


def _without_other_lines(events: TableEvents, time: EventTimes) -> TableEvents:
    """Drop blank rows, and count comments, footers, units and repeated headers."""
    table, catalog = events.table, events.catalog
    blank = np.zeros(len(table), bool)
    other = _commented(table)
    rows = np.flatnonzero(np.isnan(time.values))
    if _is_text_file(table) and len(rows):
        cells = [table.text(position, rows) for position in range(len(table.columns))]
        filled = np.sum([to_mask(pc.not_equal(column, "")) for column in cells], axis=0)
        is_dated = to_mask(pc.match_substring_regex(cells[time.positions[0]], r"^-?\d"))
        is_total = to_mask(pc.match_substring_regex(cells[0], r"(?i)^(total|sum|mean|average)"))
        is_measured = ~np.isnan(catalog.latitude[rows]) | ~np.isnan(catalog.magnitude[rows])
        is_event = is_measured | (is_dated & (2 * filled > len(cells)))
        blank[rows] = filled == 0
        other[rows] |= is_total | ~is_event
    if (other | blank).all():
        other[:] = False  # Then it is the times that are not understood, and the message must say so.
    return events.without(blank, None).without(other[~blank], "not an event")


def _without_faulty_rows(events: TableEvents, time: EventTimes, measured: Mapping[str, Measured]) -> TableEvents:
    table = events.table
    count = len(events.rows) + len(table.misshapen)
    faults = []
    if table.misshapen:
        line, cause = next(iter(table.misshapen.items()))
        remedy = "Give every row one cell for each name in the header, as by saving the table as CSV."
        faults.append(_Fault(f"{table.source}, line {line}: {cause}", len(table.misshapen), remedy))
    checks: list[tuple[str, str, Mask, Sequence[int]]] = [("unreadable", "time", np.isnan(time.values), time.positions)]
    for role in ("longitude", "latitude", "magnitude"):
        values, unreadable, positions, _ = measured[role]
        low, high = RANGES[role]
        checks.append(("unreadable", role, unreadable, positions))
        checks.append(("impossible", role, (values < low) | (values > high), positions))
    for kind, role, wrong, positions in checks:
        if (dropped := wrong[events.rows]).any():
            row = events.rows[np.argmax(dropped)]
            cells = " ".join(table.cell(position, row) for position in positions)
            fault = _Fault(f"{table.place(row)}: the {role} {cells} is {kind}", int(dropped.sum()))
            if role == "time" and not events.catalog.time_unit:
                remedy = "Write times like 2019-07-06T03:19:53, or name the right columns in [catalog.columns]."
                fault = fault._replace(remedy=remedy)
            faults.append(fault)
            events = events.without(dropped, f"{kind} {role}")
    _report(faults, count)
    return events


def _report(faults: Sequence[_Fault], count: int) -> None:
    """A few faulty rows are skipped aloud. Many mean that the file is not understood."""
    total = sum(fault.rows for fault in faults)
    if faults and (total == count or total > max(3, _MAX_FAULTY_SHARE * count)):
        worst = max(faults, key=lambda fault: fault.rows)
        raise SettingError(f"{worst.message}; {total:,} of {count:,} rows cannot be used. {worst.remedy}", "columns")
    for fault in faults:
        others = f", as are {fault.rows - 1:,} more like it" if fault.rows > 1 else ""
        warn(f"{fault.message}. The row is left out{others}; correct it to use it.")


def _read_extra(events: TableEvents, name: str, position: int) -> np.ndarray:
    """Integers or floats if every value is one, else text."""
    numbers, unreadable = (array[events.rows] for array in read_numbers(events.table, position))
    text = events.table.text(position, events.rows)
    has_scales = pc.match_substring_regex(text, r"^[Mm]\w{0,3}\s*\d").true_count > 0
    if name == "id" or unreadable.any() or has_scales:
        return np.array(text.to_pylist(), str)
    are_whole = np.all(np.abs(numbers) < 2**53) and np.all(numbers == np.floor(numbers))
    return numbers.astype(np.int64) if are_whole else numbers
