"""Which triggers are mainshocks, and which lie in the sequence of a larger one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import zone_radius
from ensemble.catalog.region import distances
from ensemble.watch.clocks import MINUTE, SECOND
from ensemble.watch.events import SAME_TIME, LocalCatalog
from ensemble.watch.records import Quake

SAME_ID_TIME = 10 * MINUTE
_SAME_KM, _SAME_MAGNITUDE = 100.0, 1.0
"""How far two solutions for one large event may disagree, if their ids differ."""


class TriggerGroup(NamedTuple):
    """Rows of the catalog."""

    mainshock: int
    others: list[int]


def group_triggers(
    catalog: LocalCatalog, rows: Sequence[int], span: np.timedelta64, zones: Mapping[int, Circle]
) -> list[TriggerGroup]:
    """Largest first, each joins the first mainshock within `span` of it in whose zone it lies, or else is one.

    It also joins one that came later within its own zone, as `zones` has it from its last forecast.
    """
    events = catalog.events
    groups: list[TriggerGroup] = []
    mainshocks, radii = np.empty(0, int), np.empty(0)
    for row in sorted(rows, key=lambda row: (-events.magnitude[row], row)):
        longitude, latitude = events.longitude[mainshocks], events.latitude[mainshocks]
        near = distances(longitude, latitude, events.longitude[row], events.latitude[row]) <= radii
        if row in zones:
            near |= (mainshocks > row) & zones[row].contains(longitude, latitude)
        near &= np.abs(events.time[mainshocks] - events.time[row]) <= span
        if near.any():
            groups[int(near.argmax())].others.append(row)
        else:
            groups.append(TriggerGroup(row, []))
            mainshocks, radii = np.append(mainshocks, row), np.append(radii, zone_radius(events.magnitude[row]))
    return groups


def find_again(catalog: LocalCatalog, quake: Quake) -> int | None:
    """The row of an event that may have been revised: by its id, or else by its time, place and size."""
    events = catalog.events
    rows = np.arange(*np.searchsorted(events.time, [quake.time - SAME_ID_TIME, quake.time + SAME_ID_TIME]))
    seconds = np.abs(events.time[rows] - quake.time) / SECOND
    alike = np.array([bool(quake.id) and each == quake.id for each in catalog.table["id"].take(rows).to_pylist()], bool)
    if not alike.any():
        km = distances(events.longitude[rows], events.latitude[rows], quake.longitude, quake.latitude)
        alike = (seconds <= SAME_TIME / SECOND) & (km <= _SAME_KM)
        alike &= np.abs(events.magnitude[rows] - quake.magnitude) <= _SAME_MAGNITUDE
    return int(rows[alike][seconds[alike].argmin()]) if alike.any() else None
