"""Values in fixed columns, as Fortran programs write them. Columns count from 1, as in their manuals."""

import re
from collections.abc import Callable, Iterator

from ensemble.io.dates import with_century
from ensemble.io.raw import Hypocentre


def numbered_lines(data: bytes) -> Iterator[tuple[int, str]]:
    return enumerate(data.decode(errors="replace").split("\n"), 1)


def records(
    data: bytes, pattern: str, event: Callable[[re.Match[str]], Hypocentre], damaged: str
) -> Iterator[tuple[int, Hypocentre]]:
    """An event for each line of the `pattern`. Another that starts as `damaged` does gets an unreadable time."""
    record = re.compile(pattern)
    for number, line in numbered_lines(data):
        if match := record.match(line):
            yield number, event(match)
        elif re.match(damaged, line):
            yield number, Hypocentre(f"({line.strip()})")


def field(line: str, first: int, last: int) -> str:
    return line[first - 1 : last].strip()


def decimal_field(line: str, first: int, last: int, decimals: int) -> str:
    """A number whose decimal point may be implied, so that " 630" with two decimals is 6.30."""
    text = field(line, first, last)
    if not re.fullmatch(r"-?\d+", text):
        return text
    digits = text.lstrip("-").zfill(decimals + 1)
    sign = "-" if text.startswith("-") else ""
    return f"{sign}{digits[:-decimals]}.{digits[-decimals:]}"


def timestamp(year: str, month: str, day: str, hour: str, minute: str, second: str) -> str:
    """Parts as one text for `dates`. A blank part is 0, as in Fortran."""
    year, month, day, hour, minute, second = (part.strip() or "0" for part in (year, month, day, hour, minute, second))
    if re.fullmatch(r"\d\d?", year, re.A):
        year = str(with_century(int(year)))
    if second.startswith("."):
        second = f"0{second}"
    return f"{year}-{month}-{day} {hour}:{minute}:{second}"


def degrees_and_minutes(degrees: str, minutes: str, *, negative: bool) -> str:
    if not degrees.strip() and not minutes.strip():
        return ""
    sign = "-" if negative else ""
    return f"{sign}{degrees.strip() or 0}°0{minutes.strip()}"
