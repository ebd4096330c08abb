"""Formats without a header, known by the position of their values: NDK, JMA, ZMAP and pyCSEP's."""

import math
import re
from dataclasses import replace

import numpy as np

from ensemble.catalog.table import Table
from ensemble.catalog.values import read_numbers

NDK = re.compile(rb"^CENTROID: ", re.M)
JMA = re.compile(rb"^[A-Z][12]\d{3}[01 ]\d[0-3 ]\d[\d ]{12}[-\d ]{23}", re.M)
_ZMAP = ("longitude", "latitude", "year", "month", "day", "magnitude", "depth", "hour", "minute", "second")
_CSEP = ("longitude", "latitude", "magnitude", "time", "depth", "catalog", "id")
_HYPOCENTRE = re.compile(r"(\d{4}/\d\d/\d\d +\d[\d:.]+) *(-?[\d.]+) *(-?[\d.]+) *(-?\d+\.\d)")


def read_ndk(data: bytes, source: str) -> Table:
    """Global CMT: the reference hypocentre, with Mw from the scalar moment."""
    lines = [(number, line) for number, line in enumerate(data.decode().split("\n"), 1) if line.strip()]
    rows, numbers = [], []
    for index, (number, line) in enumerate(lines):
        if match := _HYPOCENTRE.search(line[:60]):
            rest = [text for _, text in lines[index + 1 : index + 5]] + [""] * 4
            try:
                moment = math.log10(float(rest[3].split()[10])) + int(rest[2].split()[0])  # dyne cm
                magnitude = f"{(moment - 16.1) / 1.5:.2f}"
            except (ValueError, IndexError):
                magnitude = "no scalar moment"
            rows.append((*match.groups(), magnitude, rest[0][:16]))
            numbers.append(number)
        elif line.startswith("CENTROID:") and (not numbers or index < 2 or numbers[-1] != lines[index - 2][0]):
            number, line = lines[max(index - 2, 0)]
            rows.append((line, "", "", "", "", ""))
            numbers.append(number)
    names = ("time", "latitude", "longitude", "depth", "Mw", "id")
    return Table.from_rows(source, "Global CMT NDK", names, rows, numbers, counted_in="event at line")


def read_jma(data: bytes, source: str) -> Table:
    """The 96-column hypocentre records of the Japan Meteorological Agency, whose times are JST."""
    rows, numbers = [], []
    for number, line in enumerate(data.decode().split("\n"), 1):
        if line.strip():
            line = line.ljust(96)
            stamp = line[1:17].replace(" ", "0")
            time = "{}-{}-{}T{}:{}:{}.{}+09:00".format(stamp[:4], *(stamp[i : i + 2] for i in range(4, 16, 2)))
            latitude, longitude = _degrees(line[21:24], line[24:28]), _degrees(line[32:36], line[36:40])
            kind = {"3": "artificial", "4": "eruption or other event"}.get(line[60], "earthquake")
            rows.append((time, latitude, longitude, _hundredths(line[44:49]), _jma_magnitude(line[52:54]), kind))
            numbers.append(number)
    names = ("time", "latitude", "longitude", "depth", "magnitude", "type")
    return Table.from_rows(source, "JMA hypocentre records", names, rows, numbers)


def _hundredths(field: str) -> str:
    """A number whose last two columns are decimals, blank if it was fixed to a whole one."""
    return f"{field[:-2].replace(' ', '')}.{field[-2:].replace(' ', '0')}" if field.strip() else ""


def _degrees(degrees: str, minutes: str) -> str:
    sign = "-" if "-" in degrees + minutes else ""
    whole = degrees.replace("-", "").strip()
    return f"{sign}{whole}°{'0' + _hundredths(minutes.replace('-', ' '))}" if whole else ""


def _jma_magnitude(field: str) -> str:
    """Tenths. Below zero, "-3" is -0.3, "A3" is -1.3, "B3" is -2.3."""
    units = {"-": "-0", "A": "-1", "B": "-2", "C": "-3", " ": "0"}.get(field[0], field[0])
    return f"{units}.{field[1]}" if field.strip() else ""


def name_by_position(table: Table) -> Table:
    """Give a table without a header the names of ZMAP or pyCSEP, if its values fit them."""
    width = len(table.names)
    if table.names != [str(n + 1) for n in range(width)] or width < 5 or not len(table):
        return table

    def mostly_within(position: int, low: float, high: float) -> bool:
        values = read_numbers(table, position)[0]
        return bool(np.mean((values >= low) & (values <= high)) > 0.7)

    def has_fractions(position: int) -> bool:
        values = read_numbers(table, position)[0]
        return bool(np.mean(values > np.floor(values)) > 0.3)

    if not (mostly_within(0, -360, 360) and mostly_within(1, -360, 360)):
        return table
    if width >= 7 and mostly_within(2, 0, 2200) and mostly_within(3, 0, 12) and mostly_within(4, 0, 31):
        whole = not has_fractions(3) and not has_fractions(4)
        if whole and (has_fractions(0) or mostly_within(2, 1000, 2200)):
            return replace(table, format="ZMAP", names=[*_ZMAP[:width], *table.names[10:]])
    if width == 7 and re.match(r"'\d{4}-\d\d-\d\dT", table.cell(3, 0)):
        return replace(table, format="pyCSEP CSV", names=list(_CSEP))
    return table
