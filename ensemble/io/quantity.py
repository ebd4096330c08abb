"""What the readers of places, depths and magnitudes share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.catalog.messages import and_more, warn
from ensemble.io.raw import RawTable
from ensemble.io.values import Floats, Mask

RANGES = {"longitude": (-360, 360), "latitude": (-90, 90), "depth": (-10, 1000), "magnitude": (-6, 10)}
_NO_VALUE = (-999, -999.9, -999.99, -9999, 999, 999.9, 999.99, 9999, -12345)
_NO_MAGNITUDE = (-9, -9.9, -9.99, -99, -99.9, -99.99, 9.9, 9.99, 99, 99.9, 99.99)
_TOLERANCES = {"longitude": 0.5, "latitude": 0.5, "depth": 10.0, "magnitude": 0.3}
"""How far two columns for one quantity may lie apart, in degrees, km and magnitude units."""


class Measured(NamedTuple):
    """One quantity for every row of a table."""

    values: Floats
    """NaN where there is none."""
    unreadable: Mask
    positions: Sequence[int] = ()
    """The columns that it was read from."""
    conversions: Sequence[str] = ()

    @classmethod
    def absent(cls, table: RawTable) -> "Measured":
        return cls(np.full(len(table), np.nan), np.zeros(len(table), bool))


def without_placeholders(values: Floats, *, are_magnitudes: bool = False) -> Floats:
    """NaN in place of marks such as -999."""
    marks = _NO_VALUE + _NO_MAGNITUDE if are_magnitudes else _NO_VALUE
    suspect = np.abs(values) >= np.abs(marks).min()
    suspect[suspect] = np.isin(values[suspect], marks)
    return np.where(suspect, np.nan, values)


def read_best(table: RawTable, role: str, positions: Sequence[int], read: Callable[[int], Measured]) -> Measured:
    """From the first of the columns that could give a quantity, with a warning if most of another differs."""
    if not positions:
        return Measured.absent(table)
    best = read(positions[0])
    for position in positions[1:]:
        other = read(position)
        if np.isnan(best.values).all() and not best.unreadable.any():
            best = other
            continue
        with np.errstate(invalid="ignore", over="ignore"):
            gap = np.abs(best.values - other.values)
            if role == "longitude":
                gap = np.minimum(gap, np.abs(gap - 360))
        differs = gap > _TOLERANCES[role]
        if differs.sum() > np.isfinite(gap).sum() / 2:
            row = int(np.argmax(differs))
            warn(
                f"{table.place(row)}: the {role} is {best.values[row]:g} by {table.named(best.positions)} but "
                f"{other.values[row]:g} by {table.named(other.positions)}{and_more(int(differs.sum()))}. The first is "
                f'used. To choose, name one in [catalog.columns], as in {role} = "{table.names[position]}".'
            )
    return best
