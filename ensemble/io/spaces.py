"""Rows separated by spaces, where an empty cell leaves no trace but its position on the line."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.io.layout import SPACES, Cells, RoleOf, Split, TableLayout, is_value, split_line

_MODEL_ROWS = 200


def split_at_spaces(body: memoryview, layout: TableLayout, first_line: int, role_of: RoleOf) -> Split:
    text = pc.split_pattern(pa.array([str(body, "utf-8")], pa.large_string()), "\n").flatten()
    words = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(text))
    width = len(layout.names) + (layout.joined is not None)
    scales = [position for position, name in enumerate(layout.names) if role_of(name) == "scale"]
    even = pc.list_value_length(words).to_numpy() == width
    even &= ~pc.match_substring(text, '"').to_numpy(zero_copy_only=False)
    if len(scales) > 1 and scales[-1] < len(layout.names) - 1:
        even[:] = False
    # The slow way needs some full rows to compare the others with.
    even[np.flatnonzero(even)[:_MODEL_ROWS]] = False
    fast, slow = np.flatnonzero(even), np.flatnonzero(~even)

    starts, flat = words.offsets.to_numpy()[fast], words.values
    columns = [flat.take(starts + position).cast(pa.string()) for position in range(width)]
    if (at := layout.joined) is not None:
        columns[at : at + 2] = [pc.binary_join_element_wise(columns[at], columns[at + 1], " ")]
    others = dict(zip((slow + first_line).tolist(), text.take(slow).to_pylist(), strict=True))
    return Split(columns, fast + first_line, _split_words(others, layout, scales))


def _split_words(text: Mapping[int, str], layout: TableLayout, scales: Sequence[int]) -> Cells:
    """The slow way, which finds out which cells a short row lacks."""
    width, at = len(layout.names), layout.joined
    rows = {number: split_line(line, SPACES) for number, line in text.items()}
    for cells in rows.values():
        if at is not None and len(cells) > at + 1 and ":" in cells[at + 1]:
            cells[at : at + 2] = [f"{cells[at]} {cells[at + 1]}"]
        # Of several magnitudes side by side, some may be left out before the text that follows them.
        if len(scales) > 1 and scales[-1] < width - 1 and len(cells) >= width - 1:
            for position in scales[1:]:
                if cells[position : position + 1] and re.match(r"(?!nan?$)[a-z]", cells[position].lower()):
                    cells.insert(position, "")
    short = [number for number, cells in rows.items() if 1 < len(cells) < width]
    if not short:
        return rows
    full = [number for number, cells in rows.items() if len(cells) == width and any(map(is_value, cells))]
    if not full:
        return rows
    edges = _column_edges([text[number] for number in full[:_MODEL_ROWS]], width, at)
    holds_number = [is_value(cell) for cell in rows[full[0]]]
    for number in short:
        line, cells = text[number], rows[number]
        if edges and not any(re.fullmatch(r"\S\S", line[edge - 1 : edge + 1]) for edge in edges):
            rows[number] = [line[start:end].strip() for start, end in pairwise([0, *edges, len(line) + edges[-1]])]
        elif not any(holds_number[len(cells) :]) and list(map(is_value, cells)) == holds_number[: len(cells)]:
            cells += [""] * (width - len(cells))  # Only text is missing, at the end.
    return rows


def _column_edges(lines: Sequence[str], width: int, joined: int | None) -> list[int] | None:
    """Where each column but the last ends, if the lines are set in aligned columns."""
    spans = [[word.span() for word in re.finditer(r"\S+", line)] for line in lines]
    spans = [words for words in spans if len(words) == width + (joined is not None)]
    if not spans or not any("  " in line for line in lines):
        return None
    starts, ends = np.min(spans, axis=0)[:, 0], np.max(spans, axis=0)[:, 1]
    if np.any(ends[:-1] >= starts[1:]):
        return None
    return [int(end) for position, end in enumerate(ends[:-1]) if position != joined]
