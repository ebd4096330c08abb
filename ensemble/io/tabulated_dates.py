"""A chronology in which each event's date is a table of densities, as radiocarbon calibration gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.date_density import DateDensity
from ensemble.catalog.messages import listed
from ensemble.errors import InputError, SettingError
from ensemble.io.chronology import Era, as_catalog, choose_columns, column_role, open_dates, read_dates
from ensemble.io.named_table import check_rows, without_remarks
from ensemble.io.raw import RawTable
from ensemble.io.spelling import words
from ensemble.io.values import Floats, read_numbers

_WORDS = {
    "density": {"density", "probability", "probabilities", "prob", "probs", "pdf", "p", "likelihood", "weight"},
    "event": {"event", "earthquake", "eq", "name", "label", "id"},
}
_ROLES = "event", "time", "density"
_LAYOUT = "Give one row for each event and year, in the columns event, year and density"


def read_tabulated_dates(source: object, options: Mapping[str, Any], era: Era | None = None) -> Catalog:
    """From rows of (event, date, density). An event's stated date is its mean, and one with a single row is exact."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if len(sources) == 1 and isinstance(sources[0], Catalog):
        return sources[0]
    columns = {role: str(name) for role, name in (options.get("columns") or {}).items()}
    table = open_dates(sources[0], columns) if len(sources) == 1 else None
    if table is None or not len(table):
        raise InputError(f'with model.error = "tabulated" the catalog is one table. {_LAYOUT}.')
    if (unit := options.get("time_unit")) is None:
        raise SettingError(
            f'{table.source}: tabulated dates are plain numbers. Set catalog.time_unit = "years".', "time_unit"
        )
    chosen = _choose(table, columns)
    table = without_remarks(table, [chosen["time"], chosen["density"]])
    check_rows(table)
    years, _, notes = read_dates(table, {"time": chosen["time"]}, era, in_years=unit == "years")
    heights, _ = read_numbers(table, chosen["density"])
    for row in np.flatnonzero(~np.isfinite(heights) | (heights < 0)).tolist():
        cell = table.cell(chosen["density"], row)
        raise InputError(f"{table.place(row)}: the density {cell} is not a number of 0 or more. Correct it.")
    labels = np.array(table.text(chosen["event"]).to_pylist())
    for row in np.flatnonzero(labels == "").tolist():
        raise InputError(f"{table.place(row)}: names no event. Repeat the event's name in each of its rows.")

    tables = [
        _density(years[labels == label], heights[labels == label], f"{table.source}: the event {label!r}")
        for label in dict.fromkeys(labels.tolist())
    ]
    dates = np.array([each.mean for each in tables])
    errors = np.array([(each.knots[-1] - each.knots[0]) / 2 for each in tables])
    densities = [each._replace(knots=each.knots - date) for each, date in zip(tables, dates, strict=True)]
    names = listed([table.names[chosen[role]] for role in _ROLES])
    read = f"Dates from {names}: {(errors == 0).sum()} of {len(dates)} are exact."
    return as_catalog(dates, errors, unit, [read, *(note for note in notes if "BP" in note)], densities)


def _role(name: str) -> str | None:
    roles = [role for role, known in _WORDS.items() if known & set(words(name))]
    return "time" if column_role(name) == "time" and "density" not in roles else next(iter(roles), None)


def _choose(table: RawTable, columns: Mapping[str, str]) -> dict[str, int]:
    chosen = choose_columns(table, columns, _role, _ROLES)
    if missing := [role for role in _ROLES if role not in chosen]:
        raise SettingError(
            f"{table.source}: cannot tell the {missing[0]} among {listed(table.names)}. {_LAYOUT}; or name it in "
            f'[catalog.columns], as {missing[0]} = "NAME".',
            "columns",
        )
    return chosen


def _density(years: Floats, heights: Floats, event: str) -> DateDensity:
    """In calendar years, without the zeros far out at either end."""
    order = np.argsort(years, kind="stable")
    years, heights = years[order], heights[order]
    if (repeated := years[1:][np.diff(years) == 0]).size:
        raise InputError(f"{event} has two rows for the year {repeated[0]:g}. Keep one.")
    if not (positive := np.flatnonzero(heights)).size:
        raise InputError(f"{event} has no density above 0. Correct it; for an exact date, give one row with 1.")
    kept = slice(max(0, positive[0] - 1), positive[-1] + 2)
    return DateDensity(years[kept], heights[kept])
