"""Decide which columns of a table give the time, and check them against the others that give it too."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ensemble.catalog.catalog import TimeUnit
from ensemble.catalog.messages import and_more, listed, warn
from ensemble.catalog.observations import DAYS_PER
from ensemble.errors import InputError, SettingError
from ensemble.io import zones
from ensemble.io.dates import TimeColumn, Times
from ensemble.io.guessed_columns import guess_columns
from ensemble.io.names import TIME_PARTS, TIME_ROLES, Roles
from ensemble.io.options import ReadOptions
from ensemble.io.raw import RawTable
from ensemble.io.time_forms import (
    DECIMAL_YEARS,
    CountedTimesError,
    Positions,
    add_clock,
    decimals_of,
    form_of,
    from_column,
    from_packed,
    from_parts,
    holds_decimal_years,
    warn_if_packed,
    with_clock_from_decimal_years,
)
from ensemble.io.units import time_unit_in
from ensemble.io.values import Floats, parse_numbers, read_numbers

_DAY = np.timedelta64(1, "D")
_WIDEST_OFFSET = np.timedelta64(14, "h")
"""Two columns may give one instant on the clocks of two zones."""


class EventTimes(NamedTuple):
    values: Times | Floats
    """In UTC, or with `time_unit` as plain numbers. NaT or NaN where unreadable."""
    positions: Sequence[int]
    notes: list[str]
    unit: TimeUnit | None = None


def read_times(table: RawTable, roles: Roles, options: ReadOptions) -> EventTimes:
    table, suffixes = zones.split_suffixes(table, roles)
    at = _choose_columns(table, roles, options)
    if "time" in at and pa.types.is_duration(table.columns[at["time"]].type):
        return _from_durations(table, at["time"], options)
    if options.time_unit:
        return _plain_numbers(table, at, options.time_unit)
    try:
        time = _as_written(table, at, options.date_order)
    except CountedTimesError:
        return _plain_numbers(table, at, None)
    notes = [f"time from {table.named(time.positions)}" + (f" ({time.form})" if time.form else "")]
    if not {"time", "date", "year"} & set(options.columns or {}):
        notes += _cross_check(table, roles, time, options.date_order)
        warn_if_packed(table, time)
    for rows, what in (
        (time.carried, "an hour 24, a minute 60 or a second outside 0-59 is carried over"),
        (time.undated, "a missing month or day is taken as the first"),
    ):
        if len(lines := table.lines[rows & ~np.isnat(time.values)]):
            notes.append(f"{table.counted_in} {lines.min()}: {what}{and_more(len(lines))}")
    values, zone_notes = zones.to_utc(table, roles, time, suffixes, options.time_zone)
    return EventTimes(values, time.positions, notes + zone_notes)


def _choose_columns(table: RawTable, roles: Roles, options: ReadOptions) -> dict[str, int]:
    given = set(options.columns or {})
    at = {role: roles[role][0] for role in TIME_ROLES if role in roles}
    if given & set(TIME_ROLES) == {"time"} and _holds_whole_times(table, at["time"]):
        return {role: at[role] for role in ("time", "year") if role in at}
    if "year" in given and "date" not in given:
        at.pop("date", None)
    if "time" in at and "time" not in given:
        if "year" in given or "date" in given:
            if form_of(table, at["time"]) != "clock":
                del at["time"]
        elif not options.time_unit:
            _put_decimal_years_last(table, roles, at)
    if "date" not in at and "year" not in at:
        # Some tables call both their date and their time of day "time", or their date "day" or "hour".
        others = [position for role in ("time", "day", "hour") for position in roles.get(role, [])]
        dated = next((position for position in others if form_of(table, position) == "date"), None)
        if dated is not None:
            at["date"] = dated
    return at


def _holds_whole_times(table: RawTable, position: int) -> bool:
    """Whether a column has numbers that need no date beside them: decimal years, or too long for a time of day."""
    numbers = parse_numbers(table.sample(position))[0]
    has_decimal_years = holds_decimal_years(table, position) and decimals_of(table, position) > 0
    return has_decimal_years or bool(np.mean(np.abs(numbers) >= 1e8) > 0.5)


def _put_decimal_years_last(table: RawTable, roles: Roles, at: dict[str, int]) -> None:
    """They are rounded, so any other column gives the time first. Beside a month and a day, they give the year."""
    decimal = [position for position in roles["time"] if holds_decimal_years(table, position)]
    others = [position for position in roles["time"] if position not in decimal]
    if not decimal:
        return
    if others:
        at["time"] = others[0]
    if "year" not in at and "date" not in at and "month" in at and "day" in at:
        at["year"] = decimal[0]
        if not others and "hour" in at:
            del at["time"]


def _as_written(table: RawTable, at: Positions, date_order: str | None) -> TimeColumn:
    form = form_of(table, at["time"]) if "time" in at else None
    in_parts = "year" in at and ("day" in at or "day_of_year" in at)
    if form == "date":
        stamped = from_column(table, at["time"], date_order)
        return add_clock(table, stamped, at, date_order) if "hour" in at else stamped
    if "date" in at and not (in_parts and form_of(table, at["date"]) != "date"):
        return add_clock(table, _dates(table, at, "date", date_order), at, date_order)
    if in_parts or ("year" in at and form is None):
        date = from_parts(table, at)
        if at.get("time") == at["year"]:
            return with_clock_from_decimal_years(table, date, at["year"])
        return add_clock(table, date, at, date_order)
    if "month" in at and "day" in at and form in (None, "clock"):
        raise SettingError(
            f"{table.source}: has {table.named([at['month'], at['day']])}, but no column is known to hold the year. "
            'Add one, or name it in [catalog.columns], as in year = "NAME".',
            "columns",
        )
    if form in ("number", "other"):
        return _dates(table, at, "time", date_order)
    if form is None and list(at) == ["day"]:
        return from_column(table, at["day"], date_order)
    if form == "clock":
        raise SettingError(
            f"{table.place(0)}: {table.cell(at['time'], 0)} is a time of day without a date. Name the date "
            'column in [catalog.columns], as in date = "NAME". A spreadsheet may have cut the dates off.',
            "columns",
        )
    raise _no_time_column(table)


def _dates(table: RawTable, at: Positions, role: str, date_order: str | None) -> TimeColumn:
    """From one column. Numbers beside a year may leave that year out."""
    position = at[role]
    may_be_packed = "year" in at and form_of(table, position) == "number"
    packed = from_packed(table, at["year"], position) if may_be_packed else None
    return packed or from_column(table, position, date_order)


def _no_time_column(table: RawTable) -> InputError:
    """The advice is the likeliest reading of this file's own columns, where their values tell."""
    guessed = {role: table.names[position] for role, position in guess_columns(table).positions.items()}
    example = ", ".join(f'{role} = "{name}"' for role, name in (guessed or {"time": "NAME"}).items())
    error = SettingError(
        f"{table.source}: no column is known to hold the time. The columns are {listed(table.names)}. Name them in "
        f"[catalog.columns], by name or by position{'. The likeliest reading is' if guessed else ', as in'} {example}.",
        "columns",
    )
    error.columns = guessed
    return error


def _plain_numbers(table: RawTable, at: Positions, time_unit: TimeUnit | None) -> EventTimes:
    """Without a `time_unit`, they stay in the unit that their header names, or the longest that is no longer."""
    for role in ("time", "date", "year", "day"):
        stands_alone = role in ("time", "date") or "month" not in at
        if role in at and stands_alone and form_of(table, at[role]) == "number":
            values = read_numbers(table, at[role])[0]
            stated, days = time_unit_in(table.heading(at[role])) or (time_unit, 0.0)
            form = "plain numbers" if time_unit else f"plain numbers of {stated}"
            shorter = [unit for unit, length in DAYS_PER.items() if length <= days]
            time_unit = time_unit or (shorter[-1] if shorter else "seconds")
            if stated != time_unit:
                ratio = days / DAYS_PER[time_unit]
                ratio = round(ratio) if math.isclose(ratio, round(ratio)) else ratio
                values, form = values * ratio, f"{stated}, converted to {time_unit}"
            note = f"time from {table.named([at[role]])} ({form})"
            return EventTimes(np.where(np.isfinite(values), values, np.nan), [at[role]], [note], time_unit)
    if not at:
        raise _no_time_column(table)
    raise SettingError(
        f"{table.source}: time_unit is set, but the times are dates, not plain numbers. Remove time_unit, "
        "or name a column of plain numbers as time in [catalog.columns].",
        "columns",
        "time_unit",
    )


def _from_durations(table: RawTable, position: int, options: ReadOptions) -> EventTimes:
    """Such as a DataFrame's times less its first."""
    if options.time_unit is None:
        raise SettingError(
            f"{table.source}: the column {table.names[position]!r} holds lengths of time, not dates. "
            'Set time_unit, as to "hours" or "days".',
            "time_unit",
        )
    days = table.columns[position].to_numpy(zero_copy_only=False) / _DAY
    note = f"time from {table.named([position])} (lengths of time)"
    return EventTimes(days / DAYS_PER[options.time_unit], [position], [note], options.time_unit)


def _cross_check(table: RawTable, roles: Roles, time: TimeColumn, date_order: str | None) -> list[str]:
    """Warn where other columns give another time; and note those that agree."""
    notes = []
    for other in _other_readings(table, roles, time, date_order):
        both = ~np.isnat(time.values) & ~np.isnat(other.values)
        rounding = max(_resolution(table, time), _resolution(table, other))
        gap = np.abs(time.values - other.values)
        differs = both & ~other.undated & (gap > rounding + _WIDEST_OFFSET)
        used, unused = table.named(time.positions), table.named(other.positions)
        if differs.any():
            row = int(np.argmax(differs))
            warn(
                f"{table.place(row)}: the time is {time.values[row].astype('datetime64[s]')} by {used} but "
                f"{other.values[row].astype('datetime64[s]')} by {unused}{and_more(int(differs.sum()))}. The first is "
                "used. To choose, name the time's columns in [catalog.columns]."
            )
        elif np.sum(gap > rounding + np.timedelta64(1, "m")) > both.sum() / 2:
            hours = np.median(gap[both] / np.timedelta64(1, "h"))
            notes.append(f"not used for the time: {unused}, {hours:.3g} h apart")
            if not zones.is_decided(table, time):
                warn(
                    f"{table.source}: the times in {used} and in {unused} are {hours:.3g} h apart, so one is local. "
                    "The first is used. Name the UTC one as time in [catalog.columns]."
                )
        elif both.any():
            notes.append(f"not used for the time: {unused}, checked against it")
    return notes


def _other_readings(table: RawTable, roles: Roles, time: TimeColumn, date_order: str | None) -> Iterator[TimeColumn]:
    """The times that the unused columns give. Those that cannot be read have no say."""
    for position in (*roles.get("time", []), *roles.get("date", [])):
        if position not in time.positions and form_of(table, position) in ("date", "number"):
            is_clock = form_of(table, position) == "number" and "hh" in table.names[position].lower()
            if not is_clock and not pa.types.is_duration(table.columns[position].type):
                with suppress(InputError):
                    yield from_column(table, position, date_order)
    parts = {role: roles[role][0] for role in TIME_PARTS if role in roles}
    if "year" in parts and parts["year"] not in time.positions:
        if "day" in parts or "day_of_year" in parts:
            yield add_clock(table, from_parts(table, parts), parts, date_order)
        else:
            yield from_parts(table, {"year": parts["year"]})


def _resolution(table: RawTable, time: TimeColumn) -> np.timedelta64:
    """How far a reading may lie from the true time, only because of how it is written."""
    if time.form == DECIMAL_YEARS:
        # Programs also differ by a day or two in how they count a year.
        return np.timedelta64(round(366 * 10.0 ** -decimals_of(table, time.positions[0])) + 2, "D")
    known = time.values[~np.isnat(time.values)]
    for unit in ("D", "h"):
        if np.all(known == known.astype(f"datetime64[{unit}]")):
            return np.timedelta64(1, unit)
    return np.timedelta64(0, "s")
