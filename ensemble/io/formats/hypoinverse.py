"""HypoInverse's summary and archive files, in the layouts from before and after the year 2000."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ensemble.io.formats.fortran import decimal_field, degrees_and_minutes, field, records, timestamp
from ensemble.io.raw import Hypocentre, RawTable

SCALES = {"D": "Md", "Z": "Md", "L": "ML", "X": "Mx", "W": "Mw"}
REMARKS = {"Q": "quarry blast", "B": "blast", "N": "nuclear explosion"}

_PATTERN = (
    r"^(?P<year>[12]\d{3}|[ \d]\d)(?P<rest>(?:[ 0][1-9]|1[0-2])[ 0-3]\d[ 0-2][ \d][ 0-6][ \d][ \d]{3}\d"
    r"[ \d]\d[ NS][ \d]{3}\d[ \d]{2}\d[ EW][ \d]{3}\d[ \d-]{4}\d.*)"
)
SIGNATURE = re.compile(_PATTERN.encode(), re.M)
READABLE_SIGNATURE = re.compile(rb"^ +DATE +TIME +SEC +LAT +LON +DEPTH +PREF-MAG.*", re.M)
_READABLE = r" *(\d\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(-?[\d.]+)"


class _SummaryLayout(NamedTuple):
    """What differs between the layouts, by column."""

    labelled: tuple[int, ...]
    """The letters of the scales of the preferred and the external magnitude. Their hundredths follow."""
    own: Mapping[str, tuple[int, int, int]]
    """The first and last column and the decimals of the magnitudes from duration and from amplitude."""
    remark_at: int
    id_at: int


_SINCE_2000 = _SummaryLayout((147, 123), {"D": (71, 73, 2), "X": (37, 39, 2)}, remark_at=81, id_at=137)
_BEFORE_2000 = _SummaryLayout((139,), {"D": (68, 69, 1), "X": (35, 36, 1)}, remark_at=77, id_at=129)


def read_hypoinverse(data: bytes, source: str) -> RawTable:
    """An archive's other lines begin with a station, a $ or blanks."""
    events = records(data, _PATTERN, _event, damaged=r"\d\d[\d ]{6}")
    notes = ["longitudes without a letter are west, as the format says"]
    return RawTable.from_hypocentres(source, "HypoInverse summary", events, notes=notes)


def _event(match: re.Match[str]) -> Hypocentre:
    line, year, rest = match.group(0, "year", "rest")
    layout = _SINCE_2000 if len(year) == 4 else _BEFORE_2000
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
    given = [(decimal_field(line, at + 1, at + 3, 2), field(line, at, at)) for at in layout.labelled]
    given += [(decimal_field(line, *columns), scale) for scale, columns in layout.own.items()]
    return next(((value, scale) for value, scale in given if value.strip("0.")), ("", ""))


def read_readable(data: bytes, source: str) -> RawTable:
    """The "readable" summary, which has a header and decimal degrees. Each magnitude stands under its name."""
    header = READABLE_SIGNATURE.search(data)
    assert header is not None
    starts = [at for name in (b"PREF-", b"EXT-", b"DUR-", b"AMP-") if (at := header[0].find(name)) >= 0]
    events = records(data, _READABLE, lambda match: _readable(match, starts), r" *\d")
    return RawTable.from_hypocentres(source, "HypoInverse summary", events)


def _readable(match: re.Match[str], starts: Sequence[int]) -> Hypocentre:
    date, clock, second, latitude, longitude, depth = match.groups()
    cells = (match.string[start : start + 9] for start in starts)
    measured = next((cell for cell in cells if cell.strip(" 0.")), "")
    magnitude, scale = re.sub(r"[A-Za-z]", "", measured), re.sub(r"[^A-Za-z]", "", measured)
    return Hypocentre(f"{date} {clock}:{second}", latitude, longitude, depth, magnitude, SCALES.get(scale, scale))
