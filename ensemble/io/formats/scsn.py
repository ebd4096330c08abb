"""The Southern California Seismic Network's older format, with places in degrees and minutes."""

import re

from ensemble.io.formats.fortran import degrees_and_minutes, records, timestamp
from ensemble.io.raw import Hypocentre, RawTable

_PATTERN = (
    r"^ ?(?P<year>\d{4}) +(?P<month>\d\d?) +(?P<day>\d\d?) +(?P<hour>\d\d?) +(?P<minute>\d\d?) +(?P<second>\d\d?\.\d+)"
    r" +(?P<south>-?)(?P<latitude>\d\d?) +(?P<latitude_minutes>\d\d?\.\d+)"
    r"(?: *(?P<west>-) ?| +)(?P<longitude>\d{1,3}) +(?P<longitude_minutes>\d\d?\.\d+)"
    r" +[A-DZ] *(?P<magnitude>-?\d?\.\d+) +(?P<depth>-?\d+\.\d+)(?P<rest>.*)"
)
SIGNATURE = re.compile(_PATTERN.encode(), re.M)


def read_scsn(data: bytes, source: str) -> RawTable:
    return RawTable.from_hypocentres(source, "SCSN", records(data, _PATTERN, _event, r" *\d"), in_utc=True)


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
