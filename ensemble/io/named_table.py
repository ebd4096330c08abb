"""Tables that are no catalogs, such as sites and maps. They open as catalogs do, but no faulty row is passed over."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.messages import and_more, listed, warn
from ensemble.errors import InputError
from ensemble.io.layout import RoleOf
from ensemble.io.opening import open_table
from ensemble.io.places import read_angle
from ensemble.io.raw import RawTable
from ensemble.io.units import length_for_angle
from ensemble.io.values import Floats, parse_numbers, to_mask, without_thousands_marks

_ANGLES = "longitude", "latitude"
_UNIT = re.compile(r"^[(\[]|°|\b(deg|degrees?|k?m|yrs?|years?|ce|ad|bp|ka|units?)\b", re.I)
_MOST_REMARKS = 10_000


@dataclass(frozen=True)
class NamedTable:
    raw: RawTable
    positions: Mapping[str, int]
    """Of the first column that plays each role."""

    @classmethod
    def read(cls, source: object, role_of: RoleOf, needed: Sequence[str]) -> Self:
        """From a path or a DataFrame, which must have a row, and a column for each role that is `needed`."""
        raw = open_table(source, role_of)
        positions = {role: at for at, role in reversed(list(enumerate(map(role_of, raw.names)))) if role}
        for role in needed:
            if role not in positions:
                raise InputError(
                    f"{raw.source}: has no column {role} among {listed(raw.names)}. Start it with the line "
                    f"{','.join(needed)}."
                )
        raw = without_remarks(raw, [positions[role] for role in _ANGLES if role in positions])
        check_rows(raw)
        return cls(raw, positions)

    def text(self, role: str) -> list[str]:
        column = pc.cast(self.raw.columns[self.positions[role]], pa.string())
        return pc.utf8_trim_whitespace(column.fill_null("")).to_pylist()

    def numbers(self, role: str, *, optional: bool = False) -> Floats:
        """If they are `optional`, NaN stands for an empty cell, or for a column that is not there."""
        if role not in self.positions:
            return np.full(len(self.raw), np.nan)
        position = self.positions[role]
        if role in _ANGLES:
            if unit := length_for_angle(self.raw.heading(position)):
                raise InputError(f"{self.raw.source}: {self.raw.named([position])} is in {unit.name}. Give degrees.")
            values, unreadable, *_ = read_angle(self.raw, position)
        else:
            angles = [self.raw.sample(self.positions[each]) for each in _ANGLES if each in self.positions]
            values, unreadable = parse_numbers(without_thousands_marks(self.raw.text(position), angles))
        for row in np.flatnonzero(unreadable | np.isinf(values) if optional else ~np.isfinite(values)).tolist():
            raise self.fault(row, role, "it should be a number")
        return values

    def fault(self, row: int, role: str, cause: str) -> InputError:
        return InputError(f"{self.raw.place(row)}: {role} is {self.raw.cell(self.positions[role], row)}: {cause}.")


def without_remarks(table: RawTable, numeric: Sequence[int]) -> RawTable:
    """Less its blank rows, comments, units, repeated headers, total and footer. Data have a number in these columns."""
    has_number = np.zeros(len(table), bool)
    for position in numeric:
        has_number |= to_mask(pc.match_substring_regex(table.text(position), r"\d"))
    if not has_number.any():
        return table
    first, last = table.lines[has_number].min(), table.lines[has_number].max()
    starts = table.text(0)
    is_remark = to_mask(pc.match_substring_regex(starts, r"^#(\s|$)"))
    is_remark |= (table.lines >= last) & to_mask(pc.match_substring_regex(starts, r"(?i)^(totals?|sum):?$"))
    footer = []
    for row in np.flatnonzero(~has_number & ~is_remark)[:_MOST_REMARKS].tolist():
        cells = [table.cell(position, row)[1:-1] for position in range(len(table.names))]
        is_units = table.lines[row] < first and any(_UNIT.search(cells[position]) for position in numeric)
        is_remark[row] = not "".join(cells).strip("-") or cells[0].startswith("#") or is_units or cells == table.names
        if not is_remark[row] and table.lines[row] > last and not any(cells[1:]):
            footer.append(row)
    if footer:
        warn(f"{table.place(footer[0])}: is taken for a footer, and left out{and_more(len(footer))}.")
        is_remark[footer] = True
    if not is_remark.any():
        return table
    return replace(table, columns=[each.filter(~is_remark) for each in table.columns], lines=table.lines[~is_remark])


def check_rows(table: RawTable) -> None:
    for line, cause in table.misshapen.items():
        raise InputError(
            f"{table.source}, line {line}: {cause}. Give each column a value, and put a text with a comma in quotes."
        )
    for line in table.above_header:
        raise InputError(f"{table.source}, line {line}: looks like a row, but stands above the table. Move it.")
    if not len(table):
        raise InputError(f"{table.source}: has a header but no rows. Add them, or export it again.")
