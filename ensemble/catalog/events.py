"""From a table to events: pick the columns, mend conventions, and count what is left out."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.catalog import quantities
from ensemble.catalog.catalog import Catalog
from ensemble.catalog.names import assign_roles, position_of, words
from ensemble.catalog.options import ReadOptions
from ensemble.catalog.table import Table
from ensemble.catalog.times import read_times
from ensemble.catalog.values import Mask, read_numbers, to_mask
from ensemble.errors import EnsembleWarning, InputError

# Types are matched against what is not an earthquake, so that an unknown label never empties a catalog.
_NOT_EARTHQUAKE = re.compile(
    r"blast|explosi|quarr|nuclear|sonic|acoustic|collapse|slide|avalanche|rock ?(burst|fall)|ice ?quake"
    r"|thunder|crash|eruption|noise|not existing|other event|anthropogenic|artificial|road cut|duplicate"
    r"|meteor|atmospheric|debris|sprengung|carriere|esplosione|patlat"
    r"|^(qb|ex|nt|sn|sh|th|bc|ls|rs|av|[ks][hmnxr])$"  # The codes of ANSS, ISC and KOERI.
)
_MAX_FAULTY_SHARE = 0.2


@dataclass(frozen=True)
class Events:
    """A catalog, not yet sorted, that still knows the rows of the table it came from."""

    catalog: Catalog
    table: Table
    roles: Mapping[str, list[int]]
    rows: NDArray[np.intp]

    def text(self, role: str, events: NDArray[np.intp] | slice = slice(None)) -> Any:
        rows = self.rows[events]
        return self.table.text(self.roles[role][0], rows) if role in self.roles else pa.repeat("", len(rows))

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


def read_events(table: Table, options: ReadOptions, extra: Sequence[str] = ()) -> Events:
    roles = assign_roles(table.names, options.columns or {}, extra, table.source)
    if not len(table):
        line, cause = next(iter(table.misshapen.items()), (0, ""))
        if cause:
            raise InputError(f"{table.source}, line {line}: {cause}. Give every column one name in the header.")
        raise InputError(f"{table.source}: holds no events. Check the search that made it.")
    time = read_times(table, roles, options)
    timeless = np.isnan(time.values)
    notes = [
        table.format,
        f"time from {quantities.named(table, time.positions)}" + (f" ({time.form})" if time.form else ""),
    ]

    quantities.check_columns(table, roles, time.positions)
    if options.swap_coordinates and "latitude" in roles:
        roles["latitude"], roles["longitude"] = roles["longitude"], roles["latitude"]
    values, unreadable = {}, {}
    for role in quantities.RANGES:
        values[role], unreadable[role] = quantities.read_quantity(table, roles, role, notes)
    quantities.blank_faulty_depths(table, roles, values["depth"], unreadable["depth"] & ~timeless & ~_commented(table))
    if options.swap_coordinates is None:
        quantities.check_not_swapped(table, values["latitude"], values["longitude"])

    catalog = Catalog(
        time.values,
        quantities.wrapped(values["longitude"]),
        values["latitude"],
        values["depth"],
        values["magnitude"],
        options.time_unit,
        skipped={"wrong number of cells": tuple(f"line {n}" for n in table.misshapen)} if table.misshapen else {},
        notes=tuple(notes),
    )
    events = _without_other_lines(Events(catalog, table, roles, np.arange(len(table))), timeless, time.positions)

    count = len(events.rows) + len(table.misshapen)
    faults = [
        (f"{table.source}, line {line}: {cause}", len(table.misshapen)) for line, cause in table.misshapen.items()
    ][:1]
    checks = [("unreadable", "time", timeless, time.positions)]
    for role, (low, high) in quantities.RANGES.items():
        if role == "depth":
            continue
        checks.append(("unreadable", role, unreadable[role], roles.get(role, [])[:1]))
        checks.append(("impossible", role, (values[role] < low) | (values[role] > high), roles.get(role, [])[:1]))
    for fault, role, wrong, positions in checks:
        if (dropped := wrong[events.rows]).any():
            row = events.rows[np.argmax(dropped)]
            cells = " ".join(table.cell(position, row) for position in positions)
            faults.append((f"{table.place(row)}: the {role} {cells} is {fault}", int(dropped.sum())))
            events = events.without(dropped, f"{fault} {role}")
    _report(faults, count)

    if not options.keep_non_earthquakes:
        events = events.without(_not_earthquakes(table, roles)[events.rows], "not an earthquake")
    columns = {name: _read_extra(events, name) for name in extra}
    return replace(events, catalog=replace(events.catalog, extra=columns))


def _commented(table: Table) -> Mask:
    """A spreadsheet's errors, such as #N/A and #DIV/0!, are values; and so is a # that begins nearly every row."""
    if table.counted_in != "line" or not pa.types.is_string(table.columns[0].type):
        return np.zeros(len(table), bool)
    comment = to_mask(pc.starts_with(table.columns[0], "#"))
    if not comment.any():
        return comment
    error = to_mask(pc.match_substring_regex(table.columns[0], r"^#(N/A|[A-Z/0]+[!?])$"))
    return comment & ~error & bool(comment.mean() < 0.9)


def _without_other_lines(events: Events, timeless: Mask, time: Sequence[int]) -> Events:
    """Drop blank rows, and count comments, footers, units and repeated headers."""
    table, catalog = events.table, events.catalog
    rows = np.flatnonzero(timeless)
    blank, other = np.zeros(len(table), bool), np.zeros(len(table), bool)
    if table.counted_in == "line" and pa.types.is_string(table.columns[0].type):
        other |= _commented(table)
        if len(rows):
            few = replace(table, columns=[column.take(rows) for column in table.columns])
            empty = [to_mask(pc.equal(few.text(position), "")) for position in range(len(few.columns))]
            blank[rows] = np.all(empty, axis=0)
            dated = to_mask(pc.match_substring_regex(few.text(time[0]), r"^-?\d"))
            total = to_mask(pc.match_substring_regex(few.text(0), r"(?i)^(total|sum|mean|average)"))
            measured = ~(np.isnan(catalog.latitude) & np.isnan(catalog.magnitude))[rows]
            filled = np.sum(np.logical_not(empty), axis=0)
            other[rows] |= total | ~(measured | (dated & (2 * filled > len(empty))))
    if (other | blank).all():
        other[:] = False  # Then it is the times that are not understood, and the message must say so.
    return events.without(blank, None).without(other[~blank], "not an event")


def _report(faults: Sequence[tuple[str, int]], count: int) -> None:
    """A few faulty rows are skipped aloud. Many mean that the file is not understood."""
    total = sum(rows for _, rows in faults)
    if faults and (total == count or total > max(3, _MAX_FAULTY_SHARE * count)):
        raise InputError(
            f"{max(faults, key=lambda fault: fault[1])[0]}; {total:,} of {count:,} rows cannot be used. "
            "Correct them, or name the right columns in [catalog.columns]."
        )
    for message, rows in faults:
        others = f", as are {rows - 1:,} more like it" if rows > 1 else ""
        warnings.warn(f"{message}. The row is left out{others}; correct it to use it.", EnsembleWarning, stacklevel=2)


def _not_earthquakes(table: Table, roles: Mapping[str, list[int]]) -> Mask:
    found = np.zeros(len(table), bool)
    for position in roles.get("type", []):
        labels = pc.cast(table.columns[position], pa.string())
        other = [x for x in pc.unique(labels).to_pylist() if x and _NOT_EARTHQUAKE.search(" ".join(words(x)))]
        if other:
            found |= to_mask(pc.is_in(labels, pa.array(other)))
    return found


def _read_extra(events: Events, name: str) -> NDArray[Any]:
    """Integers or floats if every value is one, else text."""
    table = events.table
    position = events.roles[name][0] if name in events.roles else position_of(name, table.names, table.source)
    numbers, unreadable = (array[events.rows] for array in read_numbers(table, position))
    text = table.text(position, events.rows)
    if name == "id" or unreadable.any() or pc.match_substring_regex(text, r"^[Mm]\w{0,3}\s*\d").true_count:
        return np.array(text.to_pylist(), str)
    whole = np.all(np.abs(numbers) < 2**53) and np.all(numbers == np.floor(numbers))
    return numbers.astype(np.int64) if whole else numbers
