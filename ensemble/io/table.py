"""From delimited text to a table of named text columns. Knows nothing of earthquakes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ensemble.errors import InputError
from ensemble.io.layout import SPACES, Cells, RoleOf, Split, TableLayout, find_layout, is_value, split_line
from ensemble.io.raw import RawTable, chunks_of
from ensemble.io.source import MAX_LINE_BYTES, check_lines
from ensemble.io.spaces import split_at_spaces

_HEAD_LINES = 400
_MAX_COLUMNS = 2000
_MAX_LINES_IN_CELL = 20
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}


def split_table(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    """Split delimited text that has been through `to_utf8`. `role_of` tells which names to look for in a header."""
    check_lines(data, source)
    head = data[: 2 * MAX_LINE_BYTES].split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    head_text = [line[:20_000].decode(errors="replace") for line in head]
    layout = find_layout(head_text, role_of)
    if not 0 < len(layout.names) <= _MAX_COLUMNS:
        raise InputError(
            f"{source}: has no table of numbers in its first {_HEAD_LINES} lines. "
            "Save it as CSV with a header line, or as QuakeML."
        )
    start = sum(len(line) + 1 for line in head[: layout.first_row])
    tail = data[-MAX_LINE_BYTES:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\n"))
    body = memoryview(data)[start:end]
    first_line = layout.first_row + 1

    if layout.separator == SPACES:
        split = split_at_spaces(body, layout, first_line, role_of)
    else:
        count = data.count(b"\n", start, end) + 1
        split = _split_even_rows(body, count, layout, first_line) or _split_quoted(body, layout, first_line)
    rows, misshapen = _fit_to_header(split.other_rows, layout)
    format = f"table separated by {_SEPARATOR_NAMES[layout.separator]}"
    table = RawTable.from_rows(source, format, layout.names, rows.items())
    if len(split.lines):
        pairs = zip(split.columns, table.columns, strict=True)
        columns = [pa.chunked_array(chunks_of(even) + chunks_of(other)) for even, other in pairs]
        table = replace(table, columns=columns, lines=np.append(split.lines, table.lines))
    above = head_text[: layout.first_row]
    return replace(
        table,
        misshapen=misshapen,
        above_header=[number for number, line in enumerate(above, 1) if _looks_like_a_row(line, layout)],
        preamble="\n".join(above[:-1]),
        units=_units(head_text[layout.first_row :], layout),
    )


def _looks_like_a_row(line: str, layout: TableLayout) -> bool:
    if line.startswith(("#", "%")):
        return False
    cells = split_line(line, layout.separator)
    enough = min(max(len(layout.names) / 2, 2), 4)
    starts_with_words = layout.separator == SPACES and not any(map(is_value, cells[:1]))
    return sum(map(is_value, cells)) >= enough and not starts_with_words


def _units(below_header: Sequence[str], layout: TableLayout) -> list[str]:
    """The first row, if it has a cell for each column and no value in any."""
    cells = split_line(below_header[0], layout.separator) if below_header else []
    return cells if len(cells) == len(layout.names) and not any(map(is_value, cells)) else []


def _split_even_rows(body: memoryview, count: int, layout: TableLayout, first_line: int) -> Split | None:
    """The fast way, for `count` lines. None if quotes span lines."""
    if not body:
        return None
    uneven: Cells = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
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
        return None
    if len(table) + len(uneven) != count:
        return None
    lines = np.delete(np.arange(first_line, first_line + count), [line - first_line for line in uneven])
    blank = np.ones(len(table), bool)
    for column in table.columns:
        if blank.any():
            blank &= pc.binary_length(column).to_numpy() == 0
    if blank.any():
        table = table.filter(~blank)
    return Split(table.columns, lines[~blank], uneven)


def _split_quoted(body: memoryview, layout: TableLayout, first_line: int) -> Split:
    """The slow way, for quoted cells that span lines. A quote that is never closed swallows no other row."""
    text = str(body, "utf-8").split("\n")
    rows = {}
    index = 0
    while index < len(text):
        lines = _lines_of_row(text[index : index + _MAX_LINES_IN_CELL], layout)
        rows[index + first_line] = split_line(" ".join(lines), layout.separator)
        index += len(lines)
    return Split([], np.empty(0, np.int64), rows)


def _lines_of_row(text: Sequence[str], layout: TableLayout) -> Sequence[str]:
    """The first line; or all up to the one that closes its quote, if together they make one row."""
    if not text[0].count('"') % 2:
        return text[:1]
    closing = next((at for at in range(1, len(text)) if text[at].count('"') % 2), 0)
    lines, width = text[: closing + 1], len(layout.names)
    full_rows = sum(line.count(layout.separator) >= width - 1 for line in lines)
    is_one_row = len(split_line(" ".join(lines), layout.separator)) == width and full_rows < 2
    return lines if is_one_row else text[:1]


def _fit_to_header(rows: Cells, layout: TableLayout) -> tuple[Cells, dict[int, str]]:
    """Pad and cut rows to the header's width, but for those whose values may have slipped a column."""
    width = len(layout.names)
    fitted, misshapen = {}, {}
    for line, cells in rows.items():
        if len(cells) != width and layout.separator == "\t":
            cells = _realigned(cells, width)
        if len(cells) == width:
            fitted[line] = cells
            continue
        if not any(cell.strip() for cell in cells):
            continue
        surplus = [cell for cell in cells[width:] if cell.strip()]
        last = cells[width - 1].strip() if surplus else ""
        has_slipped = bool(surplus) and all(map(is_value, surplus)) and is_value(last)
        has_gap = layout.separator == SPACES and 2 < len(cells) < width and is_value(cells[0])
        if has_slipped or has_gap:
            misshapen[line] = f"has {len(cells)} cells where the table has {width} columns"
        else:
            fitted[line] = cells[:width] + [""] * (width - len(cells))
    return fitted, misshapen


def _realigned(cells: list[str], width: int) -> list[str]:
    """A row typed with spaces for a tab, or with two tabs for one, if that gives it a cell for each column."""
    if len(cells) > width and not "".join(cells[width:]).strip():
        return cells
    parts: list[str] = []
    for cell in cells:
        words = cell.split()
        are_numbers = all(re.fullmatch(r"[-+]?\d+([.,]\d+)?", word) for word in words)
        parts += words if are_numbers else re.split(r" {2,}", cell.strip())
    return parts if len(parts) == width else cells
