"""One magnitude for each event, from a general column or from columns for several scales."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow.compute as pc

from ensemble.catalog.messages import tallied, warn
from ensemble.io.names import Roles
from ensemble.io.quantity import Measured, read_best, without_placeholders
from ensemble.io.raw import RawTable, Rows, label_counts
from ensemble.io.scales import family_of
from ensemble.io.values import Mask, is_missing, read_numbers

_SCALE_IN_CELL = r"(?P<scale>[Mm][A-Za-z]{1,3})"
_PARTS, _FEWEST_IN_A_PART = 5, 20  # of the rows


def read_magnitude(table: RawTable, roles: Roles) -> Measured:
    general = read_best(table, "magnitude", roles.get("magnitude", []), partial(_read_column, table))
    is_empty = np.isnan(general.values).all() and not general.unreadable.any()
    return _first_given(table, roles["scale"]) if is_empty and "scale" in roles else general


def _read_column(table: RawTable, position: int) -> Measured:
    values, unreadable = read_numbers(table, position)
    return Measured(without_placeholders(values, are_magnitudes=True), unreadable, [position])


def _is_given(magnitude: Measured) -> Mask:
    """Among several scales, 0 stands for one that was not measured."""
    return ~np.isnan(magnitude.values) & (magnitude.values != 0)


def _first_given(table: RawTable, positions: Sequence[int]) -> Measured:
    if len(positions) == 1:
        return _read_column(table, positions[0])
    values, unreadable, *_ = Measured.absent(table)
    for position in positions:
        scale = _read_column(table, position)
        values = np.where(np.isnan(values) & _is_given(scale), scale.values, values)
        unreadable |= scale.unreadable
    return Measured(values, unreadable & np.isnan(values), positions, ["the first that is given"])


def warn_of_unused_scales(table: RawTable, roles: Roles, magnitude: Measured, rows: Rows) -> None:
    """Where the general column has a gap that a scale's column would fill."""
    gaps = rows[np.isnan(magnitude.values[rows])]
    unused = [position for position in roles.get("scale", []) if position not in magnitude.positions]
    if len(gaps) and unused and len(filled := gaps[_is_given(_first_given(table, unused))[gaps]]):
        warn(
            f"{table.place(filled[0])}: {len(filled):,} events have no magnitude in {table.named(magnitude.positions)}"
            f", but have one among {table.named(unused)}. They are kept without. To use those, fill the gaps, or "
            "remove the first column."
        )


def mixed_scales_note(table: RawTable, roles: Roles, magnitude: Measured, rows: Rows) -> list[str]:
    """Tell how many of the events are on each scale, if there are several, and whether the usual one changes."""

    def by_family(among: Rows) -> Counter[str]:
        counts: Counter[str] = Counter()
        for label, count in _scale_counts(table, roles, magnitude, among).items():
            if not is_missing(label):
                counts[family_of(label) or label] += count
        return counts

    rows = rows[~np.isnan(magnitude.values[rows])]
    if len(counts := by_family(rows)) < 2:
        return []
    notes = [f"magnitudes are on mixed scales, and are not converted: {tallied(counts)}"]
    if (part := len(rows) // _PARTS) >= _FEWEST_IN_A_PART:
        first, last = (by_family(each).most_common(1) for each in (rows[:part], rows[-part:]))
        if first and last and first[0][0] != last[0][0]:
            notes.append(f"the usual scale changes: the file begins with {first[0][0]}, and ends with {last[0][0]}")
    return notes


def _scale_counts(table: RawTable, roles: Roles, magnitude: Measured, rows: Rows) -> dict[str, int]:
    if not len(rows):
        return {}
    if len(magnitude.positions) > 1:
        counts = {}
        for position in magnitude.positions:
            given = _is_given(_read_column(table, position))[rows]
            if given.any():
                counts[table.names[position]] = int(given.sum())
            rows = rows[~given]
        return counts
    # Some agencies call the column of scales just "type".
    typed = [at for at in roles.get("type", []) if any(map(family_of, label_counts(table.sample(at))))]
    for position in (*roles.get("magnitude_type", []), *typed):
        return label_counts(table.columns[position].take(rows))
    (position,) = magnitude.positions
    if pc.match_substring_regex(table.sample(position), _SCALE_IN_CELL).true_count:
        labels = pc.extract_regex(table.text(position, rows), _SCALE_IN_CELL)
        return label_counts(pc.struct_field(labels, "scale"))
    return {}
