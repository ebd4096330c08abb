"""Dates and times of day, from text and from parts, as UTC microseconds.

dateutil and pandas will not do: they change the order of day and month from row to row, put "13-Jan-69" in 2069, turn
the sign of "GMT+0800", and refuse a second 60.
"""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.errors import SettingError
from ensemble.io.raw import Column, Rows, trimmed
from ensemble.io.values import Floats, Mask, blocks, cast_text, to_mask
from ensemble.io.zone_names import ABBREVIATION_HOURS

Times = NDArray[np.datetime64]
NAT = np.datetime64("NaT", "us")
_Year = TypeVar("_Year", int, Floats)

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ZONE = (
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|h(?:rs?|s)\.?|uhr)?"
    rf"\s*\(?(?P<zone>z|utc?|gmt|{'|'.join(ABBREVIATION_HOURS)})?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?\)?$"
)
_CLOCK = r"(?P<hour>\d\d?)[:h.\s]\s*(?P<minute>\d\d?)(?:[:m.\s]\s*(?P<second>\d\d?(?:[.,]\d*)?)s?)?"
_DATE = r"^(?P<a>-?\d{1,4})[-/.\s]\s*(?P<b>\d\d?)[-/.\s]\s*(?P<c>\d{1,4})\.?"
_DATE_TIME = rf"{_DATE}(?:[t\s_,\-]+{_CLOCK})?{_ZONE}"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)(?:[t_\s]?(\d\d):?(\d\d):?(\d\d(?:\.\d*)?)?)?(z?|[-+]\d\d:?\d\d)$"
_WITH_UNITS = re.compile(
    r"(?<![\d:.])(\d\d?) *(?:h|hrs?|hours?|heures?|uhr|ч)(?![^\W\d])\.?"
    r"(?: *(\d\d?) *(?:min[a-z]*|mn|m|мин|['′])?\.?(?: *(\d\d?(?:[.,]\d+)?) *(?:se[ckg][a-z]*|s|с|\"|''|″)?\.?)?)?"
)
_ISO_TYPES = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in ("UTC", None)]


_NONE = np.array(False)


class TimeColumn(NamedTuple):
    """Dates, or times of day, as a table writes them."""

    values: np.ndarray
    """Of times of day, the time since midnight. NaT where unreadable."""
    positions: Sequence[int] = ()
    form: str = ""
    zoned: Mask = _NONE
    """Which named their own zone, and so are UTC already."""
    carried: Mask = _NONE
    """Which had an hour 24, a minute 60 or a second from 60 on."""
    undated: Mask = _NONE
    """Which lacked their month or their day."""


def microseconds(seconds: Floats) -> NDArray[np.timedelta64]:
    """Seconds as a duration; NaT for NaN and for what would overflow."""
    usable = np.abs(seconds) < 1e12
    whole, fraction = np.divmod(np.where(usable, seconds, 0), 1)
    count = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return np.where(usable, count.astype("timedelta64[us]"), np.timedelta64("NaT", "us"))


def from_date_parts(year: Floats, month: Floats, day: Floats) -> Times:
    """Midnight of each date; NaT where there is no such day. A leap day of the Julian calendar alone is 1 March."""
    valid = (np.abs(year) <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year == np.floor(year)) & (month == np.floor(month)) & (day == np.floor(day))
    y, m, d = (np.where(valid, part, 1).astype(np.int64) for part in (year, month, day))
    months = ((y - 1970) * 12 + m - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (d - 1)
    is_julian_leap_day = (m == 2) & (d == 29) & (y % 100 == 0) & (y <= 1900)
    valid &= (days.astype("datetime64[M]") == months) | is_julian_leap_day
    return np.where(valid, days.astype("datetime64[us]"), NAT)


def clock_from_parts(hour: Floats, minute: Floats, second: Floats) -> TimeColumn:
    """Hour 24, minute 60 and seconds from 60, which rounding leaves in catalogs, carry over."""
    hour, minute, second = (np.where(np.isnan(part), 0, part) for part in (hour, minute, second))
    # Relocation can shift a time to just before its minute. A whole negative second is a mark for "unknown".
    is_shifted = (second > -10) & (second < 0) & (second != np.floor(second))
    valid = (hour >= 0) & (hour <= 24) & (minute >= 0) & (minute <= 60) & ((second >= 0) | is_shifted) & (second < 100)
    seconds = np.where(valid, hour, np.nan) * 3600 + np.where(valid, minute, 0) * 60 + np.where(valid, second, 0)
    carried = valid & ((hour == 24) | (minute == 60) | (second >= 60) | is_shifted)
    return TimeColumn(microseconds(seconds), carried=carried)


def from_decimal_years(years: Floats) -> Times:
    whole, one = np.floor(years), np.ones(len(years))
    start, end = from_date_parts(whole, one, one), from_date_parts(whole + 1, one, one)
    with np.errstate(invalid="ignore"):
        return start + microseconds((years - whole) * ((end - start) / np.timedelta64(1, "s")))


def with_century(year: _Year) -> _Year:
    """Two-digit years as the latest such year that is not in the future."""
    now = datetime.now(UTC).year
    return now - (now - year) % 100


def parse_clock(text: pa.StringArray) -> TimeColumn:
    stamps = pc.binary_join_element_wise("1970-01-01T", text, "")
    if pc.all(pc.match_substring(text, ":")).as_py() and (iso := cast_text(stamps, pa.timestamp("us"))) is not None:
        return TimeColumn(iso - np.datetime64(0, "us"))
    return _clock_of(_fields(text, f"^t?{_CLOCK}{_ZONE}"))


def parse_dates(text: Column, order: str | None, place: Callable[[int], str]) -> TimeColumn:
    """Dates with or without a time of day. `place` names a row in a message."""
    times = np.full(len(text), NAT)
    zoned, carried = np.zeros((2, len(text)), bool)
    for rows, block in blocks(text):
        if not re.match(r"\d{4}-.*\S$", block[0].as_py() or ""):
            block = pc.replace_substring(trimmed(block), "/", "-")
        for kind in _ISO_TYPES:
            if (found := cast_text(block, kind)) is not None:
                times[rows], zoned[rows] = found, kind.tz is not None
                break
    if len(odd := np.flatnonzero(np.isnat(times))):
        parsed = _parse_any_dates(trimmed(text.take(odd)), order, lambda row: place(odd[row]))
        times[odd], zoned[odd], carried[odd] = parsed.values, parsed.zoned, parsed.carried
    return TimeColumn(times, zoned=zoned, carried=carried)


def _parse_any_dates(text: pa.StringArray, order: str | None, place: Callable[[int], str]) -> TimeColumn:
    fields = _fields(text, _DATE_TIME)
    # The three numbers of a date, in the order in which they are written.
    a, b, c = (_number(fields, name) for name in "abc")
    year_first = to_mask(pc.greater(pc.utf8_length(_field(fields, "a")), 2))
    year_last = to_mask(pc.greater(pc.utf8_length(_field(fields, "c")), 2))
    dates = from_date_parts(np.where(year_first, a, np.nan), b, c)
    open_rows = np.flatnonzero(~year_first & ~np.isnan(a))
    if len(open_rows):
        a, b, c, year_last = a[open_rows], b[open_rows], c[open_rows], year_last[open_rows]
        year = np.where(year_last, c, with_century(c))
        readings = {
            "dmy": from_date_parts(year, b, a),
            "mdy": from_date_parts(year, a, b),
            "ymd": from_date_parts(np.where(year_last, np.nan, with_century(a)), b, c),
        }
        dates[open_rows] = readings[order] if order else _only_reading(readings, open_rows, text, place)
    clock = _clock_of(fields)
    return clock._replace(values=dates + clock.values)


def _only_reading(readings: dict[str, Times], rows: Rows, text: pa.StringArray, place: Callable[[int], str]) -> Times:
    """The order under which every date exists that exists under any."""
    exists = {order: ~np.isnat(dates) for order, dates in readings.items()}
    possible = np.any(list(exists.values()), axis=0)
    fitting = [order for order in readings if np.array_equal(exists[order], possible)]
    if not fitting:
        best = max(exists, key=lambda order: int(exists[order].sum()))
        row = rows[np.argmax(possible & ~exists[best])]
        raise SettingError(
            f"{place(row)}: {text[row].as_py()[:40]!r} has day and month in another order than other rows. "
            'Write all dates alike, or set date_order ("dmy", "mdy" or "ymd") to skip those that differ.',
            "date_order",
        )
    first = readings[fitting[0]]
    differs = np.any([possible & (readings[order] != first) for order in fitting], axis=0)
    if differs.any():
        choices = " or ".join(f'"{order}"' for order in fitting)
        row = rows[np.argmax(differs)]
        raise SettingError(
            f"{place(row)}: the date {text[row].as_py()[:40]!r} is ambiguous: no row tells day from "
            f"month. Set date_order to {choices}.",
            "date_order",
        )
    return first


def _fields(text: pa.StringArray, pattern: str) -> pa.StructArray:
    text = pc.utf8_lower(text)
    fields = pc.extract_regex(text, pattern)
    unmatched = fields.is_null()
    cells = text.filter(unmatched).to_pylist()
    respelled = list(map(_respell, cells))
    if respelled == cells:
        return fields
    return pc.extract_regex(pc.replace_with_mask(text, unmatched, pa.array(respelled, pa.string())), pattern)


def _respell(cell: str) -> str:
    """Month names, units, compact dates and East Asian dates in the plain numeric spelling."""
    cell = _WITH_UNITS.sub(lambda match: ":".join(match.groups("0")), cell[:80])
    if match := re.match(_COMPACT, cell):
        year, month, day, hour, minute, second, zone = match.groups("0")
        return f"{year}-{month}-{day} {hour}:{minute}:{second}{zone}"
    cell = re.sub(r"([-+]\d\d:?\d\d) *\(.*", r"\1", cell)  # The zone's name after its offset.
    cell = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s*", "", cell)
    name = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?"
    day, gap = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"[-/\s,]*"
    for pattern in (
        rf"(?P<year>\d{{4}}){gap}{name}{gap}{day}",
        rf"{day}{gap}{name}{gap}(?P<year>\d{{4}}|\d\d)",
        rf"{name}{gap}{day}[-/\s,]+(?P<year>\d{{4}}|\d\d)",
    ):
        if match := re.match(pattern + r"(?![\d:])", cell):
            year = match["year"] if len(match["year"]) == 4 else str(with_century(int(match["year"])))
            rest = cell[match.end() :].replace(" at ", " ")
            return f"{year}-{MONTHS.index(match['month']) + 1}-{match['day']}{rest}"
    if re.fullmatch(r"\d{4}(-\d\d)?", cell):  # Historical events known to the year or month.
        return f"{cell}-01-01"[:10]
    cell = re.sub(r"(:\d\d):(\d{3})$", r"\1.\2", cell) if cell.count(":") == 3 else cell
    return cell.translate(str.maketrans("年月日時时分秒년월일시분초", "-- ::: -- :: ")).strip(" :")


def _field(fields: pa.StructArray, name: str) -> pa.StringArray:
    return pc.struct_field(fields, name).fill_null("")


def _number(fields: pa.StructArray, name: str) -> Floats:
    text = pc.replace_substring(pc.struct_field(fields, name), ",", ".")
    return np.array(pc.cast(pc.if_else(pc.equal(text, ""), None, text), pa.float64()))


def _clock_of(fields: pa.StructArray) -> TimeColumn:
    hour, half, zone = _number(fields, "hour"), _field(fields, "half"), _field(fields, "zone")
    twelve = to_mask(pc.not_equal(half, ""))
    hour = np.where(twelve, hour % 12 + 12 * to_mask(pc.equal(half, "p")), hour)
    clock = clock_from_parts(hour, _number(fields, "minute"), _number(fields, "second"))
    zone_hour = _number(fields, "zone_hour")
    offset = np.nan_to_num(zone_hour) + np.nan_to_num(_number(fields, "zone_minute")) / 60
    offset = np.where(to_mask(pc.equal(_field(fields, "sign"), "-")), -offset, offset)
    for name in set(pc.unique(zone).to_pylist()) & set(ABBREVIATION_HOURS):
        offset[to_mask(pc.equal(zone, name))] = ABBREVIATION_HOURS[name]
    readable = to_mask(fields.is_valid()) & (np.abs(offset) <= 14)
    zoned = to_mask(pc.not_equal(zone, "")) | ~np.isnan(zone_hour)
    return clock._replace(values=clock.values - microseconds(np.where(readable, 3600 * offset, np.nan)), zoned=zoned)
