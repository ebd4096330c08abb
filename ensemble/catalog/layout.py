"""Find the separator and the header of a table among titles, notes and rules."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

Role = Callable[[str], str | None]
"""What a column of a given name holds, or None if the name is unknown."""

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
_VALUE = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/+\-TZeE)]*[NSEW]?$")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}$")
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_SPELLED = re.compile(r"\s*(\d{4}) ([A-Za-z]{3}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?\.\d+)")


class Layout(NamedTuple):
    separator: str
    names: list[str]
    """Positions, counted from 1, if there is no header."""
    first_row: int
    """The index of the first line below the header."""
    joined: int | None = None
    """Between spaces: the column whose date and time of day make two words."""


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


def find_layout(lines: Sequence[str], role: Role) -> Layout:
    """The layout under which a header names most roles; failing that, the one under which most rows agree."""
    best: tuple[tuple[int, int, int], Layout] | None = None
    for index, line in enumerate(lines):
        for separator in SEPARATORS:
            if found := _as_header(line, lines, index, separator, role):
                if best is None or found[0] > best[0]:
                    best = found
                break
    return best[1] if best else _without_known_names(lines)


def _as_header(
    line: str, lines: Sequence[str], index: int, separator: str, role: Role
) -> tuple[tuple[int, int, int], Layout] | None:
    if separator != SPACES and separator not in line:
        return None
    names = [name.strip(" \t\"'") for name in split_line(line.lstrip("#%! "), separator)]
    if sum(map(is_value, names)) > len(names) // 6:
        return None
    if separator == SPACES:
        names = _join_words(names, role)
    roles = {role(name) for name in names} - {None}
    if not roles:
        return None
    for below in range(index + 1, min(index + 12, len(lines))):
        cells = split_line(lines[below], separator)
        values = sum(map(is_value, cells))
        dated = any(_DATE.match(cell.strip()) or _CLOCK.search(cell) for cell in cells)
        if (values or dated) and len(cells) >= min(len(names), 2) and not lines[below].startswith("#"):
            break
    else:
        # A header with nothing under it is an empty catalog.
        empty = len(roles) >= 3 and not any(re.search(r"\d", rest) for rest in lines[index + 1 :])
        return ((len(roles), -len(lines), index), Layout(separator, names, index + 1)) if empty else None
    joined = None
    if separator == SPACES:
        wide = re.split(r"\s{2,}", line.lstrip("#%! ").strip())
        for candidate in (wide, names):
            joined = _joined_column(candidate, cells, role)
            if len(candidate) == len(cells) - (joined is not None):
                names = candidate
                break
    width = len(cells) - (joined is not None)
    if width == len(names) + 1 and cells[0].strip('"') == "1" and cells[-1].strip() and line.startswith('"'):
        names = ["", *names]  # R leaves its row numbers unnamed.
    if separator == SPACES and len(roles) >= 3 and not is_value(cells[-1]) and not any(map(role, names[width:])):
        names = names[:width]  # The last column is text, with a name of several words.
    if len(roles) < 3 and abs(width - len(names)) > (separator != SPACES):
        return None
    return (len(roles), -below, index), Layout(separator, names, index + 1, joined)


def _join_words(words: Sequence[str], role: Role) -> list[str]:
    """Put together the words of names such as "Origin time" and "Depth (km)"."""
    names: list[str] = []
    for word in words:
        unit = word.startswith(("(", "[")) or word.lower() in ("utc", "gmt", "km")
        first = bool(names) and names[-1].lower() in ("origin", "event")
        phrase = bool(names) and not role(names[-1]) and not role(word) and role(f"{names[-1]} {word}")
        if names and (unit or phrase or (first and role(word))):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _joined_column(names: Sequence[str], cells: Sequence[str], role: Role) -> int | None:
    for at in range(min(len(cells) - 1, len(names))):
        if _DATE.match(cells[at]) and _CLOCK.match(cells[at + 1]):
            return None if at + 1 < len(names) and role(names[at + 1]) == "time" else at
    return None


def _without_known_names(lines: Sequence[str]) -> Layout:
    best = 0.0, Layout(SPACES, [], len(lines))
    for separator in SEPARATORS:
        rows = [split_line(line, separator) for line in lines]
        data = [
            index
            for index, cells in enumerate(rows)
            if 3 * sum(map(is_value, cells)) >= len(cells) > (separator != SPACES)
            and not lines[index].startswith(("#", "%"))
        ]
        if not data:
            continue
        # A title may hold a number too, but starts with a word and has fewer of them than a row.
        values = [sum(map(is_value, rows[index])) for index in data]
        few = median(values) / 2
        data = [i for i, n in zip(data, values, strict=True) if is_value(rows[i][0]) or n > few]
        (width, count), first = Counter(len(rows[index]) for index in data).most_common(1)[0], data[0]
        above = rows[first - 1] if first else []
        named = len(above) == width and not any(map(is_value, above))
        names = [name.strip(' #"') for name in above] if named else [str(n + 1) for n in range(width)]
        # A decimal comma splits rows as evenly as the true separator does, so the order of trial breaks ties.
        score = count * (1.0 if width > 1 else 0.5)
        if score > best[0]:
            best = score, Layout(separator, names, first)
    return best[1]
