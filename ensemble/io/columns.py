"""Decide which column plays which role, and tell of the likely ones that were not used."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow.compute as pc

from ensemble.catalog.messages import listed, warn
from ensemble.errors import SettingError
from ensemble.io.event_types import holds_types
from ensemble.io.names import Roles, assign_roles, is_disqualified, is_uncertainty, mentioned_role
from ensemble.io.options import ReadOptions
from ensemble.io.quantity import RANGES, without_placeholders
from ensemble.io.raw import RawTable, label_counts
from ensemble.io.spelling import key
from ensemble.io.time_forms import form_of
from ensemble.io.values import parse_numbers
from ensemble.io.zone_names import find_zone

_STARTS_WITH_NUMBER = r"^[-+−]?[\d., ]*\d\D*$"


def find_roles(table: RawTable, options: ReadOptions, extra: Sequence[str]) -> Roles:
    """By the user's word, else by a known name, else by a name that mentions the role over values that suit it."""
    roles = assign_roles(table.names, options.columns or {}, extra, table.source)
    if not len(table):
        return roles
    for role in ("time", "date", *RANGES, "scale"):
        if _is_played(table, roles, role):
            continue
        if found := [at for at in _mentioning(table, roles, role) if _suits(table, roles, role, at)]:
            roles[role] = found
    if roles.keys() & {"latitude", "depth", "magnitude", "scale"}:
        roles |= _times_by_values(table, roles)
    if "magnitude" not in roles and (general := _full_magnitude_columns(table, roles)):
        roles["magnitude"] = general
    for position in _without_role(table, roles):
        told = _role_by_values(table, position)
        if told and told not in (options.columns or {}):
            roles.setdefault(told, []).append(position)
    if "magnitude" in (options.columns or {}):
        roles.pop("scale", None)
    if options.swap_coordinates and "latitude" in roles and "longitude" in roles:
        roles["latitude"], roles["longitude"] = roles["longitude"], roles["latitude"]
    return roles


def _is_played(table: RawTable, roles: Roles, role: str) -> bool:
    if role in ("magnitude", "scale"):
        return "magnitude" in roles or "scale" in roles
    if role == "time":
        return "time" in roles or "hour" in roles
    if role == "date":
        if "date" in roles or "year" in roles or not _mentioning(table, roles, role):
            return True
        return "time" in roles and form_of(table, roles["time"][0]) != "clock"
    return role in roles


def _times_by_values(table: RawTable, roles: Roles) -> Roles:
    """Where no name gives the date: the one column of dates or the one in UTC, and likewise for the time of day."""
    if roles.keys() & {"date", "year", "day"} or any(form_of(table, at) != "clock" for at in roles.get("time", [])):
        return {}
    free = [at for at in _without_role(table, roles) if not is_disqualified(table.names[at])]
    found = {}
    for role, form in ("date", "date"), ("time", "clock"):
        fitting = [at for at in free if form_of(table, at) == form]
        in_utc = [at for at in fitting if (zone := find_zone(table.names[at])) and zone.is_utc]
        if fitting and role not in roles:
            found[role] = in_utc or fitting
    return found if "date" in found and all(len(each) == 1 for each in found.values()) else {}


def _without_role(table: RawTable, roles: Roles) -> list[int]:
    known = {position for positions in roles.values() for position in positions}
    return [position for position in range(len(table.names)) if position not in known]


def _mentioning(table: RawTable, roles: Roles, role: str) -> list[int]:
    return [at for at in _without_role(table, roles) if mentioned_role(table.names[at]) == role]


def _full_magnitude_columns(table: RawTable, roles: Roles) -> list[int]:
    """Beside the columns of single scales, one that has a magnitude for every event is the preferred one."""
    suitable = [at for at in _mentioning(table, roles, "magnitude") if _suits(table, roles, "magnitude", at)]
    return [at for at in suitable if np.isfinite(parse_numbers(table.sample(at))[0]).mean() > 0.9]


def _role_by_values(table: RawTable, position: int) -> str | None:
    """For the two kinds of column that their words give away."""
    if key(table.names[position]) in ("zone", "zona"):
        labels = label_counts(table.sample(position))
        return "time_zone" if labels and all(map(find_zone, labels)) else None
    return "type" if holds_types(table, position) else None


def _suits(table: RawTable, roles: Roles, role: str, position: int) -> bool:
    if role == "date":
        return form_of(table, position) == "date"
    if role == "time":
        has_date = "date" in roles or "day" in roles
        return form_of(table, position) in (("clock",) if has_date else ("clock", "date"))
    if role == "depth":  # Its unit is not known yet.
        return _holds_numbers(table, position)
    values, unreadable = parse_numbers(table.sample(position), angle=role in ("latitude", "longitude"))
    values = without_placeholders(values, are_magnitudes=role in ("magnitude", "scale"))
    low, high = RANGES["magnitude" if role == "scale" else "longitude" if role == "latitude" else role]
    fitting = np.sum((values >= low) & (values <= high))
    return bool(fitting > 0.8 * (np.sum(~np.isnan(values)) + unreadable.sum()))


def _holds_numbers(table: RawTable, position: int) -> bool:
    """With or without a unit."""
    sample = table.sample(position)
    filled = pc.not_equal(sample, "").true_count
    return pc.match_substring_regex(sample, _STARTS_WITH_NUMBER).true_count > filled / 2


def check_places(table: RawTable, roles: Roles) -> None:
    for present, absent in (("latitude", "longitude"), ("longitude", "latitude")):
        if present in roles and absent not in roles:
            raise SettingError(
                f"{table.source}: has a {present} but no column known as {absent}. The columns are "
                f'{listed(table.names)}. Name it in [catalog.columns], as in {absent} = "NAME".',
                "columns",
            )


def warn_of_missing(table: RawTable, roles: Roles, used: Collection[int], *, has_magnitudes: bool) -> None:
    """A quantity that was not found may be in a column that nothing uses."""
    known = {*used, *(position for positions in roles.values() for position in positions)}
    free = [at for at, name in enumerate(table.names) if at not in known and name and not is_uncertainty(name)]
    unused = [table.names[at] for at in free]
    # Without an epicentre, a depth is of no use.
    lacks_depth = "latitude" in roles and "depth" not in roles
    measures = [
        at for at in free if not re.fullmatch(r"(region|zone|cluster|group|class)(id|no)?", key(table.names[at]))
    ]
    suspects = {
        "magnitude": [] if "scale" in roles else unused,
        "latitude": [name for name in unused if re.match(r"y$|north|.*lat(?!e|ion)", key(name))],
        "depth": unused if lacks_depth and any(_holds_numbers(table, at) for at in measures) else [],
    }
    missing = [role for role, names in suspects.items() if names and role not in roles]
    if not has_magnitudes and "magnitude" not in missing:  # Its column is there, but empty.
        suspects["magnitude"] = [table.names[at] for at in measures if _holds_numbers(table, at)]
        missing += ["magnitude"] if suspects["magnitude"] else []
    if missing:
        candidates = [name for name in unused if any(name in suspects[role] for role in missing)]
        warn(
            f"{table.source}: no column is known to hold the {' or the '.join(missing)}. If one of "
            f'{listed(candidates)} does, name it in [catalog.columns], as in {missing[0]} = "NAME".'
        )


def unused_note(table: RawTable, roles: Roles, role: str, used: Collection[int]) -> list[str]:
    """Name the other columns that look as if they held a quantity."""
    kinds = ("magnitude", "scale") if role == "magnitude" else (role,)
    likely = [at for kind in kinds for at in (*roles.get(kind, []), *_mentioning(table, roles, kind))]
    unused = sorted(set(likely) - set(used))
    return [f"not used for the {role}: {table.named(unused)}"] if unused else []
