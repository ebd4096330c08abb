"""Tables without a header, known by the position of their values: ZMAP, pyCSEP, hypoDD and GrowClust."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ensemble.io.guessed_columns import guess_columns
from ensemble.io.raw import RawTable
from ensemble.io.values import parse_numbers

_PARTS, _HYPOCENTRE = "year month day hour minute second", "latitude longitude depth"
_LAYOUTS = {
    "hypoDD locations": (18, np.inf, f"id {_HYPOCENTRE} - - - - - - {_PARTS} magnitude"),
    "hypoDD events": (10, 11, f"date time {_HYPOCENTRE} magnitude - - - id"),
    "GrowClust catalog": (20, np.inf, f"{_PARTS} id {_HYPOCENTRE} magnitude"),
    "GrowClust event list": (14, 14, f"{_PARTS} {_HYPOCENTRE} magnitude - - - id"),
    "ZMAP": (7, np.inf, "longitude latitude year month day magnitude depth hour minute second"),
    "pyCSEP CSV": (7, 7, "longitude latitude magnitude timestamp depth catalog id"),
}
"""The least and the most columns of each, and their names."""
_RANGES = {"latitude": (-360, 360), "longitude": (-360, 360), "year": (0, 2200), "month": (0, 12), "day": (0, 31)}
_WHOLE, _DECIMAL = r"^-?\d+(\.0*)?$", r"^-?\d{0,3}\.\d*$"
_SHAPES = dict.fromkeys(("id", "year", "month", "day", "hour", "minute", "time"), _WHOLE) | {
    "latitude": _DECIMAL,
    "longitude": _DECIMAL,
    "date": r"^[12]\d{3}(0[1-9]|1[0-2])[0-3]\d$",
}
"""Of the cells that hypoDD and GrowClust write."""


def name_by_position(table: RawTable) -> RawTable:
    """Give a table without a header the names of the format that its values fit, or the only names that they allow."""
    width = len(table.names)
    if table.names != [str(n + 1) for n in range(width)] or not len(table):
        return table
    for format, (least, most, spaced) in _LAYOUTS.items():
        names = spaced.split()[:width]
        if least <= width <= most and _fits(table, format, names):
            names = [names[at] if names[at : at + 1] not in ([], ["-"]) else table.names[at] for at in range(width)]
            if format == "hypoDD events":  # hhmmss and hundredths, without leading zeros
                digits = pc.utf8_lpad(table.text(1), 8, "0")
                table = table.with_column(1, pc.replace_substring_regex(digits, r"^(..)(..)(..)(..)$", r"\1:\2:\3.\4"))
            return replace(table, format=format, names=names, in_utc=format == "pyCSEP CSV")
    if width > len(_PARTS.split()) + 4 or not (guess := guess_columns(table)).is_certain:
        return table
    names = sorted(guess.positions, key=guess.positions.__getitem__)
    return replace(table, names=names, notes=[f"no header; the values allow only the order {', '.join(names)}"])


def _fits(table: RawTable, format: str, names: list[str]) -> bool:
    """Whether most values of each column do."""
    cells = {name: table.sample(position) for position, name in enumerate(names)}
    numbers = {name: parse_numbers(cells[name])[0] for name in cells.keys() & _RANGES}
    tests = [(values >= _RANGES[name][0]) & (values <= _RANGES[name][1]) for name, values in numbers.items()]
    if format == "ZMAP":
        is_whole = {name: values == np.floor(values) for name, values in numbers.items()}
        tests += [is_whole["month"], is_whole["day"], ~is_whole["longitude"] | (numbers["year"] >= 1000)]
    else:
        shapes = {"timestamp": r"^\d{4}-\d\d-\d\dT"} if format == "pyCSEP CSV" else _SHAPES
        tests += [np.array(pc.match_substring_regex(cells[name], shapes[name])) for name in cells.keys() & shapes]
    return all(np.mean(passed) >= 0.7 for passed in tests)
