"""HypoInverse's summary and archive files, in the layouts from before and after the year 2000."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ensemble.io.formats.fortran import decimal_field, degrees_and_minutes, field, numbered_lines, timestamp
from ensemble.io.raw import Hypocentre, RawTable

SCALES = {"D": "Md", "Z": "Md", "L": "ML", "X": "Mx", "W": "Mw"}
REMARKS = {"Q": "quarry blast", "B": "blast", "N": "nuclear explosion"}

_PATTERN = (
    r"^(?P<year>[12]\d{3}|[ \d]\d)(?P<rest>(?:[ 0][1-9]|1[0-2])[ 0-3]\d[ 0-2][ \d][ 0-6][ \d][ \d]{3}\d"
    r"[ \d]\d[ NS][ \d]{3}\d[ \d]{2}\d[ EW][ \d]{3}\d[ \d-]{4}\d.*)"
)
_SUMMARY = re.compile(_PATTERN)
SIGNATURE = re.compile(_PATTERN.encode(), re.M)
READABLE_SIGNATURE = re.compile(rb"^ +DATE +TIME +SEC +LAT +LON +DEPTH +PREF-MAG", re.M)


class _MagnitudeField(NamedTuple):
    first: int
    last: int
    decimals: int
    label_at: int | None = None
    scale: str = ""


class _SummaryLayout(NamedTuple):
    """What differs between the layouts, by column."""

    magnitudes: tuple[_MagnitudeField, ...]
    """The preferred one first."""
    remark_at: int
    id_at: int


_LAYOUTS = {
    4: _SummaryLayout(
        (
            _MagnitudeField(148, 150, 2, label_at=147),
            _MagnitudeField(124, 126, 2, label_at=123),
            _MagnitudeField(71, 73, 2, scale="D"),
            _MagnitudeField(37, 39, 2, scale="X"),
        ),
        remark_at=81,
        id_at=137,
    ),
    2: _SummaryLayout(
        (
            _MagnitudeField(140, 142, 2, label_at=139),
            _MagnitudeField(68, 69, 1, scale="D"),
            _MagnitudeField(35, 36, 1, scale="X"),
        ),
        remark_at=77,
        id_at=129,
    ),
}
"""By the number of digits in the year."""


def read_hypoinverse(data: bytes, source: str) -> RawTable:
    table = RawTable.from_hypocentres(source, "HypoInverse summary", _events(data))
    return replace(table, notes=["longitudes without a letter are west, as the format says"])


def _events(data: bytes) -> Iterator[tuple[int, Hypocentre]]:
    """An archive's other lines begin with a station, a $ or blanks."""
    for number, line in numbered_lines(data):
        if match := _SUMMARY.match(line):
            yield number, _event(line, match["year"], match["rest"])
        elif re.match(r"\d\d[\d ]{6}", line):
            yield number, Hypocentre(f"({line.strip()})")


def _event(line: str, year: str, rest: str) -> Hypocentre:
    layout = _LAYOUTS[len(year)]
    month, day, hour, minute = (field(rest, first, first + 1) for first in (1, 3, 5, 7))
    is_south = field(rest, 15, 15) == "S"
    is_west = field(rest, 23, 23) != "E"
    magnitude, scale = _magnitude(line, layout)
    return Hypocentre(
        time=timestamp(year, month, day, hour, minute, decimal_field(rest, 9, 12, 2)),
        latitude=degrees_and_minutes(field(rest, 13, 14), decimal_field(rest, 16, 19, 2), negative=is_south),
        longitude=degrees_and_minutes(field(rest, 20, 22), decimal_field(rest, 24, 27, 2), negative=is_west),
        depth=decimal_field(rest, 28, 32, 2),
        magnitude=magnitude,
        magnitude_type=SCALES.get(scale, scale),
        type=REMARKS.get(field(line, layout.remark_at, layout.remark_at), ""),
        id=field(line, layout.id_at, layout.id_at + 9),
    )


def _magnitude(line: str, layout: _SummaryLayout) -> tuple[str, str]:
    """The first that was measured, and the letter of its scale."""
    for each in layout.magnitudes:
        value = decimal_field(line, each.first, each.last, each.decimals)
        if value.strip("0."):
            return value, field(line, each.label_at, each.label_at) if each.label_at else each.scale
    return "", ""


def read_readable(data: bytes, source: str) -> RawTable:
    """The "readable" summary, which has a header and decimal degrees."""
    lines = ((number, line) for number, line in numbered_lines(data) if re.match(r" *\d", line))
    return RawTable.from_hypocentres(source, "HypoInverse summary", ((n, _readable(line)) for n, line in lines))


def _readable(line: str) -> Hypocentre:
    cells = line[:49].split()
    if len(cells) != 6:
        return Hypocentre(f"({line.strip()})")
    date, clock, second, latitude, longitude, depth = cells
    preferred = field(line, 50, 58)
    magnitude = re.sub(r"[A-Za-z]", "", preferred)
    scale = re.sub(r"[^A-Z]", "", preferred)
    return Hypocentre(f"{date} {clock}:{second}", latitude, longitude, depth, magnitude, SCALES.get(scale, scale))
