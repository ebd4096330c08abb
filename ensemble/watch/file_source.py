"""A catalog file that something else updates."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.watch import doubts
from ensemble.watch.clocks import DAY, HOUR, MINUTE, in_words, whole_second
from ensemble.watch.events import LocalCatalog
from ensemble.watch.readings import FileReading, read_content
from ensemble.watch.records import FileState, SourceState
from ensemble.watch.revisions import lost_events
from ensemble.watch.settings import WatchSettings
from ensemble.watch.snapshots import FileSnapshot, FileVersion, take_snapshot, version_of
from ensemble.watch.sources import Held, Polled, check_most_remain

log = logging.getLogger(__name__)

_CLOCK_ERROR = 5 * MINUTE
_FURTHEST_ZONE, _FEWEST_IN_LOCAL_TIME = 15 * HOUR, 3
_WINDOW_STEP = 0.01
"""A file of the latest events may move its start by this share of its span at once."""


class FileSource:
    """The file is known to be right until it was last written."""

    def __init__(self, settings: WatchSettings) -> None:
        self._path, self._settings = Path(settings.source), settings
        self._last: tuple[FileSnapshot, FileReading] | None = None

    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        snapshot, reading = self._read()
        options = self._settings.read.model_dump_json(exclude_defaults=True)
        if state.query != str(self._path) or (state.file is not None and state.file.options != options):
            known, state = LocalCatalog(), SourceState(query=str(self._path))
        file = _with_version(state.file or FileState(options=options), snapshot.version, now)
        until = file.written + _CLOCK_ERROR
        listed = self._without_the_future(reading.catalog, until, is_news=file != state.file)
        known = known.before(now + _CLOCK_ERROR)

        lost = lost_events(known, listed)
        garbled = lost.where(_are_garbled(lost.events.time, reading, file, until))
        lost = lost.without(garbled)
        older = lost.before(min(listed.events.time[0], now - DAY))
        signs = list(self._signs(snapshot, reading, known, listed, lost, state.model_copy(update={"file": file})))
        file = file.model_copy(update={"doubts": doubts.weighed(signs, file.doubts, file, now)})
        if standing := [sign for sign in signs if not file.doubts[sign.kind].is_settled]:
            held = Held(f"{self._path}: {standing[0].text}", doubts.lapse_time(standing, file.doubts))
            return Polled(known, state.model_copy(update={"file": file}), held)

        if state.heard is None or listed.events.time[0] > state.heard:
            older = LocalCatalog()  # the time between would pass for a quiet spell
        catalog = listed.joined(older, garbled)
        check_most_remain(known.events.time, catalog.events.time, str(self._path))
        unexplained = len(reading.unreadable) - int((~reading.is_incomplete(garbled.events.time)).sum())
        believed = {
            "is_closed": reading.ending == "closed",
            "first_event": listed.events.time[0],
            "last_row": reading.times[reading.times < until][-1],
            "other_unreadable": max(0, unexplained),
        }
        newest = listed.events.time[-1]
        is_unfinished = doubts.CUT_LINE in file.doubts
        state = SourceState(
            query=state.query,
            since=catalog.events.time[0],
            heard=min(newest, file.written) if is_unfinished else file.written,
            observed_until=min(newest, file.written),
            file=file.model_copy(update=believed),
        )
        return Polled(known if catalog.equals(known) else catalog, state)

    def _read(self) -> tuple[FileSnapshot, FileReading]:
        last = self._last
        if last is None or last[0].version != version_of(self._path) or last[0].is_open or last[0].is_changing:
            snapshot = take_snapshot(self._path)
            if last is not None and last[0].content == snapshot.content:
                last = snapshot, last[1]
            else:
                options, needs_places = self._settings.read, self._settings.sequences is not False
                last = snapshot, read_content(snapshot.content, str(self._path), options, needs_places=needs_places)
        self._last = last
        return last

    def _without_the_future(self, catalog: LocalCatalog, until: np.datetime64, *, is_news: bool) -> LocalCatalog:
        """A file cannot know of what came after it was written."""
        past, latest = catalog.before(until), catalog.events.time[-1]
        ahead = len(catalog) - len(past)
        found = f"events dated in the future: {ahead}, up to {in_words(latest)}"
        if not len(past) or (ahead >= _FEWEST_IN_LOCAL_TIME and latest < until + _FURTHEST_ZONE):
            raise InputError(f"{self._path}: has {found}. If its times are local, set time_zone in [read].")
        if ahead and is_news:
            log.warning("The source has %s. They are ignored. If its times are local, set time_zone in [read].", found)
        return past

    def _signs(
        self,
        snapshot: FileSnapshot,
        reading: FileReading,
        known: LocalCatalog,
        listed: LocalCatalog,
        lost: LocalCatalog,
        state: SourceState,
    ) -> Iterator[doubts.Sign]:
        file, times = state.file, listed.events.time
        assert file is not None
        order = reading.order(file.written + _CLOCK_ERROR)
        yield from doubts.signs_in_the_file(snapshot, reading, file)
        if state.heard is None or not len(known):
            yield from doubts.signs_at_first_sight(times, order == "oldest first", file.written)
            return
        was_away = file.written - state.heard > self._settings.stale_limit
        if order == "oldest first" and was_away and times[-1] > known.events.time[-1]:
            yield from doubts.signs_at_first_sight(times, True, file.written)
        first_event = known.events.time[0] if file.first_event is None else file.first_event
        window_step = file.written - state.heard + _WINDOW_STEP * (state.heard - first_event)
        rolled_out = min(first_event + window_step, times[0], file.written - DAY)
        gone = lost.events.time[lost.events.time >= max(first_event, rolled_out)]
        if order == "oldest first" and len(times) > 1:
            gone = gone[gone > times[-1]]
        elif order == "newest first":
            gone = gone[gone < times[0]]
        elif file.last_row is not None and file.last_row not in lost.events.time:
            gone = gone[:0]
        yield from doubts.signs_of_lost_rows(gone, snapshot)


def _with_version(file: FileState, version: FileVersion, now: np.datetime64) -> FileState:
    """A version is dated once, so that a time of modification in the future does not keep it young."""
    if (version.modified, version.size) == (file.modified, file.size):
        return file
    written = np.datetime64(version.modified // 10**9, "s")
    if written > now:
        written = np.datetime64(version.status_changed // 10**9, "s")
    # A file whose last line is always unfinished is believed only if it does nothing but grow.
    remaining = {
        kind: each for kind, each in file.doubts.items() if kind != doubts.CUT_LINE or version.size > file.size
    }
    update = {"modified": version.modified, "size": version.size, "doubts": remaining}
    return file.model_copy(update=update | {"written": min(now, whole_second(written))})


def _are_garbled(times: np.ndarray, reading: FileReading, file: FileState, until: np.datetime64) -> np.ndarray:
    """Of lost events, those that still have a row. One that was unreadable before they were lost is not theirs."""
    has_new_faults = len(reading.unreadable) > file.other_unreadable
    return reading.is_incomplete(times) | (reading.may_be_unreadable(times, until) & has_new_faults)
