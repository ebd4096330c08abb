"""Whether a text ends where a writer would have ended it, by how its last line compares with those before."""

import re
import statistics
from typing import Literal

from ensemble.io.layout import SPACES, split_line

Ending = Literal["closed", "like the others", "shorter", "without decimals", "cut"]
"""All but the first are of a last line that has no line break."""

_COMPARED_BYTES = 2**16
_NUMBER = re.compile(r"[-+]?\d*(?:[.,](\d*))?")
_TIME = re.compile(r"\d[\d\-/:.TZ +]*")


def ending_of(text: bytes) -> Ending:
    """`text` has been through `to_utf8`."""
    *lines, last = text[-_COMPARED_BYTES:].decode(errors="replace").split("\n")
    if not last:
        return "closed"
    is_marked = last.startswith("#")  # as a comment is, and an event in some formats
    lines = [line for line in lines[1:] if any(map(str.isdigit, line)) and line.startswith("#") == is_marked]
    if not lines:
        return "like the others" if is_marked else "shorter"
    separator = next((each for each in "|\t;," if all(each in line for line in lines)), SPACES)
    rows, cells = [split_line(line, separator) for line in lines], split_line(last, separator)
    if len(cells) < min(map(len, rows)) or last.count('"') % 2:
        return "cut"
    return _ending_of_cell(cells[-1].strip(), [row[-1].strip() for row in rows])


def _ending_of_cell(cell: str, above: list[str]) -> Ending:
    is_value = all(each and (_NUMBER.fullmatch(each) or _TIME.fullmatch(each)) for each in above)
    precision, usual = _precision(cell), [_precision(each) for each in above]
    if precision < min(usual):
        return "cut" if is_value and (precision <= 0 or not _NUMBER.fullmatch(cell)) else "shorter"
    if _NUMBER.fullmatch(cell) and precision < statistics.median(usual):
        has_lost_them = precision == 0 and all(map(_NUMBER.fullmatch, above))
        return "without decimals" if has_lost_them else "shorter"
    return "like the others"


def _precision(cell: str) -> int:
    """The decimals of a number, the length of other text, and -1 for nothing or for a number that breaks off."""
    if number := _NUMBER.fullmatch(cell):
        return len(number[1] or "") if cell[-1:].isdigit() else -1
    return len(cell)
