"""Decide which columns of a table give the time, and in what form."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.catalog import dates
from ensemble.catalog.dates import Times, microseconds
from ensemble.catalog.names import listed, role_of, words
from ensemble.catalog.observations import DAYS_PER
from ensemble.catalog.options import ReadOptions
from ensemble.catalog.table import Table
from ensemble.catalog.values import Floats, Mask, parse_numbers, read_numbers, to_mask
from ensemble.errors import EnsembleWarning, InputError

_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute", "second")
_COMPACT = r"^[12]\d{3}(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-6]\d(\d\d(\.\d*)?)?)?$"
_OTHER_ZONE = re.compile(r"\((?:(?!UT|GMT)[A-Z]{1,4}T|MSK|(?i:(?!origin|universal)\w+ .*time))\)")
"""As in "Time (PST)", which two zones share, or "Time (Pacific standard time)"."""
_EPOCH_UNITS = (("seconds", 1), ("milliseconds", 10**3), ("microseconds", 10**6), ("nanoseconds", 10**9))


class TimeColumn(NamedTuple):
    values: NDArray[Any]
    """NaT or NaN where unreadable."""
    positions: list[int]
    form: str = ""
    zoned: Mask = np.array(False)
    """Which values named their own zone, and so are UTC already. The others are as the file writes them."""


def read_times(table: Table, roles: Mapping[str, list[int]], options: ReadOptions) -> TimeColumn:
    """In UTC, or with `time_unit` as plain numbers."""
    written = _as_written(table, roles, options)
    return written if options.time_unit else written._replace(values=_to_utc(table, written))


def _as_written(table: Table, roles: Mapping[str, list[int]], options: ReadOptions) -> TimeColumn:
    given = set(options.columns or {})
    at = {role: roles[role][0] for role in ("time", "date", *_PARTS) if role in roles}
    if given & {"year", "date"} and "time" in at and "time" not in given and _form(table, at["time"]) != "clock":
        del at["time"]
    if "year" in given and "date" not in given:
        at.pop("date", None)
    if "date" not in at and "year" not in at:
        # Some tables call both their date and their time of day "time", or their date "day".
        others = [p for p in [*roles.get("time", []), *roles.get("day", [])] if _form(table, p) == "date"]
        at |= {"date": others[0]} if others else {}
    if "time" in at and pa.types.is_duration(table.columns[at["time"]].type):
        return _from_durations(table, at["time"], options)
    if options.time_unit:
        return _plain_numbers(table, at)
    form = _form(table, at["time"]) if "time" in at else None
    in_parts = "year" in at and ("day" in at or "day_of_year" in at)
    if form == "date":
        stamped = _from_column(table, at["time"], options)
        return _add_clock(table, stamped, at, options) if "hour" in at else stamped
    if "date" in at and not (in_parts and _form(table, at["date"]) != "date"):
        return _add_clock(table, _from_column(table, at["date"], options), at, options)
    if in_parts or ("year" in at and form is None):
        return _add_clock(table, _from_parts(table, at), at, options)
    if form in ("number", "other"):
        return _from_column(table, at["time"], options)
    if form is None and list(at) == ["day"]:
        return _from_column(table, at["day"], options)
    if form == "clock":
        raise InputError(
            f"{table.place(0)}: {table.cell(at['time'], 0)} is a time of day without a date. Name the date "
            'column in [catalog.columns], as in date = "NAME". A spreadsheet may have cut the dates off.'
        )
    raise _no_time_column(table)


def _no_time_column(table: Table) -> InputError:
    return InputError(
        f"{table.source}: no column is known to hold the time. The columns are {listed(table.names)}. "
        'Name them in [catalog.columns], by name or by position, as in time = "1".'
    )


def _form(table: Table, position: int) -> str:
    """Whether most of a column is "date", "clock" or "number"."""
    if pa.types.is_timestamp(table.columns[position].type):
        return "date"
    sample = table.text(position, np.linspace(0, len(table) - 1, min(len(table), 200)).astype(np.intp))
    counts = {
        "number": np.isfinite(parse_numbers(sample)[0]).sum(),
        "clock": np.isfinite(dates.parse_clock(sample)[0]).sum(),
        "date": max((~np.isnat(dates.parse_dates(sample, order, str)[0])).sum() for order in ("dmy", "mdy")),
    }
    best = max(counts, key=lambda form: counts[form])
    return best if counts[best] else "other"


def _plain_numbers(table: Table, at: Mapping[str, int]) -> TimeColumn:
    for role in ("time", "date", "year", "day"):
        alone = role in ("time", "date") or "month" not in at
        if role in at and alone and _form(table, at[role]) == "number":
            values = read_numbers(table, at[role])[0]
            return TimeColumn(np.where(np.isfinite(values), values, np.nan), [at[role]], "plain numbers")
    if not at:
        raise _no_time_column(table)
    raise InputError(
        f"{table.source}: time_unit is set, but the times are dates, not plain numbers. Remove time_unit, "
        "or name a column of plain numbers as time in [catalog.columns]."
    )


def _from_durations(table: Table, position: int, options: ReadOptions) -> TimeColumn:
    """Such as a DataFrame's times less its first."""
    if options.time_unit is None:
        raise InputError(
            f"{table.source}: the column {table.names[position]!r} holds lengths of time, not dates. "
            'Set time_unit to "days" or "years".'
        )
    days = table.columns[position].to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
    return TimeColumn(days / DAYS_PER[options.time_unit], [position], "lengths of time")


def _from_column(table: Table, position: int, options: ReadOptions) -> TimeColumn:
    column = table.columns[position]
    if pa.types.is_timestamp(column.type):
        values = column.to_numpy(zero_copy_only=False).astype("datetime64[us]")
        return TimeColumn(values, [position], zoned=np.array(bool(column.type.tz)))
    if _form(table, position) == "number":
        numbers = read_numbers(table, position)[0]
        if pc.match_substring_regex(table.text(position), _COMPACT).true_count < 0.9 * np.isfinite(numbers).sum():
            return _from_numbers(table, position, numbers)
    values, zoned = dates.parse_dates(column, options.date_order, table.place)
    return TimeColumn(values, [position], zoned=zoned)


def _from_numbers(table: Table, position: int, numbers: Floats) -> TimeColumn:
    """Decimal years, spreadsheet days or epoch times, told apart by their size."""
    known = np.isfinite(numbers)
    low, high = np.quantile(numbers[known], [0.02, 0.98], method="nearest")
    name = " ".join(words(table.names[position]))
    relative = re.search(r"days|elapsed|since", name)
    if not relative and high <= 2200 and (low >= 1000 or re.search(r"year\b|yr", name)):
        return TimeColumn(dates.from_decimal_years(numbers), [position], "decimal years")
    if "date" in name and low > 10_000 and high < 75_000:
        values = np.datetime64("1899-12-30", "us") + microseconds(np.round(numbers * 86400, 3))
        return TimeColumn(values, [position], "spreadsheet day numbers")
    for unit, per_second in _EPOCH_UNITS:
        if not relative and 1e8 <= max(-low, high) / per_second < 2e10:
            values = np.datetime64(0, "us") + microseconds(numbers / per_second)
            return TimeColumn(values, [position], f"{unit} since 1970", zoned=np.array(True))
    row = int(np.argmax(known))
    raise InputError(
        f"{table.place(row)}: the times in column {table.names[position]!r} are plain numbers, such as "
        f'{table.cell(position, row)}. Set time_unit to "days" or "years".'
    )


def _from_parts(table: Table, at: Mapping[str, int]) -> TimeColumn:
    positions = [at[role] for role in _PARTS[:4] if role in at]
    year = read_numbers(table, at["year"])[0]
    if len(positions) == 1:
        return TimeColumn(dates.from_decimal_years(year), positions, "decimal years")
    # Historical catalogs leave an unknown month or day empty or 0.
    month, day, ordinal = (np.where(p == 0, 1, p) for p in (_part(table, at, r) for r in _PARTS[1:4]))
    whole, form = np.floor(year), ""
    if np.any(year > whole):
        # A decimal year may have been rounded across New Year.
        whole -= (month == 12) & (year < whole + 0.01) & (np.mean(year > whole) > 0.5)
    known = whole[np.isfinite(whole)]
    if len(known) and known.min() >= 0 and known.max() < 100:
        whole, form = dates.with_century(np.where(np.isfinite(whole), whole, np.nan)), "two-digit years"
    if "month" in at or "day_of_year" not in at:
        return TimeColumn(dates.from_date_parts(whole, month, day), positions, form)
    elapsed = np.where((ordinal >= 1) & (ordinal <= 366), ordinal - 1, np.nan)
    values = dates.from_date_parts(whole, month, np.ones(len(table))) + microseconds(86400 * elapsed)
    return TimeColumn(values, positions, form)


def _part(table: Table, at: Mapping[str, int], role: str) -> Floats:
    """0 where the part is not given, and -1, which no part can be, where it is unreadable."""
    if role not in at:
        return np.zeros(len(table))
    values, unreadable = read_numbers(table, at[role])
    if role == "month" and unreadable.any():
        names = pc.utf8_slice_codeunits(pc.utf8_lower(table.text(at[role])), 0, 3)
        number = pc.index_in(names, pa.array(dates.MONTHS)).fill_null(-2).to_numpy() + 1
        return np.where(unreadable, number, np.nan_to_num(values))
    return np.where(unreadable, -1, np.where(np.isnan(values), 0, values))


def _add_clock(table: Table, date: TimeColumn, at: Mapping[str, int], options: ReadOptions) -> TimeColumn:
    """Add the time of day, from one column or from three, to the dates that do not have theirs already."""
    known, days = ~np.isnat(date.values), date.values.astype("datetime64[D]")
    own = known & (date.values != days) & (len(date.positions) == 1 or "day" not in at)
    if own.any() and own.sum() == known.sum():
        return date
    position = at.get("time")
    if position in date.positions:
        position = None
    form = None if position is None else _form(table, position)
    zoned: Mask = np.array(False)
    if "hour" in at and form != "clock" and _form(table, at["hour"]) == "clock":
        position, form = at["hour"], "clock"
    if "hour" in at and form != "clock":
        positions = [at[role] for role in _PARTS[4:] if role in at]
        seconds = dates.seconds_of_day(*(_part(table, at, role) for role in _PARTS[4:]))
    elif position is None:
        return date
    elif form == "number":
        numbers = read_numbers(table, position)[0]
        # Only hhmmss reaches five digits while it stays a time of day.
        long = pc.match_substring_regex(table.text(position), r"^\d{5}").true_count
        short = not long and words(table.names[position]) == ["hhmm"]
        numbers *= 100 if short else 1
        with np.errstate(invalid="ignore", over="ignore"):
            seconds = dates.seconds_of_day(numbers // 1e4, numbers // 100 % 100, np.round(numbers % 100, 6))
        if not (long or short) or np.mean(np.isnan(seconds)) > 0.1:
            mostly = own.sum() >= known.sum() / 2
            return date if mostly else _agreeing(table, _from_column(table, position, options), date)
        positions = [position]
    else:
        text, positions = table.text(position), [position]
        seconds, zoned = dates.parse_clock(text)
        seconds[to_mask(pc.equal(text, ""))] = 0
    clock = microseconds(seconds)
    differs = own & (seconds != 0) & ~(np.abs(days + clock - date.values) < np.timedelta64(1, "m"))
    if differs.sum() > known.sum() / 2:
        return date  # The other column is another clock, such as local time, and the midnights are real.
    values, zoned = np.where(own, date.values, date.values + clock), np.where(own, date.zoned, zoned)
    return TimeColumn(values, date.positions + positions, date.form, zoned)


def _agreeing(table: Table, numbers: TimeColumn, date: TimeColumn) -> TimeColumn:
    """Numbers beside dates are taken for epoch times or decimal years only if they fall on those dates."""
    if np.mean(np.abs(numbers.values - date.values) <= np.timedelta64(5, "D")) > 0.5:
        return numbers
    position = numbers.positions[0]
    raise InputError(
        f"{table.place(0)}: {table.cell(position, 0)} in column {table.names[position]!r} is a plain number. "
        'Write times of day as hh:mm:ss, or set time_unit to "days" or "years".'
    )


def _zone_hours(name: str) -> float | None:
    """The offset that a header such as "Time (UTC+8)" or "time_jst" declares."""
    if match := re.search(r"(?:utc|gmt)\s*([-+])\s*(\d\d?):?(\d\d)?", name.lower()):
        return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
    return next((dates.ZONE_HOURS[word] for word in words(name) if word in dates.ZONE_HOURS), None)


def _to_utc(table: Table, time: TimeColumn) -> Times:
    """Values that name no zone take it from the header of any of their columns, or else from a column of zones."""
    names, values = [table.names[position] for position in time.positions], time.values
    if hours := next(filter(None, map(_zone_hours, names)), None):
        return np.where(time.zoned, values, values - np.timedelta64(round(hours * 60), "m"))
    foreign = [name for name in names if "local" in words(name) or _OTHER_ZONE.search(name)]
    zones = [position for position, name in enumerate(table.names) if role_of(name) == "zone"]
    if zones and not {"utc", "gmt"} & set(words(" ".join(names))):
        # Midnight in that zone, as seconds after midnight UTC.
        shift = dates.parse_clock(pc.binary_join_element_wise("0:00 ", table.text(zones[-1]), ""))[0]
        if not np.isnan(shift).any():
            return np.where(time.zoned, values, values + microseconds(shift))
        foreign = names
    if foreign and np.any(~time.zoned & ~np.isnat(values)):
        warnings.warn(
            f"{table.source}: column {foreign[0]!r} holds local times of an unknown zone; they are taken as UTC. "
            'To convert them, put the offset in its name, as in "time (UTC+8)".',
            EnsembleWarning,
            stacklevel=2,
        )
    return values
