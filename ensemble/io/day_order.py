"""Notice dates whose day and month have changed places in some rows.

A spreadsheet that expects the other order does so to every date that it can, which are those up to the 12th.
"""

import numpy as np
import pyarrow.compute as pc

from ensemble.catalog.messages import and_more, warn
from ensemble.errors import SettingError
from ensemble.io.dates import Times, from_date_parts
from ensemble.io.raw import RawTable
from ensemble.io.values import Mask, to_mask

_MOST_ROWS = 20_000
_ENOUGH = 3
"""Rows, to refuse a file."""


def check_day_order(table: RawTable, position: int, times: Times, date_order: str | None) -> None:
    """`date_order` turns a refusal into a warning."""
    rows = np.flatnonzero(~np.isnat(times))
    is_year_first = pc.all(pc.match_substring_regex(table.sample(position), r"^(-?\d{3}|$)")).as_py()
    if is_year_first:  # Then a program has swapped them all along, if at all.
        rows = rows[:_MOST_ROWS]
    days = times[rows].astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(float), 12)
    day = (days - months).astype(float) + 1
    swapped = from_date_parts(year + 1970, day, month + 1).astype(days.dtype)

    doubted = _only_in_order_if_swapped(days, swapped)
    sign = "is out of the file's order, and would be in it with day and month exchanged"
    if is_year_first and doubted.sum() < 2 * _ENOUGH:
        return
    if not is_year_first and doubted.sum() < _ENOUGH and _are_spelled_apart(table, position, rows, day > 12):
        doubted, sign = day <= 12, "is written in another way than the dates after the 12th of a month"
    if not doubted.any():
        return
    row = rows[np.argmax(doubted)]
    message = (
        f"{table.place(row)}: the date {table.cell(position, row)} {sign}{and_more(int(doubted.sum()))}. A spreadsheet "
        "may have swapped day and month up to the 12th. Export the original again, with dates like 2019-07-06"
    )
    if doubted.sum() >= _ENOUGH and not date_order:
        raise SettingError(f"{message}; or set date_order, if they are right as they are.", "date_order")
    warn(f"{message}.")


def _only_in_order_if_swapped(days: Times, swapped: Times) -> Mask:
    """Judged by the nearest rows above and below whose dates leave no doubt, if those are sorted."""
    certain = np.flatnonzero(np.isnat(swapped))
    steps = np.sign(np.diff(days[certain]).astype(int))
    if abs(steps.sum()) <= 0.8 * np.abs(steps).sum():
        return np.zeros(len(days), bool)
    as_read, as_swapped = np.sign(steps.sum()) * np.array([days, swapped]).astype(float)
    bounds = np.concatenate([[-np.inf], as_read[certain], [np.inf]])
    following = np.searchsorted(certain, np.arange(len(days)))
    low, high = bounds[following], bounds[following + 1]
    is_astray = ~np.isnat(swapped) & ((as_read < low) | (as_read > high))
    is_mended = is_astray & (as_swapped >= low) & (as_swapped <= high)
    return is_mended & (2 * is_mended.sum() > is_astray.sum())


def _are_spelled_apart(table: RawTable, position: int, rows: np.ndarray, is_late: Mask) -> bool:
    """As when a spreadsheet has made dates of the early days, and left the late ones as text."""
    dates = pc.replace_substring_regex(table.text(position, rows), r"^(\S+).*", r"\1")
    shapes = pc.replace_substring_regex(dates, r"\d\d?", "9")
    as_late = to_mask(pc.is_in(shapes, shapes.filter(is_late).unique()))
    return min(is_late.sum(), (~is_late).sum()) >= _ENOUGH and not as_late[~is_late].any()
