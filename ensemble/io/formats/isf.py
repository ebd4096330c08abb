"""Bulletins in the IASPEI Seismic Format and IMS1.0, as the ISC serves them. ObsPy refuses those without a title."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ensemble.io import scales
from ensemble.io.formats import fortran
from ensemble.io.raw import Hypocentre, RawTable

_ORIGIN_HEADER = r"^ +Date +Time +Err +RMS +Latitude +Longitude"
_ORIGIN = re.compile(r"\d{4}/\d\d/\d\d \d\d:")
_MAGNITUDE = re.compile(r"[A-Za-z ].{4}[ <>][ \d-]\d\.\d")
SIGNATURE = re.compile(rf"{_ORIGIN_HEADER}|^DATA_TYPE (BULLETIN|EVENT) (IMS1|ISF)".encode(), re.M)
_TYPES = {"e": "earthquake", "i": "induced earthquake"}


@dataclass
class _BulletinEvent:
    line: int
    id: str
    origins: list[str] = field(default_factory=list)
    prime: str | None = None
    magnitudes: list[str] = field(default_factory=list)


def read_isf(data: bytes, source: str) -> RawTable:
    """The prime origin, or else the last; and of the magnitudes, one on the most preferred scale."""
    events = [(event.line, _hypocentre(event)) for event in _events(data)]
    notes = [f"each event's magnitude is the first given of {', '.join(scales.PREFERENCE)}"]
    return RawTable.from_hypocentres(source, "ISF bulletin", events, in_utc=True, notes=notes)


def _events(data: bytes) -> Iterator[_BulletinEvent]:
    event: _BulletinEvent | None = None
    block: list[str] | None = None
    for number, marked_up in fortran.numbered_lines(data):
        line = re.sub(r"</?[A-Za-z][^<>]*>", "", marked_up)
        title = re.match(r"(?:Event|EVENT) +(\w*\d\w*)", line)
        has_header = re.match(_ORIGIN_HEADER, line)
        # Some users strip a bulletin of its titles and headers.
        has_origins = has_header or (_ORIGIN.match(line) and not (event and block is event.origins))
        if title or (has_origins and (event is None or event.origins)):
            if event:
                yield event
            event, block = _BulletinEvent(number, title[1] if title else ""), None
        if event is None or title:
            continue
        if has_origins:
            block = event.origins
            if not has_header:
                block.append(line)
        elif block is event.origins and _MAGNITUDE.match(line):
            block = event.magnitudes
            block.append(line)
        elif re.match(r"Magnitude +Err", line):
            block = event.magnitudes
        elif not line.strip() or re.match(r"Sta +Dist|Year +Volume|Effects|STOP", line):
            block = None
        elif line.lstrip().startswith("("):
            if "#PRIME" in line and event.origins:
                event.prime = event.origins[-1]
        elif block is not None:
            block.append(line)
    if event:
        yield event


def _hypocentre(event: _BulletinEvent) -> Hypocentre:
    if not event.origins:
        return Hypocentre("", id=event.id)
    origin = event.prime or event.origins[-1]
    origin_id = origin[128:].split()[:1]

    def rank(line: str) -> tuple[int, bool]:
        """Within a scale, the magnitude that belongs to the origin is best."""
        return scales.preference(fortran.field(line, 1, 5)), line[30:].split()[:1] != origin_id

    # A < or > makes a magnitude only a bound.
    measured = [line for line in event.magnitudes if not fortran.field(line, 6, 6)]
    magnitude = min(measured, key=rank, default="")
    code = fortran.field(origin, 116, 117)
    return Hypocentre(
        time=fortran.field(origin, 1, 22),
        latitude=fortran.field(origin, 37, 44),
        longitude=fortran.field(origin, 46, 54),
        depth=fortran.field(origin, 72, 76),
        magnitude=fortran.field(magnitude, 7, 10),
        magnitude_type=fortran.field(magnitude, 1, 5),
        type=_TYPES.get(code[1:], code),
        id=event.id,
    )
