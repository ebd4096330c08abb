"""Tables that are no catalogs, such as sites and maps. They open as catalogs do, but no faulty row is passed over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.messages import listed
from ensemble.errors import InputError
from ensemble.io.layout import RoleOf
from ensemble.io.opening import open_table
from ensemble.io.raw import RawTable
from ensemble.io.values import Floats, read_numbers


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
        check_rows(raw)
        return cls(raw, positions)

    def text(self, role: str) -> list[str]:
        column = pc.cast(self.raw.columns[self.positions[role]], pa.string())
        return pc.utf8_trim_whitespace(column.fill_null("")).to_pylist()

    def numbers(self, role: str, *, optional: bool = False) -> Floats:
        """If they are `optional`, NaN stands for an empty cell, or for a column that is not there."""
        if role not in self.positions:
            return np.full(len(self.raw), np.nan)
        values, unreadable = read_numbers(self.raw, self.positions[role], angle=role in ("longitude", "latitude"))
        for row in np.flatnonzero(unreadable if optional else ~np.isfinite(values)).tolist():
            raise self.fault(row, role, "it should be a number")
        return values

    def fault(self, row: int, role: str, cause: str) -> InputError:
        return InputError(f"{self.raw.place(row)}: {role} is {self.raw.cell(self.positions[role], row)}: {cause}.")


def check_rows(table: RawTable) -> None:
    for line, cause in table.misshapen.items():
        raise InputError(
            f"{table.source}, line {line}: {cause}. Give each column a value, and put a text with a comma in quotes."
        )
    for line in table.above_header:
        raise InputError(f"{table.source}, line {line}: looks like a row, but stands above the table. Move it.")
    if not len(table):
        raise InputError(f"{table.source}: has a header but no rows. Add them, or export it again.")
