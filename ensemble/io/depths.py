"""Depths from a table's column, in km and positive downward."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.messages import warn
from ensemble.io.names import Roles
from ensemble.io.quantity import RANGES, Measured, without_placeholders
from ensemble.io.raw import RawTable, label_counts
from ensemble.io.spelling import key
from ensemble.io.units import FEET, KILOMETRES, LENGTH_UNITS, METRES, LengthUnit, length_unit_in
from ensemble.io.values import Floats, Mask, parse_numbers, read_numbers, to_mask, without_thousands_marks

_WITH_UNIT = r"^(?P<number>.*\d)\s*(?P<unit>[^\x00-@]+)\.?$"


def read_depth(table: RawTable, roles: Roles, position: int) -> Measured:
    stated = length_unit_in(table.heading(position))
    table, own_units = _split_units(table, position)
    unit = stated or KILOMETRES
    if {unit, *own_units} & {METRES, FEET}:
        others = [table.text(roles[role][0]) for role in ("latitude", "magnitude", "scale") if roles.get(role)]
        values, unreadable = parse_numbers(without_thousands_marks(table.text(position), others))
    else:
        values, unreadable = read_numbers(table, position)
    # 999 m is an ordinary depth.
    values = np.where((unit is not KILOMETRES) & (values > 0), values, without_placeholders(values))
    too_deep = np.sum(np.abs(values) > RANGES["depth"][1])
    if unit is KILOMETRES and not own_units and too_deep > max(2, 0.3 * np.isfinite(values).sum()):
        unit = METRES

    conversions = []
    unlabelled = np.ones(len(table), bool)
    for rows in own_units.values():
        unlabelled &= ~rows
    for each, rows in (*own_units.items(), (unit, unlabelled)):
        if each is not KILOMETRES and rows.any():
            with np.errstate(over="ignore"):
                values[rows] = values[rows] * each.metres / 1000
            conversions.append(f"{each.name}, converted to km")
    # No ground stands 9 km above the sea, so these are elevations.
    if np.sum(values < 0) > 4 * np.sum(values > 0) and np.any(values < -9):
        values = 0 - values
        conversions.append("written negative, sign changed")
    return Measured(values, unreadable, [position], conversions)


def _split_units(table: RawTable, position: int) -> tuple[RawTable, dict[LengthUnit, Mask]]:
    """The table without the units that stand after depths, as in "500 m"; and the rows that had each unit."""
    if not pc.match_substring_regex(table.sample(position), _WITH_UNIT).true_count:
        return table, {}
    text = table.text(position)
    parts = pc.extract_regex(text, _WITH_UNIT)
    labels = pc.struct_field(parts, "unit")
    found = {}
    for unit in LENGTH_UNITS:
        if spellings := [label for label in label_counts(labels) if key(label) in unit.spellings]:
            has_unit = pc.is_in(labels, pa.array(spellings))
            text = pc.if_else(has_unit, pc.struct_field(parts, "number"), text)
            found[unit] = to_mask(has_unit)
    return table.with_column(position, text), found


def without_faulty_depths(table: RawTable, depth: Measured, is_event: Mask) -> Floats:
    """An event is of use without its depth, so it stays."""
    low, high = RANGES["depth"]
    faulty = depth.unreadable | (depth.values < low) | (depth.values > high)
    rows = np.flatnonzero(faulty & is_event)
    if len(rows):
        others = f", as are {len(rows) - 1:,} more" if len(rows) > 1 else ""
        warn(
            f"{table.place(rows[0])}: the depth {table.cell(depth.positions[0], rows[0])} is not a number "
            f"from {low} to {high} km. The event is kept without a depth{others}."
        )
    return np.where(faulty, np.nan, depth.values)
