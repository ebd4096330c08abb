"""Epicentres that a table gives as lengths from an origin."""

from typing import NamedTuple

import numpy as np

from ensemble.catalog.local import Origin, to_degrees
from ensemble.catalog.messages import warn
from ensemble.errors import InputError
from ensemble.io.names import Roles, is_uncertainty
from ensemble.io.quantity import Measured
from ensemble.io.raw import RawTable
from ensemble.io.spelling import words
from ensemble.io.units import length_for_angle, length_unit_in
from ensemble.io.values import read_numbers

_AXES = {"longitude": {"x", "east", "easting"}, "latitude": {"y", "north", "northing"}}
_FURTHEST_KM = 300.0


class LocalPlaces(NamedTuple):
    positions: list[int]
    """Of all the columns that look local, whether or not they were read."""
    measured: dict[str, Measured]
    """The longitude and the latitude, or nothing."""


def read_local(table: RawTable, roles: Roles, origin: Origin) -> LocalPlaces:
    """Degrees go first, if the table has both. A length never stands for an angle."""
    named = {role: roles[role][0] for role in _AXES if role in roles}
    as_lengths = [at for at in named.values() if length_for_angle(table.heading(at))]
    if len(as_lengths) == 1:
        unit = length_for_angle(table.heading(as_lengths[0]))
        raise InputError(
            f"{table.source}: {table.named(as_lengths)} is in {unit and unit.name}, not degrees. Give both coordinates "
            "in degrees, or both as lengths."
        )
    found = {role: _columns_along(table, names) for role, names in _AXES.items()}
    positions = sorted({at for each in found.values() for at in each})
    axes = named if as_lengths else {role: each[0] for role, each in found.items() if each}
    if (named and not as_lengths) or len(set(axes.values())) < 2:
        return LocalPlaces(positions, {})

    def refused(cause: str) -> LocalPlaces:
        if as_lengths:
            raise InputError(f"{table.source}: {table.named(axes.values())} {cause}")
        warn(f"{table.source}: the events have no epicentres, because {table.named(axes.values())} {cause}")
        return LocalPlaces(positions, {})

    lengths = {}
    for role, at in axes.items():
        if (unit := length_unit_in(table.heading(at))) is None:
            return refused('are lengths in no stated unit. Name it in the header, as in "X (m)".')
        values, unreadable = read_numbers(table, at)
        lengths[role] = Measured(values * (unit.metres / 1000), unreadable, [at], [f"{unit.name} from the origin"])
    east, north = lengths["longitude"].values, lengths["latitude"].values
    is_far = np.maximum(np.abs(east), np.abs(north)) > _FURTHEST_KM
    if is_far.sum() > np.isfinite(east).sum() / 2:
        return refused(
            f"lie over {_FURTHEST_KM:g} km from their origin, as UTM coordinates do. Subtract those of the wellhead."
        )
    degrees = to_degrees(np.where(is_far, np.nan, east), np.where(is_far, np.nan, north), origin)
    measured = {
        role: lengths[role]._replace(values=values, unreadable=lengths[role].unreadable | is_far)
        for role, values in zip(_AXES, degrees, strict=True)
    }
    return LocalPlaces(positions, measured)


def _columns_along(table: RawTable, axis: set[str]) -> list[int]:
    along = [at for at, name in enumerate(table.names) if axis & set(words(name)[:2]) and not is_uncertainty(name)]
    return [at for at in along if length_unit_in(table.heading(at)) or words(table.names[at])[-1].endswith("ing")]
