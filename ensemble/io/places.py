"""Latitudes and longitudes from a table's columns, in signed decimal degrees."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.errors import SettingError
from ensemble.io.quantity import Measured, without_placeholders
from ensemble.io.raw import RawTable
from ensemble.io.spelling import key, words
from ensemble.io.values import Floats, read_numbers, to_mask

_ARC_PART = re.compile(r"(?:la|lo)(?:t|n|ng|titude|ngitude)?(?:arc)?(m|min|minutes|sec|seconds)")
_HEMISPHERE = re.compile(r"(la|lo)?[a-z]*?(ns|ew|hem|hemisphere|dir|direction)|")


def read_angle(table: RawTable, position: int) -> Measured:
    """With the minutes, seconds and hemisphere that some tables give in the next columns."""
    degrees, unreadable = read_numbers(table, position, angle=True)
    degrees = without_placeholders(degrees)
    positions, conversions = [position], []
    name = words(table.names[position])
    hemispheres = {word[0] for word in name if re.fullmatch("[nsew]|north|south|east|west", word)}
    if hemispheres in ({"s"}, {"w"}) and not np.any(degrees < 0):
        degrees = 0 - degrees
        conversions.append("sign changed")
    for at in range(position + 1, min(position + 4, len(table.names))):
        if part := _ARC_PART.fullmatch(key(table.names[at])):
            per_degree = 60 if part[1].startswith("m") else 3600
            fraction = np.nan_to_num(read_numbers(table, at)[0]) / per_degree
            degrees = degrees + np.copysign(fraction, degrees)
            positions.append(at)
            continue
        if _HEMISPHERE.fullmatch(key(table.names[at])):
            letters = pc.utf8_upper(table.text(at))
            negative = to_mask(pc.is_in(letters, pa.array(["S", "W"])))
            degrees = np.where(negative, -np.abs(degrees), degrees)
            if pc.is_in(letters, pa.array(["N", "S", "E", "W"])).true_count:
                positions.append(at)
        break
    return Measured(degrees, unreadable, positions, conversions)


def wrapped(longitude: Floats) -> Floats:
    """In [-180, 180)."""
    outside = ((longitude < -180) | (longitude >= 180)) & (np.abs(longitude) <= 360)
    result = longitude.copy()
    # Rounding makes 242.1 the same number as -117.9, which matters on the edge of a cell.
    result[outside] = np.round(longitude[outside] - np.copysign(360, longitude[outside]), 10)
    return result


def check_not_swapped(table: RawTable, latitude: Floats, longitude: Floats) -> None:
    beyond = (np.abs(latitude) > 90) & (np.abs(latitude) <= 360)
    many = beyond.sum() > max(1, len(beyond) / 5) or beyond.all()
    if many and not np.any(np.abs(longitude) > 90):
        row = int(np.argmax(beyond))
        raise SettingError(
            f"{table.place(row)}: latitude {latitude[row]:g} and longitude {longitude[row]:g} look swapped; "
            f"{beyond.sum():,} rows are like it. If they are, set swap_coordinates = true.",
            "swap_coordinates",
        )
