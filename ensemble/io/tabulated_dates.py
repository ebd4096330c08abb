"""A chronology in which each event's date is a table of densities, as radiocarbon calibration gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.date_density import DateDensity
from ensemble.catalog.messages import listed
from ensemble.errors import InputError
from ensemble.io.chronology import Era, as_catalog, column_role, open_table, read_dates
from ensemble.io.names import position_of
from ensemble.io.raw import RawTable
from ensemble.io.spelling import words
from ensemble.io.values import Floats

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
    table = open_table(sources[0], columns) if len(sources) == 1 else None
    if table is None or not len(table):
        raise InputError(f'with model.error = "tabulated" the catalog is one table. {_LAYOUT}.')
    if (unit := options.get("time_unit")) is None:
        raise InputError(f'{table.source}: tabulated dates are plain numbers. Set catalog.time_unit = "years".')
    for line, fault in table.misshapen.items():
        raise InputError(f"{table.source}, line {line}: {fault}. Correct it.")
    for line in table.above_header:
        raise InputError(f"{table.source}, line {line}: looks like a row, but stands above the table. Move it.")
    chosen = _choose(table, columns)
    years, _, notes = read_dates(table, {"time": chosen["time"]}, era, in_years=unit == "years")
    heights = _heights(table, chosen["density"])
    labels = np.array([(label or "").strip() for label in table.text(chosen["event"]).to_pylist()])
    if (unnamed := np.flatnonzero(labels == "")).size:
        raise InputError(
            f"{table.place(int(unnamed[0]))}: names no event. Repeat the event's name in each of its rows."
        )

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


def _choose(table: RawTable, columns: Mapping[str, str]) -> dict[str, int]:
    for role in columns.keys() - set(_ROLES):
        raise InputError(f"catalog.columns.{role}: tabulated dates have only {', '.join(_ROLES)}. Remove it.")
    chosen = {role: position_of(name, table.names, table.source) for role, name in columns.items()}
    for at, name in enumerate(table.names):
        roles = [role for role, known in _WORDS.items() if known & set(words(name))]
        if column_role(name, {}) == "time" and "density" not in roles:
            roles = ["time"]
        if roles and at not in chosen.values():
            chosen.setdefault(roles[0], at)
    if missing := [role for role in _ROLES if role not in chosen]:
        raise InputError(
            f"{table.source}: cannot tell the {missing[0]} among {listed(table.names)}. {_LAYOUT}; or name it in "
            f'[catalog.columns], as {missing[0]} = "NAME".'
        )
    return chosen


def _heights(table: RawTable, position: int) -> Floats:
    heights = np.empty(len(table))
    for row, text in enumerate(table.text(position).to_pylist()):
        try:
            heights[row] = float(text.replace(",", "."))
        except (AttributeError, ValueError):
            heights[row] = np.nan
        if not 0 <= heights[row] < np.inf:
            cell = table.cell(position, row)
            raise InputError(f"{table.place(row)}: the density {cell} is not a number of 0 or more. Correct it.")
    return heights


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
