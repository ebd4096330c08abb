"""One round of a watch: poll, follow the sequences, score, make the most urgent issue, and write the site.

The site and the state are the only memory. A round can be killed at any point, and the next one does what is missing.
"""

import logging
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.errors import InputError
from ensemble.report.phrases import load_phrases
from ensemble.watch import pages
from ensemble.watch.announcing import announce, as_announced
from ensemble.watch.clocks import HOUR, WatchClock, as_name, in_words
from ensemble.watch.doubts import BRIEF
from ensemble.watch.events import LocalCatalog
from ensemble.watch.folder import FEED, PAGE, REPORT, STATUS, STORE, WatchFolder
from ensemble.watch.following import SeriesBook
from ensemble.watch.influence import Basis
from ensemble.watch.magnitudes import reaches
from ensemble.watch.migrations import mark_old_reports
from ensemble.watch.records import Failure, ForecastSeries, IssueRecord, WatchState
from ensemble.watch.schedule import reason_to_issue
from ensemble.watch.scoring import update_scores
from ensemble.watch.settings import WatchSettings, duration
from ensemble.watch.sources import EventSource, Held

log = logging.getLogger(__name__)

_LONGEST_RETRY = HOUR


class _Comparison(NamedTuple):
    """Of a series' latest issue with the catalog."""

    basis: Basis
    since: np.datetime64
    catalog: LocalCatalog
    reason: str | None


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
        self._phrases = load_phrases(settings.template)
        self._in_feed: list[tuple[int, int, int]] | None = None
        self.errors = 0
        self._whole = folder.catalog()
        """It may reach beyond the present, as in a replay."""
        self.held: Held | None = None
        self._comparisons: dict[str, _Comparison] = {}
        if state.announcements is None:
            state.announcements = as_announced(list(self.book.series.values()))
        for series in self.book.series.values():
            self._discard_thinned(series)
            if not (folder.path / series.name / STATUS).exists():
                mark_old_reports(self._view(clock.now()), series, folder)
                self.book.changed.add(series.name)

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
        if not (self._folder.path / PAGE).exists():
            self._write_site(now)  # the first series' page links back to the front page
        due = None
        if is_current:
            catalog = self._whole.before(now)
            self.book.follow(catalog, self._since, now)
            due = self._most_urgent(catalog, now)
        self._score(now)
        self._thin(now)
        if due is not None:
            due[0].attempts += 1
        self._write_site(now)
        self._announce(now, only_urgent=due is not None)
        if due is not None:
            self._issue(*due, now)
            self._write_site(now)
            self._announce(now)
        return due is not None

    def next_duty(self) -> np.datetime64 | None:
        """The next time at which something is due, if no event comes before."""
        times = [self._retry_time(each) if each.failure else each.next_due for each in self.active()]
        times.append(self.held.until if self.held else None)
        return min((each for each in times if each is not None and each > self.clock.now()), default=None)

    def next_news(self) -> np.datetime64 | None:
        """In a replay, the time of the next event that will call for an issue."""
        events = self._whole.events.take(slice(len(self._whole.before(self.clock.now())), None))
        is_news = reaches(events.magnitude, self.settings.trigger_magnitude)
        for comparison in self._comparisons.values():
            is_news |= comparison.basis.would_matter(events)
        return events.time[is_news.argmax()] if is_news.any() else None

    def active(self) -> list[ForecastSeries]:
        return [each for each in self.book.series.values() if each.status == "active"]

    @property
    def _since(self) -> np.datetime64:
        since: np.datetime64 | None = self.state.source.since
        assert since is not None
        return since

    def _poll(self, now: np.datetime64) -> bool:
        """Returns whether the catalog is fit to forecast from."""
        self.held = None
        try:
            catalog, source, self.held = self._source.poll(self._whole, self.state.source, now)
            if catalog is not self._whole and not self.state.replay:
                self._folder.save_catalog(catalog)
            self._whole, self.state.source = catalog, source
            if self.held is None and source.heard is not None and now - source.heard > self.settings.stale_limit:
                raise InputError(
                    f"{self.settings.source}: tells of nothing after {in_words(source.heard)}. Check what updates it, "
                    "and have that touch it when there is no news; or raise stale_after."
                )
        except Exception as error:
            self._error("No forecast can be issued: %s", error, unexpected=not isinstance(error, InputError))
            self._go_without_data(now)
            return False
        if self.held is not None:
            self._report(self.held)
            self._go_without_data(now)
            return False
        if self.state.fault is not None:
            log.info("The source is back, after failing since %s", in_words(self.state.fault.time))
        self.state.fault, self.state.held_since = None, None
        return True

    def _report(self, held: Held) -> None:
        if held.until is None:
            self._error("No forecast can be issued: %s. It is used once its writer goes on.", held.reason)
        else:
            log.warning("%s. If it stays so, it is used from %s.", held.reason, in_words(held.until))

    def _go_without_data(self, now: np.datetime64) -> None:
        """The site tells of it unless the data are recent, and may be back within a minute."""
        since = self.state.held_since = self.state.held_since or now
        heard = self.state.source.heard
        if heard is None or now - since >= BRIEF or now - heard > self.settings.stale_limit:
            self.state.fault = Failure(time=since)

    def _most_urgent(self, catalog: LocalCatalog, now: np.datetime64) -> tuple[ForecastSeries, str] | None:
        """Sequences before the regional job and the newest first, but one that has failed waits for the others."""
        due = []
        self._comparisons = {name: each for name, each in self._comparisons.items() if name in self.book.timetables}
        for name, timetable in self.book.timetables.items():
            series = self.book.series[name]
            reason = reason_to_issue(timetable, series.mainshock, series.latest, now)
            reason = reason or self._material_change(series, catalog)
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

    def _material_change(self, series: ForecastSeries, catalog: LocalCatalog) -> str | None:
        issue, last = series.latest, self._comparisons.get(series.name)
        assert issue is not None
        if last is not None and last.basis.issue is issue and last.since == self._since:
            if last.catalog.equals(catalog):
                return last.reason
            basis = last.basis
        else:
            try:
                events = self._folder.archived_events(series, issue)
            except InputError as error:
                log.warning("%s: is issued again, since %s", series.name, error)
                return "catalog revised"
            basis = Basis(issue, events.take(events.time >= self._since), self.book.region)
        reason = basis.material_change(catalog.events, self.settings.trigger_magnitude)
        self._comparisons[series.name] = _Comparison(basis, self._since, catalog, reason)
        return reason

    def _retry_time(self, series: ForecastSeries) -> np.datetime64:
        assert series.failure is not None
        return series.failure.time + min(
            self.settings.poll_interval * 2 ** min(series.attempts - 1, 12), _LONGEST_RETRY
        )

    def _issue(self, series: ForecastSeries, reason: str, now: np.datetime64) -> None:
        started, path = time.monotonic(), self._folder.of_issue(series, as_name(now))
        try:
            with self._folder.new_issue(path) as folder:
                record = self._make(series, reason, now, folder)
        except Exception as error:
            self._error("%s: the forecast failed: %s", series.name, error, unexpected=not isinstance(error, InputError))
            series.failure = Failure(time=self.clock.now())
        else:
            series.issues.append(record)
            series.next_due, series.failure, series.attempts = self.book.timetables[series.name].after(now), None, 0
            log.info("%s: issued %s (%s) in %.1f s", series.name, path.name, reason, time.monotonic() - started)
            for warning in record.warnings:
                log.warning("%s: %s", series.name, warning)

    def _make(self, series: ForecastSeries, reason: str, now: np.datetime64, folder: Path) -> IssueRecord:
        from ensemble.report.plots.style import BOKEH_FILE, bokeh_script
        from ensemble.watch.issuing import Order, publish, run_sequence
        from ensemble.watch.regional import load_regional, run_regional

        timetable, catalog = self.book.timetables[series.name], self._whole.before(now)
        title, next_time = pages.title_of(series), timetable.after(now)
        in_site = self._view(now).site_issue(series, as_name(now), "../../", next_time)
        order = Order(title, now, reason, series.mainshock, timetable.triggers, next_time, self._phrases, in_site)
        if not (self._folder.path / BOKEH_FILE).exists():
            self._folder.write(self._folder.path / BOKEH_FILE, bokeh_script())
        if series.mainshock is not None:
            return publish(order, run_sequence(order, catalog, self.settings.set, folder), folder)
        last_fit = self._folder.of_issue(series, series.latest.name) / STORE if series.latest else None
        job = load_regional(self.settings)
        return publish(order, run_regional(job, catalog, self._since, now, last_fit, folder), folder)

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

    def _announce(self, now: np.datetime64, *, only_urgent: bool = False) -> None:
        self.errors += announce(self._view(now), self._folder, self._home, only_urgent=only_urgent)

    def _write_site(self, now: np.datetime64) -> None:
        """Pages that are linked to come before those that link to them."""
        for series in reversed(self.book.series.values()):
            if series.status == "active" or series.name in self.book.changed:
                self._write_series(series, now)
        self.book.changed.clear()
        self._folder.write(self._folder.path / PAGE, pages.index_page(self._view(now)))
        news = [(len(each.issues), len(each.thinned), len(each.notes)) for each in self.book.series.values()]
        if news != self._in_feed:
            self._folder.write(self._folder.path / FEED, pages.feed(self._view(now)))
            self._in_feed = news

    def _write_series(self, series: ForecastSeries, now: np.datetime64) -> None:
        """The page first: if the record is then lost, its change is made again."""
        self._folder.write(self._folder.path / series.name / PAGE, pages.series_page(self._view(now), series))
        self._folder.write(self._folder.path / series.name / STATUS, pages.status_script(self._view(now), series))
        self._folder.save_series(series)

    def _view(self, now: np.datetime64) -> pages.SiteView:
        return pages.SiteView(self.settings, self.state, self.book.series, now, self._phrases)

    def _error(self, message: str, *values: object, unexpected: bool = False) -> None:
        self.errors += 1
        log.error(message, *values, exc_info=unexpected)
