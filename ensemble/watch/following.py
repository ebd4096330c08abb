"""Starting, handing over and ending sequences, as the catalog changes."""

import logging

import numpy as np

from ensemble.catalog.circle import Circle
from ensemble.catalog.region import Region
from ensemble.watch.clocks import DAY, as_name, in_words
from ensemble.watch.events import SAME_TIME, LocalCatalog
from ensemble.watch.magnitudes import format_magnitude, reaches
from ensemble.watch.records import REGIONAL, ForecastSeries, Note, Quake, Status
from ensemble.watch.schedule import GRACE, Schedule, Timetable, periodic
from ensemble.watch.sequences import TriggerGroup, find_again, group_triggers
from ensemble.watch.settings import WatchSettings, duration

log = logging.getLogger(__name__)

_SPANS_RECALLED = 3
"""A sequence can last for two spans of the schedule, and its mainshock may lie in one that began a span before."""
_REGIONAL_RECALL = 7 * DAY


class SeriesBook:
    """Every series of a folder, and which of them have changed since they were saved."""

    def __init__(self, settings: WatchSettings, series: list[ForecastSeries]) -> None:
        self.series = {each.name: each for each in series}
        self.changed: set[str] = set()
        self.timetables: dict[str, Timetable] = {}
        """Of the active ones."""
        self._settings, self._schedule = settings, Schedule(settings.schedule)
        self.region = None if settings.region is None else Region.box(*settings.region)

    def follow(self, catalog: LocalCatalog, since: np.datetime64, now: np.datetime64) -> None:
        """`catalog` is whole from `since` on."""
        events, oldest = catalog.events, now - _SPANS_RECALLED * self._schedule.span - GRACE
        is_trigger = reaches(events.magnitude, self._settings.trigger_magnitude)
        # A mainshock from before the catalog begins is not known to be deleted.
        owners = self._find_mainshocks(catalog, max(oldest, since - SAME_TIME), now)
        zones = {row: zone for row, series in owners.items() if (zone := _last_zone(series))}
        triggers = np.flatnonzero(is_trigger & (events.time >= oldest)).tolist()
        triggers = [] if self._settings.sequences is False else triggers
        self.timetables = {}
        for group in group_triggers(catalog, triggers, self._schedule.span, zones):
            self._follow_group(catalog, group, owners, now)
        for row, series in owners.items():
            if not is_trigger[row]:
                text = f"The mainshock was revised to M {format_magnitude(events.magnitude[row])}, below the trigger."
                self._turn(series, "withdrawn", now, f"{text} The forecasts are withdrawn.")
        self._follow_region(catalog, np.flatnonzero(is_trigger & (events.time > now - _REGIONAL_RECALL)), now)
        for series in self.series.values():
            if series.status == "active" and series.name not in self.timetables:
                self._turn(series, "finished", now, "No further forecast is scheduled.")

    def _find_mainshocks(
        self, catalog: LocalCatalog, oldest: np.datetime64, now: np.datetime64
    ) -> dict[int, ForecastSeries]:
        """By its row, the series of each recent mainshock that is still in the catalog."""
        owners: dict[int, ForecastSeries] = {}
        recent = [(each, each.mainshock) for each in self.series.values() if each.mainshock]
        found = [(each, old, find_again(catalog, old)) for each, old in recent if old.time >= oldest]
        # If two series claim an event, as when a service merges its duplicates, the one that has its id keeps it.
        found.sort(key=lambda each: each[2] is None or _identity(catalog.quake(each[2])) != _identity(each[1]))
        for series, old, row in found:
            if row is None or row in owners:
                text = "The mainshock was deleted, or revised out of the catalog."
                self._turn(series, "withdrawn", now, f"{text} The forecasts are withdrawn.")
                continue
            owners[row] = series
            if (new := catalog.quake(row)) != old:
                series.mainshock = new
                self.changed.add(series.name)
                before, after = format_magnitude(old.magnitude), format_magnitude(new.magnitude)
                if before != after and reaches(new.magnitude, self._settings.trigger_magnitude):
                    self._note(series, now, f"The mainshock was revised from M {before} to {after}.")
        return owners

    def _follow_group(
        self, catalog: LocalCatalog, group: TriggerGroup, owners: dict[int, ForecastSeries], now: np.datetime64
    ) -> None:
        rows = [group.mainshock, *group.others]
        last_slot = catalog.events.time[max(rows)] + self._schedule.span
        if now > last_slot + GRACE or not self._in_region(catalog, np.array(rows)).any():
            return
        triggers = [catalog.quake(row) for row in rows if row >= group.mainshock]
        series = owners.get(group.mainshock) or self._start(triggers[0], now)
        for smaller in (owners[row] for row in group.others if row in owners):
            if smaller.status == "active" and smaller.mainshock is not None:
                self._turn(smaller, "taken over", now, f"The {_named(triggers[0])} took this sequence over.", series)
                self._note(series, now, f"It took over the sequence of the {_named(smaller.mainshock)}.", smaller)
        timetable = self._schedule.of_sequence(triggers)
        if series.latest is None or timetable.after_issue(series.latest) is not None:
            self._turn(series, "active", now, "The catalog has changed, and the forecasts are resumed.")
            self.timetables[series.name] = timetable

    def _follow_region(self, catalog: LocalCatalog, triggers: np.ndarray, now: np.datetime64) -> None:
        if self._settings.job is not None:
            if REGIONAL not in self.series:
                self.series[REGIONAL] = ForecastSeries(name=REGIONAL, mainshock=None)
                self.changed.add(REGIONAL)
            self._turn(self.series[REGIONAL], "active", now, "The forecasts are resumed.")
            period = duration(self._settings.reissue or "1d")
            inside = triggers[self._in_region(catalog, triggers)]
            self.timetables[REGIONAL] = periodic([catalog.quake(row) for row in inside.tolist()], now, period)

    def _in_region(self, catalog: LocalCatalog, rows: np.ndarray) -> np.ndarray:
        if self.region is None:
            return np.ones(len(rows), bool)
        return self.region.contains(catalog.events.longitude[rows], catalog.events.latitude[rows])

    def _start(self, mainshock: Quake, now: np.datetime64) -> ForecastSeries:
        name = f"{as_name(mainshock.time)}-M{format_magnitude(mainshock.magnitude)}"
        while name in self.series:
            name += "b"
        series = self.series[name] = ForecastSeries(name=name, mainshock=mainshock)
        self._note(series, now, f"The {_named(mainshock)} started this sequence.")
        return series

    def _turn(
        self, series: ForecastSeries, status: Status, now: np.datetime64, text: str, see: ForecastSeries | None = None
    ) -> None:
        if series.status != status:
            series.status, series.next_due, series.failure, series.attempts = status, None, None, 0
            self._note(series, now, text, see)
            series.ending = None if status == "active" else series.notes[-1]

    def _note(self, series: ForecastSeries, now: np.datetime64, text: str, see: ForecastSeries | None = None) -> None:
        if not series.notes or series.notes[-1].text != text:
            series.notes.append(Note(time=now, text=text, see=see.name if see else None))
        self.changed.add(series.name)
        log.info("%s: %s", series.name, text)


def _identity(quake: Quake) -> object:
    return quake.id or quake.time


def _named(quake: Quake) -> str:
    return f"M {format_magnitude(quake.magnitude)} of {in_words(quake.time)}"


def _last_zone(series: ForecastSeries) -> Circle | None:
    target = series.latest.target if series.latest else None
    return Circle(*target.zone) if target and target.zone else None
