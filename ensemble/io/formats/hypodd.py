"""The phase files of hypoDD and ph2dt: a line with # for each event, and its picks below."""

import re

from ensemble.io.formats.fortran import records, timestamp
from ensemble.io.raw import Hypocentre, RawTable

SIGNATURE = re.compile(rb"^ *# *\d{2,4}(?: +\d\d?){4}(?: +-?[\d.]+){5,10} *\n *(?:#|\S+ +\S+ +\S+ +[PS])", re.M)
_HEADER = r" *# *(\d\S*(?:\s+\S+){9,})"


def read_phases(data: bytes, source: str) -> RawTable:
    """ObsPy takes four times as long."""
    return RawTable.from_hypocentres(source, "hypoDD phase file", records(data, _HEADER, _event, r" *# *\d"))


def _event(match: re.Match[str]) -> Hypocentre:
    cells = match[1].split()
    latitude, longitude, depth, magnitude = cells[6:10]
    return Hypocentre(timestamp(*cells[:6]), latitude, longitude, depth, magnitude, id="".join(cells[13:14]))
