"""Times from one column or from several, in each form that catalogs write them. Zones are left to `zones`."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.messages import warn
from ensemble.errors import InputError, SettingError
from ensemble.io import dates
from ensemble.io.dates import TimeColumn, microseconds
from ensemble.io.day_order import check_day_order
from ensemble.io.names import role_of
from ensemble.io.raw import RawTable
from ensemble.io.spelling import key, phrase
from ensemble.io.units import time_unit_in
from ensemble.io.values import Floats, parse_numbers, read_numbers

Form = Literal["date", "clock", "number", "other"]
Positions = Mapping[str, int]
"""The column that plays each role."""

DECIMAL_YEARS = "decimal years"
_MINUTE = np.timedelta64(1, "m")
_DATE_PARTS = ("year", "month", "day", "day_of_year")
_CLOCK_PARTS = ("hour", "minute", "second")
_COMPACT = r"^[12]\d{3}(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-6]\d(\d\d(\.\d*)?)?)?$"
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_PACKINGS = {"MMDD": 10**6, "MMDDhhmm": 100, "MMDDhhmmss": 1}
"""What each must be multiplied by to have all ten digits."""


def form_of(table: RawTable, position: int) -> Form:
    """What most of a column looks like."""
    if pa.types.is_timestamp(table.columns[position].type):
        return "date"
    return _form_of_cells(tuple(table.sample(position).to_pylist()))


@lru_cache(maxsize=256)
def _form_of_cells(cells: tuple[str, ...]) -> Form:
    sample = pa.array(cells, pa.string())
    numbers = int(np.isfinite(parse_numbers(sample)[0]).sum())
    if numbers == len(cells):
        return "number"
    if not re.search(r"\d", "".join(cells)):
        return "other"
    dated = int(np.sum(~np.isnat(dates.parse_dates(sample, "dmy", str).values)))
    if dated == len(cells) and not numbers:
        return "date"
    counts: dict[Form, int] = {
        "number": numbers,
        "clock": int(np.sum(~np.isnat(dates.parse_clock(sample).values))),
        "date": max(dated, int(np.sum(~np.isnat(dates.parse_dates(sample, "mdy", str).values)))),
    }
    best = max(counts, key=lambda form: counts[form])
    return best if counts[best] else "other"


def holds_decimal_years(table: RawTable, position: int) -> bool:
    numbers = parse_numbers(table.sample(position))[0]
    known = numbers[np.isfinite(numbers)]
    return len(known) > len(numbers) / 2 and _are_years(table.names[position], known.min(), known.max())


def _are_years(name: str, low: float, high: float) -> bool:
    is_named_so = bool(re.search(r"year\b|yr", phrase(name)))
    return not _is_relative(name) and high <= 2200 and (low >= 1000 or is_named_so)


def _is_relative(name: str) -> bool:
    return bool(re.search(r"days|elapsed|since", phrase(name)))


def from_column(table: RawTable, position: int, date_order: str | None) -> TimeColumn:
    """Dates, with or without a time of day, that one column holds."""
    column = table.columns[position]
    if pa.types.is_timestamp(column.type):
        values = column.to_numpy(zero_copy_only=False).astype("datetime64[us]")
        return TimeColumn(values, [position], zoned=np.array(bool(column.type.tz)))
    if form_of(table, position) == "number":
        numbers = read_numbers(table, position)[0]
        compact = pc.match_substring_regex(table.text(position), _COMPACT).true_count
        if compact < 0.9 * np.isfinite(numbers).sum():
            return _from_numbers(table, position, numbers)
    parsed = dates.parse_dates(column, date_order, table.place)
    check_day_order(table, position, parsed.values, date_order)
    return parsed._replace(positions=[position])


class CountedTimesError(InputError):
    """The times are plain numbers, in a unit that their header names."""


def _from_numbers(table: RawTable, position: int, numbers: Floats) -> TimeColumn:
    """Decimal years, spreadsheet days or epoch times, told apart by their size."""
    known = np.isfinite(numbers)
    numbers = np.where(np.abs(numbers) < 1e20, numbers, np.nan)
    low, high = np.quantile(np.nan_to_num(numbers[known], nan=1e20), [0.02, 0.98], method="nearest")
    name = table.names[position]
    stated = time_unit_in(table.heading(position))
    if _are_years(name, low, high) and (not stated or stated[0] == "years"):
        return TimeColumn(dates.from_decimal_years(numbers), [position], DECIMAL_YEARS)
    is_named_date = "date" in phrase(name) or role_of(name) == "date"
    if is_named_date and low > 10_000 and high < 75_000:
        values = np.datetime64("1899-12-30", "us") + microseconds(np.round(numbers * 86400, 3))
        return TimeColumn(values, [position], "spreadsheet day numbers")
    for unit, per_second in _EPOCH_UNITS.items():
        if not _is_relative(name) and 1e8 <= max(-low, high) / per_second < 2e10:
            values = np.datetime64(0, "us") + microseconds(numbers / per_second)
            return TimeColumn(values, [position], f"{unit} since 1970", zoned=np.array(True))
    row = int(np.argmax(known))
    if stated:
        raise CountedTimesError(f"{table.place(row)}: the times in {name!r} count {stated[0]}, and are not dates.")
    raise SettingError(
        f"{table.place(row)}: the times in column {name!r} are plain numbers, such as {table.cell(position, row)}. "
        'If they count time, set time_unit to a unit from "seconds" to "years". If they are dates, write them like '
        "2019-07-06T03:19:53; or name the column as date, if they are a spreadsheet's day numbers.",
        "time_unit",
    )


def warn_if_packed(table: RawTable, time: TimeColumn) -> None:
    """Hardly one epoch time in ten has the digits of a date and a time of day."""
    if not time.form.endswith("since 1970"):
        return
    digits = {cell.partition(".")[0] for cell in table.sample(time.positions[0]).to_pylist() if cell}
    packed = r"(\d\d?)?(0?[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d([0-5]\d)?"
    if len(digits) >= 5 and all(len(cell) <= 12 and re.fullmatch(packed, cell) for cell in digits):
        warn(
            f"{table.source}: the times in {table.named(time.positions)} are taken as {time.form}, but all look like "
            "packed dates, such as YYMMDDhhmmss. If they are, write them with their year in four digits."
        )


def from_packed(table: RawTable, year_at: int, position: int) -> TimeColumn | None:
    """A year beside a number such as MMDDhhmmss; None if the numbers are not like that."""
    numbers = read_numbers(table, position)[0]
    count = np.isfinite(numbers).sum()
    numbers = np.where(np.abs(numbers) < 1e10, numbers, np.nan)
    year, _ = _whole_years(read_numbers(table, year_at)[0], np.zeros(len(table)))
    if np.sum(np.floor(numbers) == year) > count / 2:
        return None
    for packing, factor in _PACKINGS.items():
        month_day, hhmmss = np.divmod(numbers * factor, 1e6)
        clock = _from_hhmmss(hhmmss)
        values = dates.from_date_parts(year, *np.divmod(month_day, 100)) + clock.values
        if np.sum(~np.isnat(values)) > 0.9 * count:
            return TimeColumn(values, [year_at, position], f"year and {packing}", carried=clock.carried)
    return None


def _from_hhmmss(numbers: Floats) -> TimeColumn:
    return dates.clock_from_parts(numbers // 1e4, numbers // 100 % 100, np.round(numbers % 100, 6))


def from_parts(table: RawTable, at: Positions) -> TimeColumn:
    """Dates from a year, and a month and day or a day of the year."""
    positions = [at[role] for role in _DATE_PARTS if role in at]
    year = read_numbers(table, at["year"])[0]
    if len(positions) == 1:
        return TimeColumn(dates.from_decimal_years(year), positions, DECIMAL_YEARS)
    parts = {role: _part(table, at, role) for role in _DATE_PARTS[1:]}
    # Historical catalogs leave an unknown month or day empty or 0.
    month, day, ordinal = (np.where(part == 0, 1, part) for part in parts.values())
    whole, form = _whole_years(year, month)
    if "month" in at or "day_of_year" not in at:
        values = dates.from_date_parts(whole, month, day)
        undated = (parts["month"] == 0) | (parts["day"] == 0)
    else:
        elapsed = np.where((ordinal >= 1) & (ordinal <= 366), ordinal - 1, np.nan)
        values = dates.from_date_parts(whole, month, np.ones(len(table))) + microseconds(86400 * elapsed)
        undated = parts["day_of_year"] == 0
    return TimeColumn(values, positions, form, undated=undated)


def _whole_years(year: Floats, month: Floats) -> tuple[Floats, str]:
    whole = np.where(np.isfinite(year), np.floor(year), np.nan)
    if np.mean(year > whole) > 0.5:
        # A decimal year may have been rounded across New Year.
        whole -= (month == 12) & (year < whole + 0.01)
    known = whole[np.isfinite(whole)]
    if len(known) and known.min() >= 0 and known.max() < 100:
        return dates.with_century(whole), "two-digit years"
    return whole, ""


def _part(table: RawTable, at: Positions, role: str) -> Floats:
    """0 where the part is not given, and -1, which no part can be, where it is unreadable."""
    if role not in at:
        return np.zeros(len(table))
    values, unreadable = read_numbers(table, at[role])
    if role == "month" and unreadable.any():
        names = pc.utf8_slice_codeunits(pc.utf8_lower(table.text(at[role])), 0, 3)
        number = pc.index_in(names, pa.array(dates.MONTHS)).fill_null(-2).to_numpy() + 1
        return np.where(unreadable, number, np.nan_to_num(values))
    return np.where(unreadable, -1, np.where(np.isnan(values), 0, values))


def add_clock(table: RawTable, date: TimeColumn, at: Positions, date_order: str | None) -> TimeColumn:
    """Add the time of day, from one column or from three, to the dates that do not have theirs already."""
    known = ~np.isnat(date.values)
    days = date.values.astype("datetime64[D]")
    has_own = known & (date.values != days) & (len(date.positions) == 1 or "day" not in at)
    if has_own.any() and has_own.sum() == known.sum():
        return date
    free = {role: position for role, position in at.items() if position not in date.positions}
    if (clock := _find_clock(table, free)) is None:
        if "time" not in free or has_own.sum() >= known.sum() / 2:
            return date
        return _finer_of(table, date, from_column(table, free["time"], date_order))
    agrees = np.abs(days + clock.values - date.values) < _MINUTE
    if np.sum(has_own & (clock.values != np.timedelta64(0, "s")) & ~agrees) > known.sum() / 2:
        return date  # The other column is another clock, such as local time, and the midnights are real.
    return date._replace(
        values=np.where(has_own, date.values, date.values + clock.values),
        positions=[*date.positions, *clock.positions],
        zoned=np.where(has_own, date.zoned, clock.zoned),
        carried=np.where(has_own, date.carried, clock.carried),
    )


def _find_clock(table: RawTable, at: Positions) -> TimeColumn | None:
    """The times of day, from one column or from three."""
    written = [at[role] for role in ("time", "hour") if role in at and form_of(table, at[role]) == "clock"]
    if not written and "hour" in at:
        clock = dates.clock_from_parts(*(_part(table, at, role) for role in _CLOCK_PARTS))
        return clock._replace(positions=[at[role] for role in _CLOCK_PARTS if role in at])
    if (position := next(iter(written), at.get("time"))) is None:
        return None
    text = table.text(position)
    if form_of(table, position) == "number":
        # Only hhmmss reaches five digits while it stays a time of day.
        is_hhmmss = pc.match_substring_regex(text, r"^\d{5}").true_count > 0
        clock = _from_hhmmss(read_numbers(table, position)[0].clip(-1, 1e7) * (1 if is_hhmmss else 100))
        if not (is_hhmmss or key(table.names[position]) == "hhmm") or np.mean(np.isnat(clock.values)) > 0.1:
            return None
    else:
        clock = dates.parse_clock(pc.if_else(pc.equal(text, ""), "00:00", text))
    if "second" not in at or np.any(clock.values > clock.values.astype(_MINUTE.dtype)):
        return clock._replace(positions=[position])
    # A time of day to the minute may have its seconds in a column of their own.
    zero = np.zeros(len(table))
    seconds = dates.clock_from_parts(zero, zero, _part(table, at, "second"))
    carried = clock.carried | seconds.carried
    return TimeColumn(clock.values + seconds.values, [position, at["second"]], zoned=clock.zoned, carried=carried)


def _finer_of(table: RawTable, date: TimeColumn, numbers: TimeColumn) -> TimeColumn:
    """Numbers beside dates are taken for epoch times or decimal years only if they fall on those dates."""
    (position,) = numbers.positions
    if numbers.form == DECIMAL_YEARS and decimals_of(table, position):
        return with_clock_from_decimal_years(table, date, position)
    if np.mean(np.abs(numbers.values - date.values) <= np.timedelta64(5, "D")) > 0.5:
        return numbers
    raise SettingError(
        f"{table.place(0)}: {table.cell(position, 0)} in column {table.names[position]!r} is a plain number. "
        'Write times of day as hh:mm:ss, or call the column "hhmm" if it holds hours and minutes. If it counts days '
        'or years, set time_unit to "days" or "years".',
        "time_unit",
    )


def with_clock_from_decimal_years(table: RawTable, date: TimeColumn, position: int) -> TimeColumn:
    """Four decimals of a year tell the hour. Fewer would only blur the date."""
    times = dates.from_decimal_years(read_numbers(table, position)[0])
    on_the_day = times.astype("datetime64[D]") == date.values
    if decimals_of(table, position) < 4 or on_the_day.mean() <= 0.9:
        return date
    positions = list(dict.fromkeys([*date.positions, position]))
    values = np.where(on_the_day, times, date.values)
    return date._replace(values=values, positions=positions, form="the time of day from decimal years")


def decimals_of(table: RawTable, position: int) -> int:
    """The most decimals that a column's numbers need."""
    cells = table.sample(position).to_pylist()
    return max(len(cell.replace(",", ".").partition(".")[2].rstrip("0")) for cell in cells)
