"""The 96-column hypocentre records of the Japan Meteorological Agency, whose times are JST."""

import re

from ensemble.io.formats.fortran import numbered_lines
from ensemble.io.raw import Hypocentre, RawTable

SIGNATURE = re.compile(rb"^[A-Z][12]\d{3}[01 ]\d[0-3 ]\d[\d ]{12}[-\d ]{23}", re.M)
_TYPES = {"3": "artificial", "4": "eruption or other event"}
_SCALES = {"J": "Mj", "D": "Mj", "d": "Mj", "V": "Mj", "v": "Mj", "W": "Mw", "B": "mb", "S": "Ms"}
_WHOLE_MAGNITUDES = {"-": "-0", "A": "-1", "B": "-2", "C": "-3", " ": "0"}


def read_jma(data: bytes, source: str) -> RawTable:
    rows = ((number, _event(line.ljust(96))) for number, line in numbered_lines(data) if line.strip())
    return RawTable.from_rows(source, "JMA hypocentre records", Hypocentre._fields, rows)


def _event(line: str) -> Hypocentre:
    stamp = line[1:17].replace(" ", "0")
    month, day, hour, minute, second, hundredths = (stamp[at : at + 2] for at in range(4, 16, 2))
    return Hypocentre(
        time=f"{stamp[:4]}-{month}-{day}T{hour}:{minute}:{second}.{hundredths}+09:00",
        latitude=_degrees(line[21:24], line[24:28]),
        longitude=_degrees(line[32:36], line[36:40]),
        depth=_hundredths(line[44:49]),
        magnitude=_magnitude(line[52:54]),
        magnitude_type=_SCALES.get(line[54], ""),
        type=_TYPES.get(line[60], "earthquake"),
    )


def _hundredths(field: str) -> str:
    """A number whose last two columns are decimals, blank if it was fixed to a whole one."""
    return f"{field[:-2].replace(' ', '')}.{field[-2:].replace(' ', '0')}" if field.strip() else ""


def _degrees(degrees: str, minutes: str) -> str:
    sign = "-" if "-" in degrees + minutes else ""
    whole = degrees.replace("-", "").strip()
    return f"{sign}{whole}°0{_hundredths(minutes.replace('-', ' '))}" if whole else ""


def _magnitude(field: str) -> str:
    """Tenths. Below zero, "-3" is -0.3, "A3" is -1.3, "B3" is -2.3."""
    whole, tenths = field[0], field[1]
    return f"{_WHOLE_MAGNITUDES.get(whole, whole)}.{tenths}" if field.strip() else ""
