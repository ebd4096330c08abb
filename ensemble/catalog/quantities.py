"""Places, depths and magnitudes from a table's columns, brought to one convention."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.names import key, listed, words
from ensemble.catalog.table import Table
from ensemble.catalog.values import Floats, Mask, parse_numbers, read_numbers, to_mask
from ensemble.errors import EnsembleWarning, InputError

RANGES = {"longitude": (-360, 360), "latitude": (-90, 90), "depth": (-10, 1000), "magnitude": (-6, 10)}
_NO_VALUE = (-999, -999.9, -999.99, -9999, 999, 999.9, 999.99, 9999, -12345)
_NO_MAGNITUDE = (-9, -9.9, -9.99, -99, -99.9, -99.99, 9.9, 9.99, 99, 99.9, 99.99)
_UNITS = {
    "km": ({"km", "kilometers", "kilometres"}, 1000.0),
    "miles": ({"mi", "mile", "miles"}, 1609.344),
    "feet": ({"ft", "foot", "feet"}, 0.3048),
    "metres": ({"m", "meter", "metre", "meters", "metres"}, 1.0),
}
"""Of depth: the words that a header has for each, and its length in metres."""


def named(table: Table, positions: Sequence[int]) -> str:
    return listed([table.names[position] for position in positions])


def check_columns(table: Table, roles: Mapping[str, list[int]], time: Sequence[int]) -> None:
    used = {*time, *(position for positions in roles.values() for position in positions)}
    unknown = [name for position, name in enumerate(table.names) if position not in used and name]
    for present, absent in (("latitude", "longitude"), ("longitude", "latitude")):
        if present in roles and absent not in roles:
            raise InputError(
                f"{table.source}: has a {present} but no column known as {absent}. The columns are "
                f'{listed(table.names)}. Name it in [catalog.columns], as in {absent} = "NAME".'
            )
    suspects = {
        "magnitude": [] if "scale" in roles else unknown,
        "latitude": [name for name in unknown if re.match(r"y$|north|.*lat(?!e|ion)", key(name))],
    }
    for role, names in suspects.items():
        if names and role not in roles:
            warnings.warn(
                f"{table.source}: no column is known to hold the {role}. If one of {listed(names)} does, "
                f'name it in [catalog.columns], as in {role} = "NAME".',
                EnsembleWarning,
                stacklevel=2,
            )


def read_quantity(table: Table, roles: dict[str, list[int]], role: str, notes: list[str]) -> tuple[Floats, Mask]:
    positions = roles.get(role, [])[:1]
    if role == "magnitude" and not positions and "scale" in roles:
        positions = roles[role] = roles["scale"]
    values, unreadable = np.full(len(table), np.nan), np.zeros(len(table), bool)
    if not positions:
        return values, unreadable
    name = words(table.names[positions[0]])
    unit = next((unit for unit, (spellings, _) in _UNITS.items() if spellings & set(name)), "km")
    for position in positions:
        if role == "depth" and unit in ("metres", "feet"):
            found, odd = parse_numbers(_without_thousands_marks(table, roles, position))
        else:
            found, odd = read_numbers(table, position, angle=role in ("latitude", "longitude"))
        absent = np.abs(found) >= (9 if role == "magnitude" else 999)
        absent[absent] = np.isin(found[absent], _NO_VALUE + _NO_MAGNITUDE)
        # Among several scales, 0 stands for one that was not measured.
        absent |= (found == 0) & (len(positions) > 1)
        values = np.where(np.isnan(values) & ~absent, found, values)
        unreadable |= odd
    note = f"{role} from {'the first given of ' if len(positions) > 1 else ''}{named(table, positions)}"
    known = values[np.isfinite(values)]
    if role == "depth":
        if unit == "km" and np.sum(np.abs(known) > 1000) > max(2, 0.3 * len(known)):
            unit = "metres"
        if unit != "km":
            values, known = (each * _UNITS[unit][1] / 1000 for each in (values, known))
            note = f"{note} ({unit}, converted to km)"
        # No ground stands 9 km above the sea, so these are elevations.
        if np.sum(known < 0) > 4 * np.sum(known > 0) and known.min() < -9:
            values, note = 0 - values, f"{note} (written negative, sign changed)"
    elif role != "magnitude":
        hemispheres = {word[0] for word in name if re.fullmatch("[nsew]|north|south|east|west", word)}
        if hemispheres in ({"s"}, {"w"}) and np.all(known >= 0):
            values, note = 0 - values, f"{note} (sign changed)"
        values = _with_following_columns(table, positions[0], values)
    notes.append(note)
    return values, unreadable & np.isnan(values)


def _without_thousands_marks(table: Table, roles: Mapping[str, list[int]], position: int) -> Any:
    """The mark is a space, or whichever of comma and point the places and magnitudes do not use for decimals."""
    others = [table.text(roles[role][0]) for role in ("latitude", "magnitude", "scale") if roles.get(role)]
    commas = any(pc.match_substring(text, ",").true_count > pc.match_substring(text, ".").true_count for text in others)
    text, mark = table.text(position), f"[{'.' if commas else ','} \u00a0\u202f']"
    grouped = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+([.,]\d*)?$")
    return pc.if_else(grouped, pc.replace_substring_regex(text, mark, ""), text)


def _with_following_columns(table: Table, position: int, degrees: Floats) -> Floats:
    """Add the minutes, seconds and hemisphere that some tables give in columns of their own."""
    for at in range(position + 1, min(position + 4, len(table.names))):
        name = key(table.names[at])
        if part := re.fullmatch(r"(?:la|lo)(?:t|n|ng|titude|ngitude)?(?:arc)?(m|min|minutes|sec|seconds)", name):
            fraction = np.nan_to_num(read_numbers(table, at)[0]) / (60 if part[1][0] == "m" else 3600)
            degrees = degrees + np.copysign(fraction, degrees)
        elif re.fullmatch(r"(la|lo)?[a-z]*?(ns|ew|hem|hemisphere|dir|direction)|", name):
            negative = to_mask(pc.is_in(table.text(at), pa.array(["S", "W", "s", "w"])))
            return np.where(negative, -np.abs(degrees), degrees)
        else:
            break
    return degrees


def blank_faulty_depths(table: Table, roles: Mapping[str, list[int]], depth: Floats, unreadable: Mask) -> None:
    """An event is of use without its depth, so it stays."""
    low, high = RANGES["depth"]
    rows = np.flatnonzero(unreadable | (depth < low) | (depth > high))
    if len(rows):
        depth[rows] = np.nan
        others = f", as are {len(rows) - 1:,} more" if len(rows) > 1 else ""
        warnings.warn(
            f"{table.place(rows[0])}: the depth {table.cell(roles['depth'][0], rows[0])} is not a number "
            f"from {low} to {high} km. The event is kept without a depth{others}.",
            EnsembleWarning,
            stacklevel=2,
        )


def wrapped(longitude: Floats) -> Floats:
    outside = ((longitude < -180) | (longitude >= 180)) & (np.abs(longitude) <= 360)
    wrapped = longitude.copy()
    # Rounding makes 242.1 the same number as -117.9, which matters on the edge of a cell.
    wrapped[outside] = np.round(longitude[outside] - np.copysign(360, longitude[outside]), 10)
    return wrapped


def check_not_swapped(table: Table, latitude: Floats, longitude: Floats) -> None:
    beyond = (np.abs(latitude) > 90) & (np.abs(latitude) <= 360)
    many = beyond.sum() > max(1, len(beyond) / 5) or beyond.all()
    if many and not np.any(np.abs(longitude) > 90):
        row = int(np.argmax(beyond))
        raise InputError(
            f"{table.place(row)}: latitude {latitude[row]:g} and longitude {longitude[row]:g} look swapped; "
            f"{beyond.sum():,} rows are like it. If they are, set swap_coordinates = true."
        )
