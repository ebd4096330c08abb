"""Paleoseismic chronologies as they are published: dates with errors or ranges, in either order, CE or BP."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.catalog.catalog import Catalog, TimeUnit
from ensemble.catalog.date_density import DENSITY, DateDensity
from ensemble.catalog.messages import listed, warn
from ensemble.errors import InputError, SettingError
from ensemble.io.layout import RoleOf
from ensemble.io.named_table import check_rows, without_remarks
from ensemble.io.names import position_of, with_given
from ensemble.io.opening import open_table
from ensemble.io.raw import RawTable
from ensemble.io.read import read_catalog
from ensemble.io.spelling import key, words
from ensemble.io.table import split_table
from ensemble.io.values import Floats

Era = Literal["CE", "BP"]

ERROR, ORDER = "date_error", "stratigraphic_order"
"""In `Catalog.extra`: the stated error or half the stated range, and each event's place in the sequence."""
PRESENT = 1950.0

_WORDS = {
    None: "mag magnitude mw depth slip offset displacement lat latitude lon longitude horizontal interval recurrence",
    "error": "error errors err uncertainty uncertainties unc sigma σ sd std stdev pm plusminus",
    "from": "from min minimum lower low start begin oldest older old earliest early",
    "to": "to max maximum upper high end youngest younger young latest late",
    "time": "date dates year years yr age ages time mean median mode peak range bp calbp ybp ka kyr ce ad bc bce",
}
_ROLES = "time", "error", "from", "to"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_MARK = r"(?:\s*(ad|ce|bce|bc|bp))?\s*"
_DATE = rf"{_MARK}({_NUMBER}){_MARK}"
_CELL = re.compile(rf"{_DATE}(?:(?:±|\+/?-)\s*({_NUMBER}){_MARK}|(?:-|to){_DATE})?")
_BLANK = re.compile(r"-*|n/?a|nan|none|null|exact|historic(al)?")


class _WrittenDate(NamedTuple):
    """The groups of `_CELL`: a date with an error, or with the other end of a range. A mark is an era."""

    mark_before: str | None
    number: str
    mark_after: str | None
    error: str | None
    error_mark: str | None
    end_mark_before: str | None
    end: str | None
    end_mark_after: str | None


def read_chronology(
    source: object,
    options: Mapping[str, Any],
    era: Era | None = None,
    sigmas: float | None = 2.0,
    *,
    triangular: bool = False,
) -> Catalog:
    """Events with `ERROR` and `ORDER`; or, from an ordinary catalog, events with exact times.

    `options` are those of `read_catalog`. Its `columns` may name "time", "error", "from" and "to". Errors
    whose header says how many standard deviations they are become `sigmas` of them, unless that is None.
    With `triangular`, a date that stands beside a range is the peak of a `DENSITY` over that range.
    """
    sources = list(source) if isinstance(source, list | tuple) else [source]
    columns = {role: str(name) for role, name in (options.get("columns") or {}).items()}
    tables = [table for each in sources if (table := open_dates(each, columns)) and _is_chronology(table, columns, era)]
    unit = options.get("time_unit")
    if unit is None and (era or columns.keys() & {"error", "from", "to"} or any(map(_has_plain_years, tables))):
        place = tables[0].source if tables else "catalog"
        raise SettingError(
            f'{place}: the dates of a chronology are plain numbers. Set catalog.time_unit = "years".', "time_unit"
        )
    if not tables or unit is None:
        return read_catalog(source, **options)
    if len(sources) > 1:
        raise InputError(f"{tables[0].source}: chronologies cannot be merged. Put one fault's events in one file.")
    (table,) = tables
    chosen = _choose(table, columns, prefer_range=triangular)
    table = without_remarks(table, list(chosen.values()))
    check_rows(table)
    dates, errors, notes = read_dates(table, chosen, era, in_years=unit == "years")
    if triangular and chosen.keys() >= {"time", "from", "to"}:
        peaks, _, _ = read_dates(table, chosen, era, in_years=unit == "years", peaks=True)
        return as_catalog(peaks, errors, unit, notes, _triangles(table, peaks, dates, errors))
    stated = _sigmas_in([table.heading(chosen[role]) for role in ("error", "from", "to", "time") if role in chosen])
    if stated and sigmas and stated != sigmas:
        errors = errors * sigmas / stated
        notes.append(f"The header states errors of {stated:g}σ, so they were converted to {sigmas:g}σ.")
    return as_catalog(dates, errors, unit, notes)


def as_catalog(
    dates: Floats, errors: Floats, unit: TimeUnit, notes: Sequence[str], densities: Sequence[DateDensity] = ()
) -> Catalog:
    """From events in the order of the file."""
    middles = dates + ([(each.knots[0] + each.knots[-1]) / 2 for each in densities] or 0.0)
    sequence, remark = _sequence(dates, middles - errors, middles + errors)
    rows = sequence[np.argsort(dates[sequence], kind="stable")]
    blank = {name: np.full(len(dates), np.nan) for name in ("longitude", "latitude", "depth", "magnitude")}
    extra = {ERROR: errors[rows], ORDER: np.argsort(sequence)[rows]}
    if densities:
        extra[DENSITY] = np.array([densities[row].to_text() for row in rows], object)
    return Catalog(dates[rows], **blank, time_unit=unit, extra=extra, skipped={}, notes=(*notes, *remark), origin=None)


def _triangles(table: RawTable, peaks: Floats, middles: Floats, errors: Floats) -> list[DateDensity]:
    """`middles` and `errors` give the ranges."""
    if (outside := np.flatnonzero(np.abs(peaks - middles) > errors + 1e-9)).size:
        raise InputError(f"{table.place(int(outside[0]))}: the likeliest date lies outside its range. Correct it.")
    earliest = np.round(middles - errors - peaks, 9).clip(max=0.0)
    latest = np.round(middles + errors - peaks, 9).clip(min=0.0)
    return [DateDensity.triangular(*ends) for ends in zip(earliest.tolist(), latest.tolist(), strict=True)]


def column_role(name: str) -> str | None:
    if numbered := re.fullmatch(r"(?:date|year|age|time)([12])(?:cal|yr|bp|ce|ad|ka)*", key(name)):
        return "from" if numbered[1] == "1" else "to"
    found = _words(name) | ({"error"} if re.search(r"±|\+/?-", name) else set())
    roles = [role for role, known in _WORDS.items() if found & set(known.split())]
    if roles[:1] == ["error"] and len(roles) > 1 and (roles[1] != "time" or "range" in found):
        return roles[1]  # "2 sigma min" is a bound
    return roles[0] if roles and len(name) < 60 else None


def _words(name: str) -> set[str]:
    return {part for word in words(name.replace(".", "")) for part in re.findall(r"\D+", word)}


def open_dates(source: object, columns: Mapping[str, str]) -> RawTable | None:
    """None for what only the ordinary reader can open, or explain."""
    try:
        return None if isinstance(source, Catalog) else open_table(source, with_given(columns, column_role), _split)
    except InputError:
        return None


def _split(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    """So that "1685 ± 38" and "1658 – 1786" each stay one cell, and look like a value."""
    text = re.sub(r"(?<=\d) *(?:±|\+/-) *(?=[\d.]+(?![\dσs]))", "+/-", data.decode().replace("−", "-"))
    text = re.sub(r"(?<=\d) *[–—] *(?=-?\d)", "-", text)
    return split_table(_with_single_tabs(text).encode(), source, role_of)


def _with_single_tabs(text: str) -> str:
    """Columns that were lined up by eye, with any mix of tabs and spaces, if that gives all rows as many cells."""
    if "\t" not in text:
        return text
    lines = ["\t".join(_aligned_cells(line)) for line in text.split("\n")]
    first = next((at for at, line in enumerate(lines) if "\t" in line and not line.startswith("#")), 0)
    widths = {line.count("\t") for line in lines[first:] if line and not line.startswith("#")}
    return "\n".join(lines) if len(widths) == 1 else text


def _aligned_cells(line: str) -> list[str]:
    cells: list[str] = []
    for cell in re.split(r"\s{2,}|\t", line.strip()):
        # One space parts two numbers, but not the thousands of "2 300".
        are_numbers = all(re.fullmatch(_NUMBER, word) for word in cell.split())
        cells += cell.split() if are_numbers and not ("\t" in line and re.fullmatch(r"\d\d? \d{3}", cell)) else [cell]
    return cells


def _is_chronology(table: RawTable, columns: Mapping[str, str], era: Era | None) -> bool:
    if era or columns.keys() & {"error", "from", "to"}:
        return True
    ours = set(map(with_given(columns, column_role), table.names))
    usual = set(map(with_given(columns), table.names)) | set(columns)
    if usual & {"month", "day", "day_of_year"}:
        return False
    if "error" in ours or ours >= {"from", "to"} or any(_era_in(name) for name in table.names):
        return True
    return not usual & {"magnitude", "scale", "latitude"} and ("time" in ours or len(table.names) < 3)


def _has_plain_years(table: RawTable) -> bool:
    """Whether its dates are numbers, and uncertain: the ordinary reader would miss the errors."""
    roles = [column_role(name) for name in table.names]
    dated = [at for at, role in enumerate(roles) if role in ("time", "from")]
    plain = dated and all(re.fullmatch(r"-?\d{1,6}(\.\d*)?", cell) for cell in table.text(dated[0])[:50].to_pylist())
    return bool(plain) and ("error" in roles or "to" in roles)


def choose_columns(table: RawTable, given: Mapping[str, str], role_of: RoleOf, roles: Sequence[str]) -> dict[str, int]:
    """For each role the column that the user names, or else the first whose name tells it."""
    for role in given.keys() - set(roles):
        raise InputError(f"catalog.columns.{role}: this table of dates has only {', '.join(roles)}. Remove it.")
    chosen = {role: position_of(name, table.names, table.source) for role, name in given.items()}
    for at, name in enumerate(table.names):
        if (found := role_of(name)) and at not in chosen.values():
            chosen.setdefault(found, at)
    return chosen


def _choose(table: RawTable, columns: Mapping[str, str], *, prefer_range: bool) -> dict[str, int]:
    given = {"time" if role in ("date", "year") else role: name for role, name in columns.items()}
    chosen = choose_columns(table, given, column_role, _ROLES)
    if len(table.names) == 1:
        return {"time": 0}
    ranged = chosen.keys() >= {"from", "to"}
    date_with_error = chosen.keys() >= {"time", "error"} and "from" not in given and not prefer_range
    if ranged and not ("error" in given or date_with_error):
        return {role: at for role, at in chosen.items() if role != "error"}
    if "time" not in chosen or (not ranged and chosen.keys() & {"from", "to"}):
        raise SettingError(
            f"{table.source}: cannot tell the dates among {listed(table.names)}. Name them in [catalog.columns], "
            'as time = "NAME" and error = "NAME", or as from = "NAME" and to = "NAME"; positions count from "1".',
            "columns",
        )
    return {role: at for role, at in chosen.items() if role in ("time", "error")}


def _era_in(name: str) -> str | None:
    found = _words(name)
    if found & {"bp", "calbp", "ybp", "ka", "kyr"} or found >= {"before", "present"}:
        return "bp"
    return "ce" if found & {"ce", "ad"} else "bc" if found & {"bc", "bce"} else None


def _sigmas_in(names: Sequence[str]) -> float | None:
    """The standard deviations that the first header to say so states: 1 for "1σ" or "sd", 2 for "2 sigma min"."""
    for name in names:
        text = " ".join(re.findall(r"\d+(?:\.\d+)?|[a-z]+|σ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
        text = re.sub(r"\bone\b", "1", re.sub(r"\btwo\b", "2", text))
        if match := re.search(r"(?:\b([1-3](?:\.\d+)?) )?\b(?:sigmas?|σ|sd|std|stdev)\b(?: ([1-3])\b)?", text):
            return float(match[1] or match[2] or 1)
    return None


def read_dates(
    table: RawTable, chosen: Mapping[str, int], era: Era | None, *, in_years: bool, peaks: bool = False
) -> tuple[Floats, Floats, list[str]]:
    """Each row's date and error, and notes on them. A range overrules a date beside it, unless `peaks` are wanted."""
    names = [table.heading(at).strip() for at in chosen.values()]
    stated = next(filter(None, map(_era_in, names)), None)
    usual = era.lower() if era else stated
    factor = 1000.0 if any(_words(name) & {"ka", "kyr"} for name in names) else 1.0
    if usual == "bp" and not in_years:
        raise SettingError(f'{table.source}: the dates are years BP. Set catalog.time_unit = "years".', "time_unit")
    table = _without_thousands_points(table, chosen, in_thousands=factor != 1)
    eras = set()

    def year(number: str, mark: str | None) -> float:
        if not (mark or usual) and any(_words(name) & {"age", "ages"} for name in names):
            raise InputError(
                f'{table.source}: {names[0]!r} may be years BP or calendar years. Set model.era to "BP" or "CE".'
            )
        eras.add(mark := mark or usual)
        return PRESENT - factor * float(number) if mark == "bp" else _calendar(float(number), mark)

    def ends(role: str, row: int) -> list[float]:
        """The two ends of what a cell states; none if it is blank."""
        if role not in chosen or (cell := _parse(table, chosen[role], row)) is None:
            return []
        mark = cell.mark_before or cell.mark_after
        end_mark = cell.end_mark_before or cell.end_mark_after
        first = year(cell.number, mark or cell.error_mark or end_mark)
        if cell.end is None:
            error = factor * float(cell.error or 0)
            return [first - error, first + error]
        counts_forward = not {usual, mark, end_mark} & {"bp", "bc", "bce"}
        if counts_forward and re.fullmatch(r"\d{4} \d\d", f"{cell.number} {cell.end}"):
            raise InputError(
                f"{table.place(row)}: {table.cell(chosen[role], row)} seems to leave out a century. Write both "
                "years in full, the earlier first."
            )
        return [first, year(cell.end, end_mark or mark)]

    dates, errors = np.empty(len(table)), np.empty(len(table))
    for row in range(len(table)):
        first, second = ends("from", row), ends("to", row)
        bounds = first + second if first and second else ends("time", row)
        if peaks:
            bounds = ends("time", row) or bounds
        if not bounds or not np.isfinite(bounds).all():
            raise InputError(
                f"{table.place(row)}: has no date, or only one end of a range. Complete it: without this event "
                "two intervals would count as one. For an exact date, give both ends alike."
            )
        dates[row], errors[row] = (max(bounds) + min(bounds)) / 2, (max(bounds) - min(bounds)) / 2
        if "error" in chosen and (text := _plain(table, chosen["error"], row).lstrip("±").removeprefix("+/-")):
            if not re.fullmatch(_NUMBER, text.strip()) or not 0 <= float(text) < np.inf:
                cell = table.cell(chosen["error"], row)
                raise InputError(f"{table.place(row)}: the error {cell} is not a number of 0 or more. Correct it.")
            errors[row] = factor * float(text)
    notes = [f"Dates from {listed(names)}: {(errors == 0).sum()} of {len(table)} are exact."]
    if not errors.any() and len(table.names) > 1:
        notes.append('If a column holds dating errors, name it in [catalog.columns] as error = "NAME".')
    if "bp" in eras:
        notes.append(f"Years BP became calendar years, {PRESENT:.0f} less the age; the job's times are calendar years.")
    return dates, errors, notes


def _without_thousands_points(table: RawTable, chosen: Mapping[str, int], *, in_thousands: bool) -> RawTable:
    """1.850 is a year beside decimal commas. Without them it may be one."""
    texts = {at: table.text(at) for at in chosen.values()}
    if any(pc.match_substring_regex(text, r",\d\d?$").true_count for text in texts.values()):
        for at, text in texts.items():
            table = table.with_column(at, pc.replace_substring_regex(text, r"([1-9]\d?)\.(\d{3})\b", r"\1\2"))
        return table
    dates = [cell for role, at in chosen.items() if role != "error" for cell in texts[at].to_pylist()]
    may_be_grouped = all(re.fullmatch(r"-?(\d{0,3}|[1-9]\d?\.\d{3})", cell) for cell in dates)
    if may_be_grouped and "." in "".join(dates) and not in_thousands:
        warn(f"{table.source}: the point in dates like 1.850 is taken as decimal. If it marks thousands, remove it.")
    return table


def _calendar(number: float, mark: str | None) -> float:
    """There is no year 0 between 1 BC and AD 1."""
    return 1 - number if mark in ("bc", "bce") and number > 0 else number


def _plain(table: RawTable, position: int, row: int) -> str:
    text = unicodedata.normalize("NFKC", table.text(position, np.array([row]))[0].as_py()[:100]).lower()
    text = re.sub(r"(?<=[a-z])\.|\b(?:cal|yrs?|years?|ca|c(?=\.))\b\.?|~", "", re.sub("[−–—]", "-", text))
    thousands_marks = r"(?<=\d)(?<!\b0),(?=\d{3}\b)|(?<=\b\d) (?=\d{3}\b)|(?<=\b\d\d) (?=\d{3}\b)"
    text = re.sub(thousands_marks, "", text).replace(",", ".").strip()
    return "" if _BLANK.fullmatch(text) else text


def _parse(table: RawTable, position: int, row: int) -> _WrittenDate | None:
    if not (text := _plain(table, position, row)):
        return None
    if (match := _CELL.fullmatch(text)) is None:
        raise InputError(
            f"{table.place(row)}: {table.cell(position, row)} is not a date. Write it like 1685, -850, 850 BC, "
            "1685 ± 38 or 1658-1786."
        )
    return _WrittenDate._make(match.groups())


def _sequence(dates: Floats, earliest: Floats, latest: Floats) -> tuple[NDArray[np.intp], list[str]]:
    """The rows, oldest first. The file's order is that of the strata, and holds wherever the ranges allow it."""
    rows = np.arange(len(dates))
    if ((rows - rows.mean()) * (dates - dates.mean())).sum() < 0:
        rows = rows[::-1]
    if (np.diff(dates[rows]) >= 0).all():
        return rows, []
    if (np.maximum.accumulate(earliest[rows])[:-1] < latest[rows][1:]).all():
        return rows, ["Some middle dates are out of order, but their ranges overlap, so the file's order was kept."]
    return np.argsort(dates, kind="stable"), ["The rows cannot be in the order of time, so they were sorted by date."]
