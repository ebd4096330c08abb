"""The likeliest reading of a table whose columns have no known names, by their values."""

from typing import NamedTuple

import numpy as np

from ensemble.io.quantity import RANGES
from ensemble.io.raw import RawTable
from ensemble.io.spelling import key
from ensemble.io.time_forms import form_of
from ensemble.io.values import parse_numbers, read_numbers

_MOST_COLUMNS = 60
_PARTS = {"year": (1000, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 60), "second": (0, 61)}
_ORDERS = [
    order.format(place).split()
    for order in (
        "{} depth magnitude",
        "{} magnitude depth",
        "magnitude {} depth",
        "magnitude depth {}",
        "depth magnitude {}",
    )
    for place in ("latitude longitude", "longitude latitude")
]
"""The commonest first."""


class Guess(NamedTuple):
    positions: dict[str, int]
    is_certain: bool = False
    """Whether every column has a role, and the values allow no other order."""


def guess_columns(table: RawTable) -> Guess:
    forms = [form_of(table, position) for position in range(min(len(table.names), _MOST_COLUMNS))]
    if "date" in forms and "clock" in forms:
        time = {"date": forms.index("date"), "time": forms.index("clock")}
    elif "date" in forms:
        time = {"time": forms.index("date")}
    elif len(forms) >= len(_PARTS) and all(_is_part(table, at, *limits) for at, limits in enumerate(_PARTS.values())):
        time = {part: at for at, part in enumerate(_PARTS)}
    else:
        return Guess({})
    numeric = [at for at, form in enumerate(forms) if form == "number" and at not in time.values()]
    if len(numeric) > 4:  # Then whole numbers in front are rather ids.
        numeric = [at for at in numeric if at > max(time.values())]
    columns = [read_numbers(table, position)[0] for position in numeric[:4]]
    readings = []
    for order in _ORDERS if len(columns) >= 3 else ():
        roles = [role for role in order if role != "depth" or len(columns) == 4]
        # A few values out of range may be slips, and so rule nothing out.
        outside = [
            np.mean((each < RANGES[role][0]) | (each > RANGES[role][1]))
            for role, each in zip(roles, columns, strict=True)
        ]
        is_turned = key(table.names[numeric[roles.index("latitude")]]) == "x"
        if max(outside) <= 0.02 and not is_turned:
            readings.append(dict(zip(roles, numeric, strict=False)))
    if not readings:
        return Guess(time)
    return Guess(time | readings[0], len(readings) == 1 and len(forms) == len(time) + 4)


def _is_part(table: RawTable, position: int, low: int, high: int) -> bool:
    values = parse_numbers(table.sample(position))[0]
    return bool(np.all((values >= low) & (values <= high)))
