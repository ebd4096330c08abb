"""The phase files of hypoDD and ph2dt: a line with # for each event, and its picks below."""

import re

from ensemble.io.formats.fortran import numbered_lines, timestamp
from ensemble.io.raw import Hypocentre, RawTable

SIGNATURE = re.compile(rb"^ *# *\d{2,4}(?: +\d\d?){4}(?: +-?[\d.]+){5,10} *\n *(?:#|\S+ +\S+ +\S+ +[PS])", re.M)
_ID_AT = 13


def read_phases(data: bytes, source: str) -> RawTable:
    headers = ((number, line) for number, line in numbered_lines(data) if re.match(r" *# *\d", line))
    return RawTable.from_hypocentres(source, "hypoDD phase file", ((n, _event(line)) for n, line in headers))


def _event(line: str) -> Hypocentre:
    cells = line.lstrip(" #").split()
    if len(cells) < 10:
        return Hypocentre(line)
    latitude, longitude, depth, magnitude = cells[6:10]
    id = cells[_ID_AT] if len(cells) > _ID_AT else ""
    return Hypocentre(timestamp(*cells[:6]), latitude, longitude, depth, magnitude, id=id)
