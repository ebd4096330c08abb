"""The NDK format of the Global CMT project: five lines an event."""

import math
import re
from collections.abc import Iterator, Sequence

from ensemble.io.formats.fortran import numbered_lines
from ensemble.io.raw import Hypocentre, RawTable

SIGNATURE = re.compile(rb"^CENTROID: ", re.M)
_HYPOCENTRE = re.compile(r"(\d{4}/\d\d/\d\d +\d[\d:.]+) *(-?[\d.]+) *(-?[\d.]+) *(-?\d+\.\d)")


def read_ndk(data: bytes, source: str) -> RawTable:
    """The reference hypocentre, with Mw from the scalar moment. ObsPy takes ten times as long."""
    lines = [(number, line) for number, line in numbered_lines(data) if line.strip()]
    return RawTable.from_hypocentres(source, "Global CMT NDK", _events(lines), in_utc=True)


def _events(lines: Sequence[tuple[int, str]]) -> Iterator[tuple[int, Hypocentre]]:
    started = None
    for index, (number, line) in enumerate(lines):
        if match := _HYPOCENTRE.search(line[:60]):
            following = [text for _, text in lines[index + 1 : index + 5]]
            name, _, tensor, axes = following + [""] * (4 - len(following))
            time, latitude, longitude, depth = match.groups()
            yield number, Hypocentre(time, latitude, longitude, depth, _moment_magnitude(tensor, axes), id=name[:16])
            started = index
        elif line.startswith("CENTROID:") and started != index - 2:
            number, damaged = lines[max(index - 2, 0)]
            yield number, Hypocentre(damaged)


def _moment_magnitude(tensor: str, axes: str) -> str:
    try:
        log_moment = math.log10(float(axes.split()[10])) + int(tensor.split()[0])  # dyne cm
    except (ValueError, IndexError, OverflowError):
        return "no scalar moment"
    return f"{(log_moment - 16.1) / 1.5:.2f}"
