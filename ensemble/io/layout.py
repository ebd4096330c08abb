"""Find the separator and the header of a table among titles, notes and rules."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.io.raw import Column

RoleOf = Callable[[str], str | None]
"""What a column of a given name holds, or None if the name is unknown."""
Cells = dict[int, list[str]]
"""Of rows, by line number."""

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
_VALUE = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/+\-TZeE)]*[NSEW]?$")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}$")
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_MAX_LINES_TO_VALUES = 11
_SPELLED = re.compile(r"\s*(\d{4}) ([A-Za-z]{3}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?\.\d+)")


class TableLayout(NamedTuple):
    separator: str
    names: list[str]
    """Positions, counted from 1, if there is no header."""
    first_row: int
    """The index of the first line below the header."""
    joined: int | None = None
    """Between spaces: the column whose date and time of day make two words."""


class Split(NamedTuple):
    columns: list[Column]
    """Of the rows that have one cell for each name."""
    lines: NDArray[np.int64]
    other_rows: Cells


class _Header(NamedTuple):
    """A line that may be the header."""

    layout: TableLayout
    known_roles: int
    first_values: int
    """The index of the first line of values below it."""

    def merit(self) -> tuple[int, int, int]:
        return self.known_roles, -self.first_values, self.layout.first_row


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if line.lstrip()[5:6].isalpha() and (match := _SPELLED.match(line)):
            return ["-".join(match.groups()[:3]), ":".join(match.groups()[3:]), *line[match.end() :].split()]
        return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] if '"' in line else line.split()
    if '"' in line and line.count('"') % 2 == 0:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # A cell longer than any value.
    return line.split(separator)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return bool(_VALUE.match(cell.strip()))


def find_layout(lines: Sequence[str], role_of: RoleOf) -> TableLayout:
    """The layout under which a header names most roles; failing that, the one under which most rows agree."""
    headers = []
    for index in range(len(lines)):
        readings = (_as_header(lines, index, separator, role_of) for separator in SEPARATORS)
        if header := next(filter(None, readings), None):
            headers.append(header)
    return max(headers, key=_Header.merit).layout if headers else _without_known_names(lines)


def _as_header(lines: Sequence[str], index: int, separator: str, role_of: RoleOf) -> _Header | None:
    line = lines[index].lstrip("#%! ")
    if separator != SPACES and separator not in line:
        return None
    names = [name.strip(" \t\"'") for name in split_line(line, separator)]
    if sum(map(is_value, names)) > len(names) // 6:
        return None
    if separator == SPACES:
        names = _join_words(names, role_of)
    known = len({role_of(name) for name in names} - {None})
    if not known:
        return None
    below = _first_values(lines, index + 1, separator, min(len(names), 2))
    if below is None:
        # A header with nothing under it is an empty catalog.
        is_empty = known >= 3 and not any(re.search(r"\d", rest) for rest in lines[index + 1 :])
        return _Header(TableLayout(separator, names, index + 1), known, len(lines)) if is_empty else None
    cells = split_line(lines[below], separator)
    joined = None
    if separator == SPACES:
        for candidate in (re.split(r"\s{2,}", line.strip()), names):
            joined = _joined_column(candidate, cells, role_of)
            if len(candidate) == len(cells) - (joined is not None):
                names = candidate
                break
    width = len(cells) - (joined is not None)
    if width == len(names) + 1 and cells[0].strip('"') == "1" and cells[-1].strip() and lines[index].startswith('"'):
        names = ["", *names]  # R leaves its row numbers unnamed.
    if separator == SPACES and known >= 3 and not is_value(cells[-1]) and not any(map(role_of, names[width:])):
        names = names[:width]  # The last column is text, with a name of several words.
    allowed_misfit = 0 if separator == SPACES else 1
    if known < 3 and abs(width - len(names)) > allowed_misfit:
        return None
    return _Header(TableLayout(separator, names, index + 1, joined), known, below)


def _first_values(lines: Sequence[str], start: int, separator: str, least_cells: int) -> int | None:
    """The index of the first line that holds a number or a date, if one comes soon."""
    for index in range(start, min(start + _MAX_LINES_TO_VALUES, len(lines))):
        cells = split_line(lines[index], separator)
        has_value = any(is_value(cell) or _DATE.match(cell.strip()) or _CLOCK.search(cell) for cell in cells)
        if has_value and len(cells) >= least_cells and not lines[index].startswith("#"):
            return index
    return None


def _join_words(words: Sequence[str], role_of: RoleOf) -> list[str]:
    """Put together the words of names such as "Origin time" and "Depth (km)"."""
    names = list(words[:1])
    for word in words[1:]:
        is_unit = word.startswith(("(", "[")) or word.lower() in ("utc", "gmt", "km")
        is_qualified = names[-1].lower() in ("origin", "event") and role_of(word)
        is_phrase = not role_of(names[-1]) and not role_of(word) and role_of(f"{names[-1]} {word}")
        if is_unit or is_qualified or is_phrase:
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _joined_column(names: Sequence[str], cells: Sequence[str], role_of: RoleOf) -> int | None:
    for at in range(min(len(cells) - 1, len(names))):
        if _DATE.match(cells[at]) and _CLOCK.match(cells[at + 1]):
            return None if at + 1 < len(names) and role_of(names[at + 1]) == "time" else at
    return None


def _without_known_names(lines: Sequence[str]) -> TableLayout:
    best, best_score = TableLayout(SPACES, [], len(lines)), 0.0
    for separator in SEPARATORS:
        rows = [split_line(line, separator) for line in lines]
        data = _rows_of_values(lines, rows, least_cells=1 if separator == SPACES else 2)
        if not data:
            continue
        width, count = Counter(len(rows[index]) for index in data).most_common(1)[0]
        first = data[0]
        above = rows[first - 1] if first else []
        is_named = len(above) == width and not any(map(is_value, above))
        names = [name.strip(' #"') for name in above] if is_named else [str(n + 1) for n in range(width)]
        # A decimal comma splits rows as evenly as the true separator does, so the order of trial breaks ties.
        score = count * (1.0 if width > 1 else 0.5)
        if score > best_score:
            best, best_score = TableLayout(separator, names, first), score
    return best


def _rows_of_values(lines: Sequence[str], rows: Sequence[Sequence[str]], least_cells: int) -> list[int]:
    counts = {}
    for index, cells in enumerate(rows):
        values = sum(map(is_value, cells))
        if 3 * values >= len(cells) >= least_cells and not lines[index].startswith(("#", "%")):
            counts[index] = values
    if not counts:
        return []
    # A title may hold a number too, but starts with a word and has fewer of them than a row.
    few = median(counts.values()) / 2
    return [index for index, values in counts.items() if is_value(rows[index][0]) or values > few]
