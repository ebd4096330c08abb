"""One round of a watch: poll, follow the sequences, score, make the most urgent issue, and write the site.

The folder is the only memory. A round can be killed at any point, and the next one does what is missing.
"""

import logging
import re
import time
from functools import partial
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.watch import pages
from ensemble.watch.announcing import announce
from ensemble.watch.clocks import HOUR, MINUTE, WatchClock, as_name, in_words
from ensemble.watch.events import LocalCatalog
from ensemble.watch.folder import PAGE, REPORT, STORE, WatchFolder
from ensemble.watch.following import SeriesBook
from ensemble.watch.records import ForecastSeries, IssueRecord, Note, WatchState
from ensemble.watch.schedule import reason_to_issue
from ensemble.watch.scoring import update_scores
from ensemble.watch.settings import WatchSettings, duration
from ensemble.watch.sources import EventSource

log = logging.getLogger(__name__)

_LONGEST_RETRY = HOUR
_ANNOUNCEMENTS = 3
_CLOCK_ERROR = 5 * MINUTE


class Watcher:
    def __init__(
        self,
        settings: WatchSettings,
        home: Path,
        folder: WatchFolder,
        state: WatchState,
        source: EventSource,
        clock: WatchClock,
    ) -> None:
        """`home` is the folder of WATCH.toml."""
        self.settings, self.state, self.clock = settings, state, clock
        self._home, self._folder, self._source = home, folder, source
        self.book = SeriesBook(settings, folder.all_series())
        self.errors = 0
        self._whole = folder.catalog()
        """It may reach beyond the present, as in a replay."""
        for series in self.book.series.values():
            self._discard_thinned(series)

    def catch_up(self) -> None:
        """Rounds, until nothing more is due. Each issue has a poll of its own, so that none waits behind a queue."""
        while self.round():
            pass

    def round(self) -> bool:
        """Returns whether an issue was tried."""
        now = self.clock.now()
        if self.state.clock is not None and now < self.state.clock:
            self._error(
                "The clock is behind the last round, of %s. Nothing is issued until then.", in_words(self.state.clock)
            )
            return False
        self.state.clock = now
        is_current = self._poll(now)
        self._folder.save_state(self.state)
        due = None
        if is_current:
            self.book.follow(self._whole.before(now), now)
            due = self._most_urgent(now)
        self._score(now)
        self._thin(now)
        if due is not None:
            due[0].attempts += 1
        self._write_site(now)
        self._announce(now)  # one that a kill or a failure left undone
        if due is not None:
            self._issue(*due, now)
            self._write_site(now)
            self._announce(now)
        return due is not None

    def next_duty(self) -> np.datetime64 | None:
        """The next time at which something is due, if no event comes before."""
        times = [self._retry_time(each) if each.failure else each.next_due for each in self.active()]
        return min((each for each in times if each is not None and each > self.clock.now()), default=None)

    def active(self) -> list[ForecastSeries]:
        return [each for each in self.book.series.values() if each.status == "active"]

    def _poll(self, now: np.datetime64) -> bool:
        """Returns whether the catalog is fit to forecast from."""
        try:
            catalog, self.state.source = self._source.poll(self._whole, self.state.source, now)
            if catalog is not self._whole and not self.state.replay:
                self._folder.save_catalog(catalog)
                _warn_of_the_future(catalog, now)
            self._whole, heard = catalog, self.state.source.heard
            assert heard is not None
            if now - heard > self.settings.stale_limit:
                raise InputError(
                    f"{self.settings.source}: was last written at {in_words(heard)}. Check what updates it, and have "
                    "that touch it when there is no news; or raise stale_after."
                )
        except Exception as error:
            self._error("No forecast can be issued: %s", error, unexpected=not isinstance(error, InputError))
            self.state.fault = Note(time=self.state.fault.time if self.state.fault else now, text=_public(error))
            return False
        if self.state.fault is not None:
            log.info("The source is back, after failing since %s", in_words(self.state.fault.time))
            self.state.fault = None
        return True

    def _most_urgent(self, now: np.datetime64) -> tuple[ForecastSeries, str] | None:
        """Sequences before the regional job and the newest first, but one that has failed waits for the others."""
        due = []
        for name, timetable in self.book.timetables.items():
            series = self.book.series[name]
            reason = reason_to_issue(timetable, series.mainshock, series.latest, now)
            slot = timetable.after_issue(series.latest) if series.latest else None
            if reason is None:
                series.next_due, series.failure, series.attempts = slot, None, 0
                continue
            series.next_due = min(each for each in (series.next_due, slot, now) if each is not None)
            is_later = series.latest is None or now > series.latest.time
            if is_later and (series.failure is None or now >= self._retry_time(series)):
                age = now - max(each.time for each in timetable.triggers) if series.mainshock else None
                due.append(((series.attempts, age is None, age, name), series, reason))
        return min(due, key=lambda each: each[0])[1:] if due else None

    def _retry_time(self, series: ForecastSeries) -> np.datetime64:
        assert series.failure is not None
        return series.failure.time + min(
            self.settings.poll_interval * 2 ** min(series.attempts - 1, 12), _LONGEST_RETRY
        )

    def _issue(self, series: ForecastSeries, reason: str, now: np.datetime64) -> None:
        started, path = time.monotonic(), self._folder.of_issue(series, as_name(now))
        try:
            with self._folder.staged(path) as folder:
                folder.mkdir()
                record = self._make(series, reason, now, folder)
        except Exception as error:
            self._error("%s: the forecast failed: %s", series.name, error, unexpected=not isinstance(error, InputError))
            series.failure = Note(time=self.clock.now(), text=_public(error))
        else:
            series.issues.append(record)
            series.next_due, series.failure, series.attempts = self.book.timetables[series.name].after(now), None, 0
            log.info("%s: issued %s (%s) in %.1f s", series.name, path.name, reason, time.monotonic() - started)
            for warning in record.warnings:
                log.warning("%s: %s", series.name, warning)

    def _make(self, series: ForecastSeries, reason: str, now: np.datetime64, folder: Path) -> IssueRecord:
        from ensemble.watch.issuing import Order, publish, run_sequence
        from ensemble.watch.regional import load_regional, run_regional

        timetable, catalog = self.book.timetables[series.name], self._whole.before(now)
        order = Order(pages.title_of(series), now, reason, series.mainshock, timetable.triggers, timetable.after(now))
        if series.mainshock is not None:
            return publish(order, run_sequence(order, catalog, self.settings.set, folder), folder)
        last_fit = self._folder.of_issue(series, series.latest.name) / STORE if series.latest else None
        since = self.state.source.since
        assert since is not None
        return publish(order, run_regional(load_regional(self.settings), catalog, since, now, last_fit, folder), folder)

    def _score(self, now: np.datetime64) -> None:
        if not len(self._whole):
            return
        for series in self.book.series.values():
            try:
                if update_scores(series, self._whole.events, self.state.source, partial(self._folder.counts, series)):
                    self.book.changed.add(series.name)
            except InputError as error:
                self._error("%s: cannot be scored: %s", series.name, error)

    def _thin(self, now: np.datetime64) -> None:
        """The first and the latest issue of a series stay whole."""
        if self.settings.thin_after is None:
            return
        oldest = now - duration(self.settings.thin_after)
        for series in self.book.series.values():
            old = [each.name for each in series.issues[1:-1] if each.time < oldest]
            if names := sorted(set(old) - set(series.thinned)):
                series.thinned += names
                self._write_series(series, now)  # first, so that the page never links to what is gone
                self._discard_thinned(series)
                log.info("%s: removed the store and the report of %s", series.name, ", ".join(names))

    def _discard_thinned(self, series: ForecastSeries) -> None:
        for name in series.thinned:
            for part in STORE, REPORT:
                self._folder.discard(self._folder.of_issue(series, name) / part)

    def _announce(self, now: np.datetime64) -> None:
        """Only the latest issue of a series can be waiting, since each is announced before the next is made."""
        for series in self.book.series.values():
            latest = series.latest
            if latest is None or series.announced == latest.time:
                continue
            failures = [each for each in series.announce_failures if each >= latest.time]
            if failures and now < failures[-1] + self.settings.poll_interval / 2:
                continue
            is_done = self._run_command(series, latest) or len(failures) + 1 >= _ANNOUNCEMENTS
            series.announce_failures = [] if is_done else [*failures, now]
            series.announced = latest.time if is_done else series.announced
            self._folder.save_series(series)

    def _run_command(self, series: ForecastSeries, issue: IssueRecord) -> bool:
        if not self.settings.after_issue or series.status == "withdrawn":
            return True
        path, is_replay = self._folder.of_issue(series, issue.name), self.state.replay is not None
        if fault := announce(self.settings.after_issue, path, self._folder.path, self._home, is_replay=is_replay):
            self._error("%s: after_issue, for %s, %s", series.name, issue.name, fault)
        return fault is None

    def _write_site(self, now: np.datetime64) -> None:
        """Pages that are linked to come before those that link to them."""
        for series in reversed(self.book.series.values()):
            if series.status == "active" or series.name in self.book.changed:
                self._write_series(series, now)
        self.book.changed.clear()
        self._folder.write(self._folder.path / PAGE, pages.index_page(self._view(now)))

    def _write_series(self, series: ForecastSeries, now: np.datetime64) -> None:
        """The page first: if the record is then lost, its change is made again."""
        self._folder.write(self._folder.path / series.name / PAGE, pages.series_page(self._view(now), series))
        self._folder.save_series(series)

    def _view(self, now: np.datetime64) -> pages.SiteView:
        return pages.SiteView(self.settings, self.state, self.book.series, now)

    def _error(self, message: str, *values: object, unexpected: bool = False) -> None:
        self.errors += 1
        log.error(message, *values, exc_info=unexpected)


def _warn_of_the_future(catalog: LocalCatalog, now: np.datetime64) -> None:
    if ahead := len(catalog) - len(catalog.before(now + _CLOCK_ERROR)):
        log.warning(
            "The source has events dated in the future: %d, up to %s. They are ignored until then. If its times are "
            "local, set time_zone in [read].",
            ahead,
            in_words(catalog.events.time[-1]),
        )


def _public(error: Exception) -> str:
    """For the site: without the folders of this machine, or a password in an address."""
    if not isinstance(error, InputError):
        return f"An unexpected {type(error).__name__}. The log has the details."
    text = re.sub(r"//[^/\s]*@", "//", str(error))
    return re.sub(r"(?<![\w:/.])/(?:[^/:\n]+/)+", "", text)
