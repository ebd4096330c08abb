"""SEISAN's Nordic format: S-files, the files that collect them, and compact files of header lines alone."""

import re
from collections.abc import Iterator, Sequence

from ensemble.io.formats.fortran import field, numbered_lines, timestamp
from ensemble.io.raw import Hypocentre, RawTable

_PATTERN = r"^ [ \d]{3}\d [ 01]\d[ 0-3]\d[ F][ \d]{4}[ \d][ \d.]{4}.[LRD][ A-Z*][ \d.-]{15}"
_HEADER = re.compile(_PATTERN)
SIGNATURE = re.compile(_PATTERN.encode(), re.M)

_SCALES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "w": "Mw", "G": "mbLg", "C": "Mc"}
_TYPES = {
    **{"E": "explosion", "P": "probable explosion", "V": "volcanic", "L": "landslide", "X": "landslide"},
    **{"S": "acoustic", "C": "ice quake", "G": "ice quake", "O": "not an earthquake", "I": "induced earthquake"},
    **{"Q": "earthquake", "": "earthquake"},
}
_MAGNITUDE_COLUMNS = (56, 64, 72)


def read_nordic(data: bytes, source: str) -> RawTable:
    """Each event's first header line, with its first magnitude given. ObsPy takes 25 times as long."""
    return RawTable.from_hypocentres(source, "Nordic", _events(list(numbered_lines(data))))


def _line_type(line: str) -> str:
    """Column 80. A header line may leave it blank, as a pick does."""
    if field(line, 80, 80):
        return field(line, 80, 80)
    return "1" if _HEADER.match(line) else "4"


def _events(lines: Sequence[tuple[int, str]]) -> Iterator[tuple[int, Hypocentre]]:
    is_compact = all(_line_type(line) == "1" for _, line in lines if line.strip())
    block: list[str] = []
    start, has_picks = 0, False
    for number, line in lines:
        kind = _line_type(line) if line.strip() else None
        ends_event = kind is None or (kind == "1" and (is_compact or has_picks))
        if ends_event and block:
            yield start, _event(block)
            block, has_picks = [], False
        # A block that starts with picks has lost its header, and is reported as unreadable.
        if kind and (block or kind in "147"):
            start = start if block else number
            block.append(line)
            has_picks |= kind in "47"
    if block:
        yield start, _event(block)


def _event(block: Sequence[str]) -> Hypocentre:
    header = block[0]
    if _line_type(header) != "1":
        return Hypocentre(f"({header.strip()})")
    second, latitude, longitude, depth = (field(header, *span) for span in ((17, 20), (24, 30), (31, 38), (39, 43)))
    # A line of type H repeats the hypocentre with more decimals.
    precise = next((line for line in block if _line_type(line) == "H" and line[:15] == header[:15]), None)
    if precise and field(precise, 24, 32):
        second, latitude, longitude, depth = (
            field(precise, *span) for span in ((17, 22), (24, 32), (34, 43), (45, 52))
        )
    year, month, day, hour, minute = (field(header, *span) for span in ((2, 5), (7, 8), (9, 10), (12, 13), (14, 15)))
    magnitude, scale = _first_magnitude(block)
    kind = field(header, 23, 23)
    return Hypocentre(
        time=timestamp(year, month, day, hour, minute, second),
        latitude=latitude,
        longitude=longitude,
        depth=depth,
        magnitude=magnitude,
        magnitude_type=_SCALES.get(scale, scale),
        type=_TYPES.get(kind, kind),
    )


def _first_magnitude(block: Sequence[str]) -> tuple[str, str]:
    for line in block:
        if _line_type(line) == "1":
            for first in _MAGNITUDE_COLUMNS:
                if value := field(line, first, first + 3):
                    return value, field(line, first + 4, first + 4)
    return "", ""
