"""The Southern California Seismic Network's older format, with places in degrees and minutes."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ensemble.io.formats.fortran import degrees_and_minutes, numbered_lines, timestamp
from ensemble.io.raw import Hypocentre, RawTable

_PATTERN = (
    r"^ ?(?P<year>\d{4}) +(?P<month>\d\d?) +(?P<day>\d\d?) +(?P<hour>\d\d?) +(?P<minute>\d\d?) +(?P<second>\d\d?\.\d+)"
    r" +(?P<south>-?)(?P<latitude>\d\d?) +(?P<latitude_minutes>\d\d?\.\d+)"
    r"(?: *(?P<west>-) ?| +)(?P<longitude>\d{1,3}) +(?P<longitude_minutes>\d\d?\.\d+)"
    r" +[A-DZ] *(?P<magnitude>-?\d?\.\d+) +(?P<depth>-?\d+\.\d+)(?P<rest>.*)"
)
_RECORD = re.compile(_PATTERN)
SIGNATURE = re.compile(_PATTERN.encode(), re.M)


def read_scsn(data: bytes, source: str) -> RawTable:
    return replace(RawTable.from_hypocentres(source, "SCSN", _events(data)), in_utc=True)


def _events(data: bytes) -> Iterator[tuple[int, Hypocentre]]:
    for number, line in numbered_lines(data):
        if match := _RECORD.match(line):
            yield number, _event(match)
        elif re.match(r" *\d", line):
            yield number, Hypocentre(f"({line.strip()})")


def _event(match: re.Match[str]) -> Hypocentre:
    rest = match["rest"].split()  # The number of phases, the residual and the id.
    return Hypocentre(
        time=timestamp(*match.group("year", "month", "day", "hour", "minute", "second")),
        latitude=degrees_and_minutes(match["latitude"], match["latitude_minutes"], negative=bool(match["south"])),
        longitude=degrees_and_minutes(match["longitude"], match["longitude_minutes"], negative=bool(match["west"])),
        depth=match["depth"],
        magnitude=match["magnitude"],
        id=rest[-1] if len(rest) >= 3 else "",
    )
