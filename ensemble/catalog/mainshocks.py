"""Mainshocks, and the zones in which their aftershocks are counted."""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle, centroid
from ensemble.catalog.durations import days_between
from ensemble.catalog.observations import DAYS_PER, Timestamp, as_timedelta, isoformat
from ensemble.catalog.region import Floats, distances
from ensemble.errors import InputError, SettingError

_MINUTE = 1 / 1440
_SAME_EVENT_DAYS = 5 / 86400
RECENT_DAYS = 30.0
_YOUNGEST = 0.5  # days; so a small event does not lead only because it is the last
_SEQUENCE_DAYS = 365.25
_SHADOW_DAYS = 90.0
_LEAST_SHADOW_KM = 100.0


class Mainshock(NamedTuple):
    time: Timestamp
    longitude: float
    latitude: float
    depth: float
    magnitude: float

    @classmethod
    def at(cls, catalog: Catalog, row: int) -> "Mainshock":
        columns = catalog.longitude, catalog.latitude, catalog.depth, catalog.magnitude
        return cls._make([catalog.time[row], *(float(column[row]) for column in columns)])


def zone_radius(magnitude: float) -> float:
    """The USGS's, in km: the length of a rupture by Wells and Coppersmith (1994), held to 10 to 2,000."""
    return min(max(10 ** (-3.22 + 0.69 * magnitude), 10.0), 2000.0)


def days_after(catalog: Catalog, instant: Timestamp) -> Floats:
    return days_between(instant, catalog.time, catalog.time_unit)


def later_by(catalog: Catalog, instant: Timestamp, days: float) -> Timestamp:
    if isinstance(instant, np.datetime64):
        return instant + as_timedelta(days)
    return instant + days / DAYS_PER[catalog.time_unit or "days"]


def between(catalog: Catalog, start: Timestamp, end: Timestamp) -> Catalog:
    return catalog.take(slice(*np.searchsorted(catalog.time, np.array([start, end]))))


def located_and_sized(catalog: Catalog) -> Catalog:
    known = np.isfinite(catalog.longitude) & np.isfinite(catalog.latitude) & np.isfinite(catalog.magnitude)
    if not known.any():
        raise SettingError(
            "an aftershock forecast needs epicentres and magnitudes, and no event has both. Name their columns in "
            "[catalog.columns], or use the model temporal-etas.",
            "columns",
        )
    return catalog if known.all() else catalog.take(known)


def usgs_zone(catalog: Catalog, mainshock: Mainshock, end: Timestamp) -> Circle:
    """Round the centroid of the aftershocks so far that lie within its radius of the epicentre."""
    around = Circle(mainshock.longitude, mainshock.latitude, round(zone_radius(mainshock.magnitude), 4))
    since = between(catalog, mainshock.time, end)
    near = (since.time > mainshock.time) & around.contains(since.longitude, since.latitude)
    if not near.any():
        return around
    return Circle(*centroid(since.longitude[near], since.latitude[near]), around.radius)


def repeats_of(catalog: Catalog, row: int) -> NDArray[np.bool_]:
    """Other solutions of the same earthquake, as a file from several agencies has: 5 s, 100 km and 0.5 units apart."""
    repeats = np.abs(days_after(catalog, catalog.time[row])) <= _SAME_EVENT_DAYS
    near = catalog.take(repeats)
    is_near = distances(near.longitude, near.latitude, catalog.longitude[row], catalog.latitude[row]) <= 100
    repeats[repeats] = is_near & (np.abs(near.magnitude - catalog.magnitude[row]) <= 0.5)
    repeats[row] = False
    return repeats


def find_mainshock(catalog: Catalog, given: Timestamp | str | None, end: Timestamp | None) -> int:
    """The row of the event with this id, or of the largest within a minute of this time, or of a recent one."""
    if given is None:
        return _most_active(catalog, end)
    if isinstance(given, str) and catalog.time_unit and given.lstrip("-").isdecimal():
        given = float(given)
    if not isinstance(given, str) and isinstance(given, float) != bool(catalog.time_unit):
        raise InputError("catalog.mainshock must be a time of the catalog's own kind, a date or a number. Correct it.")
    if isinstance(given, str):
        ids = catalog.extra.get("id", np.empty(0, str)).astype(str)
        rows = np.flatnonzero(ids == given)
        if not len(rows):  # in QuakeML it stands within an address
            within = re.compile(rf"[/=]{re.escape(given)}(&|\.quakeml$|$)")
            rows = np.flatnonzero([bool(within.search(each)) for each in ids.tolist()])
        if not len(rows):
            raise InputError(f"no event has the id {given!r}. Give the mainshock's id as the file has it, or its time.")
    else:
        apart = np.abs(days_after(catalog, given))
        rows = np.flatnonzero(apart <= _MINUTE)
        if not len(rows):
            near = np.flatnonzero(apart <= max(1.0, apart.min()))
            other = Mainshock.at(catalog, int(near[catalog.magnitude[near].argmax()]))
            raise InputError(
                f"no event lies within a minute of mainshock = {isoformat(given)}, which is in UTC unless it names a "
                f"zone. The largest near that time is M {other.magnitude:g} at {isoformat(other.time)}."
            )
    known = rows if end is None else rows[catalog.time[rows] < end]
    if not len(known):
        assert end is not None
        raise InputError(
            f"the mainshock, at {isoformat(catalog.time[rows[0]])}, is not before end = {isoformat(end)}. "
            "Set a later end."
        )
    return int(known[catalog.magnitude[known].argmax()])


def _most_active(catalog: Catalog, end: Timestamp | None) -> int:
    """Of the last month's events, the one with the most aftershocks to come in a day, by Omori's law with b = p = 1.

    If it lies in the zone of a larger one of the last year, then that one.
    """
    count = len(catalog) if end is None else int(np.searchsorted(catalog.time, end))
    if not count:
        assert end is not None
        raise InputError(
            f"no event is before end = {isoformat(end)}; the first is at {isoformat(catalog.time[0])}. Set it later."
        )
    age = -days_after(catalog.take(slice(count)), catalog.time[count - 1])
    recent = np.flatnonzero(age <= RECENT_DAYS)
    sizes_and_ages = zip(catalog.magnitude[recent].tolist(), age[recent].tolist(), strict=True)
    to_come = [size + math.log10(math.log1p(1 / (days + _YOUNGEST))) for size, days in sizes_and_ages]
    row = int(recent[np.argmax(to_come)])
    larger = np.flatnonzero((age <= _SEQUENCE_DAYS) & (catalog.magnitude[:count] > catalog.magnitude[row]))
    apart = distances(
        catalog.longitude[larger], catalog.latitude[larger], catalog.longitude[row], catalog.latitude[row]
    )
    parents = larger[apart <= 1.5 * np.array([zone_radius(each) for each in catalog.magnitude[larger].tolist()])]
    return int(parents[catalog.magnitude[parents].argmax()]) if len(parents) else row


def young_sequence(catalog: Catalog, end: Timestamp | None) -> Mainshock | None:
    """The mainshock, if it is a sizeable one of the last month and most of the file is it and its aftershocks."""
    known = np.isfinite(catalog.longitude + catalog.latitude + catalog.magnitude)
    catalog = catalog.take(known if end is None else known & (catalog.time < end))
    if not len(catalog):
        return None
    row = _most_active(catalog, None)
    mainshock = Mainshock.at(catalog, row)
    near = Circle(mainshock.longitude, mainshock.latitude, 30 + 1.5 * zone_radius(mainshock.magnitude))
    own = near.contains(catalog.longitude, catalog.latitude) & (days_after(catalog, mainshock.time) > -RECENT_DAYS)
    is_young = later_by(catalog, mainshock.time, RECENT_DAYS) > (catalog.time[-1] if end is None else end)
    return mainshock if is_young and mainshock.magnitude >= 5 and own.mean() >= 0.5 else None


class IsolatedMainshock(NamedTuple):
    row: int
    days: float
    """Until an event at least as large comes near it; infinite if none does."""


def isolated_mainshocks(catalog: Catalog, min_magnitude: float) -> list[IsolatedMainshock]:
    """Those that no event at least as large came near in the 90 days before: within 100 km, or within its zone."""
    rows = np.flatnonzero(catalog.magnitude >= min_magnitude - 1e-9)
    if not len(rows):
        return []
    large = catalog.take(rows)
    days = days_after(large, large.time[0])
    reach = np.array([max(_LEAST_SHADOW_KM, zone_radius(each)) for each in large.magnitude.tolist()])
    found = []
    for n, row in enumerate(rows.tolist()):
        others = np.arange(*np.searchsorted(days, [days[n] - _SHADOW_DAYS, days[n] + _SEQUENCE_DAYS]))
        others = others[(others != n) & (large.magnitude[others] >= large.magnitude[n])]
        apart = distances(large.longitude[others], large.latitude[others], large.longitude[n], large.latitude[n])
        first = float((days[others[apart <= reach[others]]] - days[n]).min(initial=math.inf))
        if first > 0:
            found.append(IsolatedMainshock(row, first))
    return found
