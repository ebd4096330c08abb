"""What every format is read into: named columns whose meaning is not yet decided."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.catalog.messages import listed

Column: TypeAlias = pa.Array | pa.ChunkedArray
Rows = NDArray[np.intp]
NumberedRow = tuple[int, Sequence[str | None]]
"""A row's line in its source, and its cells."""

_BATCH_ROWS = 8192
_SAMPLE_ROWS = 200


class Hypocentre(NamedTuple):
    """One event as text, for the formats whose records are not rows of a table."""

    time: str
    latitude: str = ""
    longitude: str = ""
    depth: str = ""
    magnitude: str = ""
    magnitude_type: str = ""
    type: str = ""
    status: str = ""
    id: str = ""
    place: str = ""


@dataclass(frozen=True)
class RawTable:
    """Named Arrow columns, and where each row stands in its source. Columns from text files hold text."""

    source: str
    format: str
    names: list[str]
    columns: list[Column]
    lines: NDArray[np.int64]
    counted_in: str = "line"
    misshapen: Mapping[int, str] = field(default_factory=dict)
    """Lines left out because their cells cannot be matched to the header, and what is wrong with each."""
    above_header: Sequence[int] = ()
    """Lines left out because they stand above the header, though they look like events."""
    preamble: str = ""
    """The titles and remarks above the header."""
    units: Sequence[str] = ()
    """The row of units below the header, if there is one."""
    in_utc: bool = False
    """Whether the format itself prescribes UTC."""
    notes: Sequence[str] = ()
    """What the format's reader decided."""

    @classmethod
    def from_rows(
        cls, source: str, format: str, names: Sequence[str], rows: Iterable[NumberedRow], counted_in: str = "line"
    ) -> Self:
        """Rows are packed a batch at a time, since Python's strings take ten times the room."""
        rows = iter(rows)
        lines = [np.empty(0, np.int64)]
        chunks: list[list[pa.Array]] = [[] for _ in names]
        while batch := list(islice(rows, _BATCH_ROWS)):
            numbers, cells = zip(*batch, strict=True)
            lines.append(np.array(numbers, np.int64))
            for column, values in zip(chunks, zip(*cells, strict=True), strict=True):
                column.append(pa.array(values, pa.string()))
        columns = [pa.chunked_array(column, pa.string()) for column in chunks]
        return cls(source, format, list(names), columns, np.concatenate(lines), counted_in)

    @classmethod
    def from_hypocentres(
        cls, source: str, format: str, events: Iterable[NumberedRow], *, in_utc: bool = False, notes: Sequence[str] = ()
    ) -> Self:
        table = cls.from_rows(source, format, Hypocentre._fields, events, "event at line")
        return replace(table, in_utc=in_utc, notes=notes)

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, position: int, rows: Rows | None = None) -> pa.StringArray:
        """A column, or some rows of it, as trimmed text."""
        column = self.columns[position]
        return trimmed(column if rows is None else column.take(rows))

    def sample(self, position: int) -> pa.StringArray:
        """Some cells from all along a column, as trimmed text."""
        column = self.columns[position]
        if len(self) <= _SAMPLE_ROWS:
            return trimmed(column)
        rows = np.linspace(0, len(self) - 1, _SAMPLE_ROWS).astype(np.intp)
        # Arrow's `take` would join all the chunks first.
        cells = [chunk for row in rows.tolist() for chunk in chunks_of(column.slice(row, 1))]
        return trimmed(pa.chunked_array(cells, column.type))

    def cell(self, position: int, row: int) -> str:
        """One value, fit to be quoted in a message."""
        value = pc.cast(self.columns[position][int(row)], pa.string()).as_py()
        return repr(str(value or "").strip()[:40])

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counted_in} {self.lines[row]}"

    def heading(self, position: int) -> str:
        """A column's name, with what the row of units says of it."""
        return f"{self.names[position]} {self.units[position]}" if self.units else self.names[position]

    def named(self, positions: Iterable[int]) -> str:
        return listed([self.names[position] for position in positions])

    def parts(self, size: int) -> Iterator[Self]:
        """Runs of about `size` rows. The first reports the misshapen lines of all."""
        count = math.ceil(len(self) / size)
        for part in range(count):
            rows = slice(part * len(self) // count, (part + 1) * len(self) // count)
            columns = [column[rows] for column in self.columns]
            yield replace(self, columns=columns, lines=self.lines[rows], misshapen={} if part else self.misshapen)

    def with_column(self, position: int, column: Column) -> Self:
        columns = list(self.columns)
        columns[position] = column
        return replace(self, columns=columns)


def chunks_of(column: Column) -> list[pa.Array]:
    return column.chunks if isinstance(column, pa.ChunkedArray) else [column]


def trimmed(column: Column) -> pa.StringArray:
    """Any column as one array of text without padding or quotes, empty where there is no value."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    return pc.utf8_trim(pc.cast(column, pa.string()).fill_null(""), " \t\n\"'")


def label_counts(column: Column) -> dict[str, int]:
    """How often each text stands in a column. Empty cells are not counted."""
    found = pc.value_counts(pc.cast(column, pa.string()))
    counts: dict[str, int] = {}
    for label, count in zip(trimmed(found.field("values")).to_pylist(), found.field("counts").to_pylist(), strict=True):
        if label:
            counts[label] = counts.get(label, 0) + count
    return counts
