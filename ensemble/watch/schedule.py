"""When a series is to be issued."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.watch.clocks import DAY, SECOND
from ensemble.watch.events import SAME_TIME
from ensemble.watch.magnitudes import format_magnitude
from ensemble.watch.records import IssueRecord, Quake
from ensemble.watch.revisions import agree
from ensemble.watch.settings import duration

GRACE = DAY
"""For so long after its time, the last issue of a sequence can still be made."""


class Timetable(NamedTuple):
    """What a series has to do."""

    triggers: list[Quake]
    """Those that call for an issue of their own."""
    slots: np.ndarray
    """The scheduled times, ascending."""

    def after(self, instant: np.datetime64) -> np.datetime64 | None:
        later = self.slots[self.slots > instant]
        return later[0] if len(later) else None

    def after_issue(self, issue: IssueRecord) -> np.datetime64 | None:
        """An origin time that has since been revised by seconds moves the slots, but not past the issue that served."""
        revised = [each.time for each in self.triggers if each.time not in issue.triggers]
        shifts = [time - known for time in revised for known in issue.triggers]
        return self.after(issue.time + max([0 * SECOND, *(each for each in shifts if each <= SAME_TIME)]))


class Schedule:
    def __init__(self, lags: Sequence[str]) -> None:
        self._lags = np.array([duration(each) for each in lags])
        self.span: np.timedelta64 = self._lags[-1]

    def of_sequence(self, triggers: list[Quake]) -> Timetable:
        """It runs from the mainshock, which comes first, and again from the latest large aftershock."""
        starts = np.array([triggers[0].time, max(each.time for each in triggers)])
        return Timetable(triggers, np.unique(starts[:, None] + self._lags))


def periodic(triggers: list[Quake], now: np.datetime64, period: np.timedelta64) -> Timetable:
    """The periods count from a midnight."""
    latest = now - (now - np.datetime64(0, "us")) % period
    return Timetable(triggers, np.array([latest, latest + period]))


def reason_to_issue(
    timetable: Timetable, mainshock: Quake | None, latest: IssueRecord | None, now: np.datetime64
) -> str | None:
    """However many slots have passed since the latest issue, one issue serves for all."""
    if latest is None:
        return "first forecast"
    known = np.array(latest.triggers, "datetime64[us]")
    if mainshock is not None and latest.mainshock is not None:
        if not agree(_as_catalog(mainshock), _as_catalog(latest.mainshock))[0]:
            return "mainshock revised"
        known = np.append(known, mainshock.time)
    new = [each for each in timetable.triggers if not (np.abs(known - each.time) <= SAME_TIME).any()]
    if new:
        return f"after an M {format_magnitude(max(each.magnitude for each in new))}"
    slot = timetable.after_issue(latest)
    return "scheduled" if slot is not None and slot <= now else None


def _as_catalog(quake: Quake) -> Catalog:
    values = quake.time, quake.longitude, quake.latitude, np.nan, quake.magnitude
    time, longitude, latitude, depth, magnitude = (np.array([each]) for each in values)
    return Catalog(time, longitude, latitude, depth, magnitude)
