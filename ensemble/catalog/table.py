"""From bytes to a table of named text columns. Knows nothing of earthquakes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from ensemble.catalog.layout import SPACES, Layout, Role, find_layout, is_value, split_line
from ensemble.catalog.source import MAX_LINE_BYTES, check_line_lengths
from ensemble.catalog.spaces import split_at_spaces
from ensemble.errors import InputError

_HEAD_LINES = 400
_MAX_COLUMNS = 2000
_MAX_LINES_IN_CELL = 20
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}

_Rows = dict[int, list[str]]
"""Cells by line number."""


@dataclass(frozen=True)
class Table:
    """Named Arrow columns, and where each row stands in its source. Columns from text files hold text."""

    source: str
    format: str
    names: list[str]
    columns: list[Any]
    lines: NDArray[np.int64]
    counted_in: str = "line"
    misshapen: Mapping[int, str] = field(default_factory=dict)
    """Lines left out because their cells cannot be matched to the header, and what is wrong with each."""

    @classmethod
    def from_rows(
        cls,
        source: str,
        format: str,
        names: Sequence[str],
        rows: Sequence[Sequence[Any]],
        lines: Any,
        **more: Any,
    ) -> Self:
        cells = zip(*rows, strict=True) if rows else [()] * len(names)
        columns = [pa.array(column, pa.string()) for column in cells]
        return cls(source, format, list(names), columns, np.asarray(lines, np.int64), **more)

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, position: int, rows: NDArray[np.intp] | None = None) -> Any:
        """A column, or some rows of it, as trimmed text."""
        return trimmed(self.columns[position] if rows is None else self.columns[position].take(rows))

    def cell(self, position: int, row: int) -> str:
        """One value, fit to be quoted in a message."""
        return repr(str(pc.cast(self.columns[position][int(row)], pa.string()).as_py() or "").strip()[:40])

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counted_in} {self.lines[row]}"


def trimmed(column: Any) -> Any:
    """Any column as one array of text without padding or quotes, empty where there is no value."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    return pc.utf8_trim(pc.cast(column, pa.string()).fill_null(""), " \t\n\"'")


def split_table(data: bytes, source: str, role: Role) -> Table:
    """Split delimited text that has been through `to_utf8`. `role` tells which names to look for in a header."""
    check_line_lengths(data, source)
    head = data[: 2 * MAX_LINE_BYTES].split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    layout = find_layout([line[:20_000].decode(errors="replace") for line in head], role)
    if not 0 < len(layout.names) <= _MAX_COLUMNS:
        raise InputError(
            f"{source}: has no table of numbers in its first {_HEAD_LINES} lines. "
            "Save it as CSV with a header line, or as QuakeML."
        )
    start, tail = sum(len(line) + 1 for line in head[: layout.first_row]), data[-MAX_LINE_BYTES:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\n"))
    body, count = memoryview(data)[start:end], data.count(b"\n", start, end) + 1
    format = f"table separated by {_SEPARATOR_NAMES[layout.separator]}"
    first_line = layout.first_row + 1

    if layout.separator == SPACES:
        columns, lines, rows = split_at_spaces(body, layout, first_line, role)
    else:
        columns, lines, uneven = _split_even_rows(body, count, layout, first_line)
        rows = _split_quoted(str(body, "utf-8").split("\n"), layout, first_line) if uneven is None else uneven
    rows, misshapen = _fit_to_header(rows, layout)
    rest = Table.from_rows(source, format, layout.names, list(rows.values()), list(rows), misshapen=misshapen)
    if not len(lines):
        return rest
    if len(rest):
        columns = [
            pa.chunked_array([*getattr(a, "chunks", [a]), b]) for a, b in zip(columns, rest.columns, strict=True)
        ]
    return Table(source, format, layout.names, columns, np.append(lines, rest.lines), misshapen=misshapen)


def _split_even_rows(
    body: memoryview, count: int, layout: Layout, first_line: int
) -> tuple[list[Any], NDArray[np.int64], _Rows | None]:
    """The fast way. Gives the rows that fit the header, their lines, and the other rows; or None for all."""
    nothing: tuple[list[Any], NDArray[np.int64], None] = [], np.empty(0, np.int64), None
    if not body:
        return nothing
    uneven: _Rows = {}

    def set_aside(row: Any) -> str:
        uneven[row.number - 1 + first_line] = split_line(row.text, layout.separator)
        return "skip"

    names = [str(position) for position in range(len(layout.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            # Arrow numbers its rows only when it reads on one thread.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * MAX_LINE_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return nothing
    if len(table) + len(uneven) != count:
        return nothing  # Quotes span lines.
    lines = np.delete(np.arange(first_line, first_line + count), [line - first_line for line in uneven])
    blank = np.ones(len(table), bool)
    for column in table.columns:
        if blank.any():
            blank &= pc.binary_length(column).to_numpy() == 0
    return (table.filter(~blank) if blank.any() else table).columns, lines[~blank], uneven


def _split_quoted(text: Sequence[str], layout: Layout, first_line: int) -> _Rows:
    """Rows whose quoted cells may span lines. A quote that is never closed swallows no other row."""
    rows, index, width = {}, 0, len(layout.names)
    while index < len(text):
        cells, used = split_line(text[index], layout.separator), 1
        if text[index].count('"') % 2:
            for end in range(index + 1, min(index + _MAX_LINES_IN_CELL, len(text))):
                if text[end].count('"') % 2:
                    whole = split_line(" ".join(text[index : end + 1]), layout.separator)
                    full = [text[at].count(layout.separator) >= width - 1 for at in range(index, end + 1)]
                    if len(whole) == width and sum(full) < 2:
                        cells, used = whole, end + 1 - index
                    break
        rows[index + first_line] = cells
        index += used
    return rows


def _fit_to_header(rows: _Rows, layout: Layout) -> tuple[_Rows, dict[int, str]]:
    """Pad and cut rows to the header's width, but for those whose values may have slipped a column."""
    width, fitted, misshapen = len(layout.names), {}, {}
    for line, cells in rows.items():
        if len(cells) == width:
            fitted[line] = cells
            continue
        if not any(cell.strip() for cell in cells):
            continue
        surplus = [cell for cell in cells[width:] if cell.strip()]
        slipped = bool(surplus) and all(map(is_value, [cells[width - 1], *surplus]))
        gapped = layout.separator == SPACES and len(cells) < width and is_value(cells[0]) and len(cells) > 2
        if slipped or gapped:
            misshapen[line] = f"has {len(cells)} cells where the table has {width} columns"
        else:
            fitted[line] = cells[:width] + [""] * (width - len(cells))
    return fitted, misshapen
