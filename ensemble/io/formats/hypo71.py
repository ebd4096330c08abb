"""Summary lines of HYPO71, which HypoInverse and Earthworm also write."""

import re

from ensemble.catalog.messages import warn
from ensemble.io.formats.fortran import degrees_and_minutes, field, records, timestamp
from ensemble.io.formats.hypoinverse import REMARKS, SCALES
from ensemble.io.raw import Hypocentre, RawTable

_PATTERN = (
    r"^ ?(?P<year>\d{4}|[ \d]\d)(?P<month>[ 01]\d)(?P<day>[ 0-3]\d) (?P<hour>[ \d]{2})(?P<minute>[ \d]\d)"
    r"(?P<second>[ \d]{3}\.\d\d)"
    r"(?P<latitude>[ \d]{2}\d)(?P<north>[ NSns-])(?P<latitude_minutes>[ \d]{2}\.\d\d)"
    r"(?P<longitude>[ \d]{3}\d)(?P<east>[ EWew-])(?P<longitude_minutes>[ \d]{2}\.\d\d)"
    r"(?P<depth>[ \d-]{4}\.\d\d)(?P<rest>.*)"
)
SIGNATURE = re.compile(_PATTERN.encode(), re.M)


def read_hypo71(data: bytes, source: str) -> RawTable:
    """A line without a letter for its hemisphere is in the header's, or else north and west."""
    header = re.search(rb"LAT\w* +([NS]) +LON\w* +([EW])\b", data[:4096], re.I)
    north, east = (letter.decode().upper() for letter in header.groups()) if header else ("N", "W")
    marks = {match["east"].decode() for match in SIGNATURE.finditer(data)}
    notes = []
    if "-" in marks and not header:
        warn(
            f"{source}: HYPO71's dashes do not tell the hemisphere, so places are taken as north and west. If they "
            'are not, add a first line such as "LAT S LONG E".'
        )
    elif " " in marks and not header:
        notes.append("longitudes without a letter are west, as the format says")
    events = records(data, _PATTERN, lambda match: _event(match, north, east), damaged=r"(\D*\d){12}")
    return RawTable.from_hypocentres(source, "HYPO71 summary", events, notes=notes)


def _event(match: re.Match[str], north: str, east: str) -> Hypocentre:
    is_south = (match["north"].strip(" -") or north).upper() == "S"
    is_west = (match["east"].strip(" -") or east).upper() == "W"
    rest = match["rest"]
    scale, magnitude = field(rest, 2, 2), field(rest, 3, 7)
    return Hypocentre(
        time=timestamp(*match.group("year", "month", "day", "hour", "minute", "second")),
        latitude=degrees_and_minutes(match["latitude"], match["latitude_minutes"], negative=is_south),
        longitude=degrees_and_minutes(match["longitude"], match["longitude_minutes"], negative=is_west),
        depth=match["depth"],
        magnitude=magnitude if scale or magnitude.strip("0.") else "",  # 0.00 on no scale was not measured.
        magnitude_type=SCALES.get(scale, scale),
        type=REMARKS.get(field(rest, 35, 35), ""),
        id=field(rest, 39, 48),
    )
