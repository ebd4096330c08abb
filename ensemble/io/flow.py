"""Read the flow of one well or several: a table of times, with rates or cumulative volumes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.catalog.injection import Injection
from ensemble.catalog.messages import listed
from ensemble.catalog.observations import DAYS_PER
from ensemble.errors import InputError, SettingError
from ensemble.io.columns import find_roles
from ensemble.io.flow_units import KNOWN, FlowUnit, flow_unit_in
from ensemble.io.named_table import NamedTable, check_rows, without_remarks
from ensemble.io.names import TIME_ROLES, role_of
from ensemble.io.opening import open_table
from ensemble.io.options import ReadOptions
from ensemble.io.raw import RawTable
from ensemble.io.spelling import key, outside_brackets, phrase
from ensemble.io.times import read_times
from ensemble.io.values import Floats

MOST_WELLS = 20
_FLOW_WORDS = re.compile(r"flow|\brate|vol\b|volume|\binj|\bcum|\bq\b|pump|slurry")
_OTHER_QUANTITY = re.compile(r"press|\b(?:[km]?pa|psi[ag]?|bar|whp|bhp)\b|temp|dens|conc|prop+ant|sand|stage|status")
_OUTFLOW = re.compile(r"flow ?back|back ?flow|out ?flow|\bout\b|produc|return|bleed")
_PLAIN_WORDS = re.compile(r"\b(?:flow|rate|flowrate|inj\w*|q|in|of|net|cum\w*|total|vol|volume|pump\w*|water|fluid)\b")
_WELL = frozenset({"well", "wellname", "wellid", "borehole", "api", "uwi"})
_NO_VALUE = (-999.25, -999.0, -9999.0)
_EXAMPLE = 'as in "flow (L/s)", "rate_bpm" or "cumulative volume (m3)"'


class _Series(NamedTuple):
    time: np.ndarray
    flow: Floats


def read_flow(source: object, options: ReadOptions) -> Injection:
    """From a path or a DataFrame. Of the catalog's `options`, those of its times apply."""
    options = ReadOptions(time_unit=options.time_unit, date_order=options.date_order, time_zone=options.time_zone)
    table = open_table(source, _role)
    columns = _flow_columns(table)
    if table.units and len(table) and all(table.cell(at, 0) == repr(table.units[at]) for at in columns.values()):
        table = replace(table, columns=[each[1:] for each in table.columns], lines=table.lines[1:])
    table = without_remarks(table, list(columns.values()))
    check_rows(table)
    time, notes = _times(table, options)
    labels = next((table.text(at) for at, name in enumerate(table.names) if key(name) in _WELL), None)
    named = np.array(labels.to_pylist() if labels and len(columns) == 1 else [""] * len(table))

    series = {}
    for well, position in columns.items():
        unit = _unit(table, position)
        assert unit is not None
        values = unit.factor * _numbers(table, position)
        for label in dict.fromkeys(named.tolist()):
            rows = _in_order(time, np.flatnonzero(named == label))
            flow = values[rows] if unit.is_rate else _from_volumes(table, position, rows, time, values, options)
            series[label or well] = _Series(time[rows], flow)
        notes.append(f"flow from {table.named([position])} ({'rates' if unit.is_rate else 'cumulative volumes'})")
    if len(series) > MOST_WELLS:
        raise InputError(f"{table.source}: has {len(series)} wells, and the limit is {MOST_WELLS}. Add up near ones.")
    unused = [at for at, name in enumerate(table.names) if _role(name) == "flow" and at not in columns.values()]
    if unused:
        notes.append(f"not used for the flow: {table.named(unused)}")
    return replace(
        _joined(series, table.source), time_zone=options.time_zone, date_order=options.date_order, notes=tuple(notes)
    )


def _role(name: str) -> str | None:
    if (usual := role_of(name)) in (*TIME_ROLES, "time_zone"):
        return usual
    if key(name) in _WELL:
        return "well"
    unit = flow_unit_in(name)  # one that stands alone may be in a row of units
    is_flow = _FLOW_WORDS.search(phrase(name)) or (unit and unit.rest)
    return "flow" if is_flow and not _OTHER_QUANTITY.search(phrase(name)) else None


def _unit(table: RawTable, position: int) -> FlowUnit | None:
    return flow_unit_in(table.heading(position))


def _flow_columns(table: RawTable) -> dict[str, int]:
    """By well. Rates go before volumes, and of two columns for one well the first."""
    likely = [at for at in range(len(table.names)) if _role(table.names[at]) == "flow" or _unit(table, at)]
    likely = [at for at in likely if not re.search(_OTHER_QUANTITY, phrase(table.heading(at)))]
    likely = [at for at in likely if _role(table.names[at]) in ("flow", None)]
    inflows = [at for at in likely if not _OUTFLOW.search(phrase(table.names[at]))]
    if not inflows:
        raise InputError(
            f"{table.source}: has no column of injected flow among {listed(table.names)}. Name one with its unit, "
            f"{_EXAMPLE}."
        )
    units = {at: unit for at in inflows if (unit := _unit(table, at))}
    for at in inflows:
        # Beside a column that is understood, one that names no unit may be anything.
        if at not in units and (not units or outside_brackets(table.heading(at)).strip() != table.heading(at).strip()):
            raise InputError(
                f"{table.source}: the column {table.heading(at).strip()!r} names no unit that is known. Give it in the "
                f"header, {_EXAMPLE}. Known are {KNOWN}."
            )
    rates = {at: unit for at, unit in units.items() if unit.is_rate}
    columns: dict[str, int] = {}
    for at, unit in (rates or units).items():
        columns.setdefault(" ".join(_PLAIN_WORDS.sub(" ", unit.rest).split()) or "the well", at)
    return columns


def _times(table: RawTable, options: ReadOptions) -> tuple[np.ndarray, list[str]]:
    roles = {role: at for role, at in find_roles(table, options, ()).items() if role in (*TIME_ROLES, "time_zone")}
    clock = f"plain numbers of {options.time_unit}" if options.time_unit else "dates"
    remedy = f"The catalog's times are {clock}; give the flow a column called time, on the same clock."
    try:
        time = read_times(table, roles, options)
    except SettingError as error:
        if "date_order" in error.settings or "time_zone" in error.settings:
            raise
        raise InputError(
            f"{table.source}: has no times like the catalog's in {listed(table.names)}. {remedy}"
        ) from None
    if time.unit != options.time_unit:
        raise InputError(f"{table.source}: its times count {time.unit}. {remedy}")
    for row in np.flatnonzero(np.isnan(time.values)).tolist():
        raise InputError(
            f"{table.place(row)}: the time {table.cell(time.positions[0], row)} is unreadable. Correct it."
        )
    return time.values, list(time.notes)


def _numbers(table: RawTable, position: int) -> Floats:
    named = NamedTable(table, {"the flow": position})
    values = named.numbers("the flow", optional=True)
    for row in np.flatnonzero(~np.isfinite(values) | np.isin(values, _NO_VALUE)).tolist():
        raise named.fault(row, "the flow", "that is no value. Write 0 for a well that was shut in, or remove the row")
    return values


def _in_order(time: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of rows at one time, as a file has that draws its steps, the last holds."""
    rows = rows[::-1] if time[rows[0]] > time[rows[-1]] else rows
    rows = rows[np.argsort(time[rows], kind="stable")]
    return rows[np.append(time[rows[1:]] > time[rows[:-1]], True)]


def _from_volumes(
    table: RawTable, position: int, rows: np.ndarray, time: np.ndarray, volume: Floats, options: ReadOptions
) -> Floats:
    """The last row keeps the rate that led to it."""
    heading, gained, elapsed = table.heading(position).strip(), np.diff(volume[rows]), np.diff(time[rows])
    if len(rows) < 2:
        raise InputError(f"{table.source}: one volume in {heading!r} gives no rate. Add a later row.")
    if not re.search(r"\bcum|total|\bnet\b", phrase(heading)):
        raise InputError(
            f"{table.source}: {heading!r} may be a running total, or each row's own volume. Put the word cumulative in "
            'its name; or give rates, as in "flow (m3/day)".'
        )
    days = elapsed * DAYS_PER[options.time_unit] if options.time_unit else elapsed / np.timedelta64(1, "D")
    return np.append(gained / days, gained[-1] / days[-1])


def _joined(series: Mapping[str, _Series], source: str) -> Injection:
    """Each well's rate holds until its own next row."""
    time = np.unique(np.concatenate([each.time for each in series.values()]))
    flow = [Injection(each.time, each.flow[None], (), source).at(time)[0] for each in series.values()]
    return Injection(time, np.array(flow), tuple(series), source)
