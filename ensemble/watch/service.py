"""Keeping a copy of an FDSN service's catalog.

`updatedafter` tells of new and revised events. Few services tell of deleted ones, and none of a changed id. Those
show when a short stretch of time is listed again, and the listing replaces what was known of it.
"""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.io.downloads import Download
from ensemble.io.fdsn import ServiceClient, ServiceRefused, query_url
from ensemble.watch.clocks import DAY, HOUR, MINUTE, in_words
from ensemble.watch.doubts import WITNESSES
from ensemble.watch.events import SAME_TIME, LocalCatalog, standing_earthquakes
from ensemble.watch.magnitudes import STEP, reaches
from ensemble.watch.records import SourceState
from ensemble.watch.revisions import lost_events
from ensemble.watch.settings import WatchSettings
from ensemble.watch.sources import CutShortError, Polled, check_most_remain, check_newest_remain

log = logging.getLogger(__name__)

_MARGIN_DEGREES = 3.0
_OVERLAP = 10 * MINUTE
"""Changes are asked for again for so long, since clocks differ and a service's copies lag."""
_AUDIT_INTERVAL, _AUDITED_SPAN = HOUR, 7 * DAY
_MAINSHOCKS_SPAN = 30 * DAY
_EVENTS_AT_ONCE = 200
"""Of those that are listed again. With their picks, so many of GeoNet's are 24 MB."""


def downloaded_area(region: Sequence[float] | None) -> tuple[float, float, float, float] | None:
    """With a margin, because a sequence at the edge of the region has aftershocks beyond it."""
    if region is None:
        return None
    west, east, south, north = Region.box(*region).bounds
    south, north = max(-90.0, south - _MARGIN_DEGREES), min(90.0, north + _MARGIN_DEGREES)
    margin = _MARGIN_DEGREES / max(math.cos(math.radians(max(-south, north))), 0.01)
    if east - west + 2 * margin >= 359:
        return -180.0, 180.0, south, north
    west, east = ((edge + 180) % 360 - 180 for edge in (west - margin, east + margin))
    return round(west, 2), round(east, 2), south, north


class ServiceSource:
    def __init__(self, settings: WatchSettings) -> None:
        self._settings = settings
        self._client = ServiceClient(query_url(settings.source), log.debug, strict=True, patient=False)
        self._area = downloaded_area(settings.region)
        self._least = settings.least_magnitude
        self._query = f"{settings.source} {self._area} {self._least} {settings.history_span}"
        self._refused: set[str] = set()
        """The kinds of search that the service does not take."""

    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        if state.query != self._query or not len(known):
            return self.download(now - self._settings.history_span, now)
        assert state.since is not None
        assert state.heard is not None
        assert state.changes_since is not None
        try:
            catalog, is_witnessed = self._with_newest_relisted(known, now), True
        except CutShortError:  # unless the changes say that they were deleted
            catalog, is_witnessed = known, False
        update: dict[str, object] = {"heard": now, "observed_until": now}
        if (changed := self._with_changes(catalog, state.since, state.changes_since - _OVERLAP, now)) is not None:
            catalog = changed
            update["changes_since"] = now
        else:
            catalog = self._relisted(catalog, min(state.heard, now) - DAY, now)
        if not is_witnessed:
            catalog = self._with_newest_relisted(catalog, now)
        if state.audited is None or now >= state.audited + _AUDIT_INTERVAL:
            catalog = self._relisted(catalog, min(state.heard, now) - _AUDITED_SPAN, now)
            update["audited"] = now
            self._refused.clear()
        catalog = self._with_garbled_triggers_kept(known, self._with_triggers_checked(catalog, now), now)
        return Polled(catalog, state.model_copy(update=update))

    def download(self, start: np.datetime64, end: np.datetime64) -> Polled:
        log.info("Downloading the events of M %g or more since %s", self._least, in_words(start))
        patient = ServiceClient(query_url(self._settings.source), log.info, strict=True)
        catalog = self._wanted(patient.search(start, end, self._area, self._least), start, end, self._least)
        if not len(catalog):
            raise InputError(
                f"{self._client.url}: has no event of M {self._least:g} or more in the region since {in_words(start)}. "
                "Check source, region, min_magnitude and history."
            )
        times = dict.fromkeys(("heard", "observed_until", "changes_since", "audited"), end)
        return Polled(catalog, SourceState.model_validate({"query": self._query, "since": start} | times))

    def _with_newest_relisted(self, known: LocalCatalog, now: np.datetime64) -> LocalCatalog:
        """A service that has lost its newest events cannot be believed when it says that there is nothing new."""
        return self._relisted(known, min([now, *known.events.time[-WITNESSES:]]) - MINUTE, now)

    def _with_changes(
        self, known: LocalCatalog, start: np.datetime64, after: np.datetime64, now: np.datetime64
    ) -> LocalCatalog | None:
        """Of any magnitude, since a revision may be to below the least. None if the service cannot tell."""

        def search(kind: str, **further: str) -> Download | None:
            if kind not in self._refused:
                updated = str(after.astype("datetime64[s]"))
                try:
                    return self._client.search(start, now, self._area, None, updatedafter=updated, **further)
                except ServiceRefused as refusal:
                    log.debug("Doing without %s: %s", kind, refusal)
                    self._refused.add(kind)
                except InputError as error:
                    log.warning("The search with %s failed: %s", kind, error)
            return None

        if (changes := search("includedeleted", includedeleted="true")) is not None:
            return self._changed(known, changes, now)
        if (changes := search("updatedafter")) is None:
            return None
        # The USGS tells of deleted events only in CSV and GeoJSON.
        if (deletions := search("includedeleted in CSV", includedeleted="true", format="csv")) is not None:
            known = known.without_deleted(deletions)
        return self._changed(known, changes, now)

    def _changed(self, known: LocalCatalog, changes: Download, now: np.datetime64) -> LocalCatalog:
        if not len(changes.events):
            return known
        standing = LocalCatalog.downloaded(changes)
        standing = standing.where(standing.events.magnitude >= self._least - 1e-6)
        catalog = known.replaced(known.has_id_in(changes.events["id"]), standing)
        # A new id beside another event may be that event's new name. Only the service knows.
        arrivals = standing.events.time[~standing.has_id_in(known.table["id"])]
        first, beyond = (np.searchsorted(catalog.events.time, arrivals + shift) for shift in (-MINUTE, MINUTE))
        doubtful = arrivals[beyond - first > 1]
        for run in np.split(doubtful, np.flatnonzero(np.diff(doubtful) > DAY) + 1) if len(doubtful) else ():
            catalog = self._relisted(catalog, run[0] - MINUTE, min(run[-1] + MINUTE, now))
        return catalog

    def _with_triggers_checked(self, known: LocalCatalog, now: np.datetime64) -> LocalCatalog:
        """A false mainshock must not wait for the next audit."""
        events, least = known.events, self._settings.trigger_magnitude - STEP / 2
        is_trigger = reaches(events.magnitude, self._settings.trigger_magnitude)
        recent = events.time[is_trigger & (events.time > now - _MAINSHOCKS_SPAN)]
        if not len(recent):
            return known
        start, end = recent[0] - MINUTE, min(recent[-1] + MINUTE, now)
        listed = self._wanted(self._client.search(start, end, self._area, least), start, end, max(least, self._least))
        # One that is not listed may have been revised or deleted, or the reply may be at fault. Its neighbours tell.
        missing = recent[~np.isin(recent, listed.events.time)]
        known = known.replaced(np.isin(events.time, listed.events.time) & is_trigger, listed)
        for time in missing:
            row = int(np.searchsorted(known.events.time, time))
            known = self._relisted(known, known.events.time[max(0, row - WITNESSES)] - MINUTE, min(time + MINUTE, now))
        return known

    def _with_garbled_triggers_kept(self, known: LocalCatalog, new: LocalCatalog, now: np.datetime64) -> LocalCatalog:
        """One that lacks its magnitude or its place for now is in no search by them, but it is not deleted."""
        if new is known:
            return known
        lost = lost_events(known, new)
        for row in np.flatnonzero(reaches(lost.events.magnitude, self._settings.trigger_magnitude)).tolist():
            time = lost.events.time[row]
            pages = self._client.pages(time - SAME_TIME, min(time + SAME_TIME, now), {})
            listed = Download.of(pages)
            is_incomplete = len(standing_earthquakes(listed)) > len(LocalCatalog.downloaded(listed))
            if is_incomplete or any(page.rows > len(page.events) for page in pages):
                new = new.joined(lost.where(lost.events.time == time))
        return known if new.equals(known) else new

    def _relisted(self, known: LocalCatalog, start: np.datetime64, end: np.datetime64) -> LocalCatalog:
        within = (known.events.time >= start) & (known.events.time < end)
        edges = [start, *known.events.time[within][_EVENTS_AT_ONCE::_EVENTS_AT_ONCE], end]
        first, *later = (
            self._wanted(self._client.search(*window, self._area, self._least), *window, self._least)
            for window in pairwise(edges)
        )
        listed = first.joined(*later)
        for check in check_newest_remain, check_most_remain:
            check(known.events.time[within], listed.events.time, self._client.url)
        return known.replaced(within, listed)

    @staticmethod
    def _wanted(download: Download, start: np.datetime64, end: np.datetime64, least: float) -> LocalCatalog:
        catalog = LocalCatalog.downloaded(download)
        events = catalog.events
        return catalog.where((events.time >= start) & (events.time < end) & (events.magnitude >= least - 1e-6))
