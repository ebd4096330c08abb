"""Tables without a header, known by the position of their values: ZMAP, pyCSEP, hypoDD and GrowClust."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ensemble.io.raw import RawTable
from ensemble.io.values import Floats, parse_numbers

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_PART_RANGES = ((0, 2200), (1, 12), (1, 31), (0, 24), (0, 60), (-10, 100))
_HYPOCENTRE = ("latitude", "longitude", "depth")
_ZMAP = ("longitude", "latitude", "year", "month", "day", "magnitude", "depth", "hour", "minute", "second")
_CSEP = ("longitude", "latitude", "magnitude", "time", "depth", "catalog", "id")


def name_by_position(table: RawTable) -> RawTable:
    """Give a table without a header the names of the format that its values fit, if there is one."""
    width = len(table.names)
    if table.names != [str(n + 1) for n in range(width)] or width < 5 or not len(table):
        return table
    recognisers: tuple[Callable[[RawTable], RawTable | None], ...] = (
        _hypodd_locations,
        _hypodd_events,
        _growclust,
        _zmap,
        _csep,
    )
    return next((named for recognise in recognisers if (named := recognise(table)) is not None), table)


def _named(table: RawTable, format: str, names: dict[int, str]) -> RawTable:
    return replace(table, format=format, names=[names.get(at, name) for at, name in enumerate(table.names)])


def _hypodd_locations(table: RawTable) -> RawTable | None:
    """hypoDD.loc and hypoDD.reloc."""
    if len(table.names) < 18 or not (_is_whole(table, 0) and _has_place(table, 1) and _has_time_parts(table, 10)):
        return None
    names = dict(enumerate(("id", *_HYPOCENTRE))) | dict(enumerate((*_PARTS, "magnitude"), 10))
    return _named(table, "hypoDD locations", names)


def _hypodd_events(table: RawTable) -> RawTable | None:
    """event.dat and event.sel, whose time of day is hhmmss and hundredths, without leading zeros."""
    if len(table.names) not in (10, 11) or not (_is_whole(table, 1) and _is_whole(table, 9) and _has_place(table, 2)):
        return None
    dated = pc.match_substring_regex(table.sample(0), r"^[12]\d{3}(0[1-9]|1[0-2])[0-3]\d$")
    if dated.true_count < 0.7 * len(dated) or not _mostly_within(table, 1, 0, 24_000_000):
        return None
    digits = pc.utf8_lpad(table.text(1), 8, "0")
    clock = pc.replace_substring_regex(digits, r"^(\d\d)(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3.\4")
    names = dict(enumerate(("date", "time", *_HYPOCENTRE, "magnitude"))) | {9: "id"}
    return _named(table.with_column(1, clock), "hypoDD events", names)


def _growclust(table: RawTable) -> RawTable | None:
    """The relocated catalog; or the list of events that goes in, which is a hypoDD phase file's headers."""
    width = len(table.names)
    if width < 14 or not _has_time_parts(table, 0):
        return None
    if width >= 20 and _is_whole(table, 6) and _has_place(table, 7):
        return _named(table, "GrowClust catalog", dict(enumerate((*_PARTS, "id", *_HYPOCENTRE, "magnitude"))))
    if width == 14 and _has_place(table, 6) and _mostly_within(table, 9, -6, 10) and _is_whole(table, 13):
        names = dict(enumerate((*_PARTS, *_HYPOCENTRE, "magnitude"))) | {13: "id"}
        return _named(table, "GrowClust event list", names)
    return None


def _zmap(table: RawTable) -> RawTable | None:
    if len(table.names) < 7 or not (_mostly_within(table, 0, -360, 360) and _mostly_within(table, 1, -360, 360)):
        return None
    is_dated = _mostly_within(table, 2, 0, 2200) and _mostly_within(table, 3, 0, 12) and _mostly_within(table, 4, 0, 31)
    if not (is_dated and _is_whole(table, 3) and _is_whole(table, 4)):
        return None
    if _is_whole(table, 0) and not _mostly_within(table, 2, 1000, 2200):
        return None
    return _named(table, "ZMAP", dict(enumerate(_ZMAP)))


def _csep(table: RawTable) -> RawTable | None:
    if len(table.names) != 7 or not (_mostly_within(table, 0, -360, 360) and _mostly_within(table, 1, -360, 360)):
        return None
    if not re.match(r"\d{4}-\d\d-\d\dT", table.sample(3)[0].as_py()):
        return None
    return replace(_named(table, "pyCSEP CSV", dict(enumerate(_CSEP))), in_utc=True)


def _numbers(table: RawTable, position: int) -> Floats:
    return parse_numbers(table.sample(position))[0]


def _mostly_within(table: RawTable, position: int, low: float, high: float) -> bool:
    values = _numbers(table, position)
    return bool(np.mean((values >= low) & (values <= high)) > 0.7)


def _is_whole(table: RawTable, position: int) -> bool:
    values = _numbers(table, position)
    return bool(np.mean(values == np.floor(values)) >= 0.7)


def _has_place(table: RawTable, first: int) -> bool:
    """A latitude and a longitude, both written with decimals."""
    with_points = [pc.match_substring(table.sample(at), ".") for at in (first, first + 1)]
    if any(found.true_count < 0.7 * len(found) for found in with_points):
        return False
    return _mostly_within(table, first, -90, 90) and _mostly_within(table, first + 1, -360, 360)


def _has_time_parts(table: RawTable, first: int) -> bool:
    in_range = all(_mostly_within(table, at, *limits) for at, limits in enumerate(_PART_RANGES, first))
    return in_range and all(_is_whole(table, at) for at in range(first, first + 5))
