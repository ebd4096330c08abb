"""The three ways to run a watch: for ever, once, and on a past catalog."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ensemble.bundled import DATA
from ensemble.errors import InputError
from ensemble.io.options import ReadOptions
from ensemble.io.source import read_blocks
from ensemble.report.phrases import load_phrases
from ensemble.watch.clocks import SECOND, SimulatedClock, WallClock, WatchClock, in_words, whole_second
from ensemble.watch.doubts import BRIEF
from ensemble.watch.events import LocalCatalog
from ensemble.watch.file_source import FileSource
from ensemble.watch.folder import PAGE, WatchFolder, opened
from ensemble.watch.logs import logged
from ensemble.watch.migrations import migrate
from ensemble.watch.readings import read_content
from ensemble.watch.records import SiteRecord, WatchState
from ensemble.watch.service import ServiceSource
from ensemble.watch.settings import WatchSettings, load_settings
from ensemble.watch.sources import EventSource, PastSource
from ensemble.watch.watcher import Watcher

log = logging.getLogger(__name__)

Window = tuple[np.datetime64, np.datetime64]
_REISSUE_AT_A_WELL = "5min"
_REHEARSED = np.datetime64("2019-07-04T17:33:49", "us")
_REHEARSAL_KEYS = {"forecast.catalogs": 100, "forecast.horizons": ["1d"], "fit.draws": 100}


def watch(file: Path, *, once: bool = False, clock: WatchClock | None = None) -> bool:
    """Until it is interrupted, unless `once`. Returns whether all went well."""
    settings, clock = _checked(file), clock or WallClock()
    source: EventSource = ServiceSource(settings) if settings.is_service else FileSource(settings)
    home = file.resolve().parent
    with opened(settings.folder, home) as folder, logged():
        watcher = Watcher(settings, home, folder, _state(folder, None), source, clock)
        if once:
            watcher.catch_up()
            if watcher.held and watcher.held.until is not None and watcher.held.until <= clock.now() + BRIEF:
                clock.wait_until(watcher.held.until)
                watcher.catch_up()
            return not watcher.errors
        log.info("Watching for M %g or more. The site is %s", settings.trigger_magnitude, folder.path / PAGE)
        log.info("Its state is in %s", folder.private)
        watcher.catch_up()
        if not watcher.active():
            rehearse()
        while True:
            assert watcher.state.clock is not None
            next_poll = min(watcher.state.clock, clock.now()) + settings.poll_interval
            clock.wait_until(min(next_poll, watcher.next_duty() or next_poll))
            try:
                watcher.catch_up()
            except OSError as error:
                log.error("%s: cannot be written (%s). Trying again at the next poll.", folder.path, error.strerror)


def replay(file: Path, start: np.datetime64, end: np.datetime64) -> bool:
    """Polls that could bring no issue are skipped. One that was stopped goes on where it was."""
    start, end = whole_second(start), whole_second(end)
    if not start < end <= WallClock().now():
        raise InputError("--replay: START must be before END, and END in the past. Correct them.")
    settings, home = _checked(file), file.resolve().parent
    with opened(settings.folder, home) as folder:
        state = _state(folder, (start, end))
        clock = SimulatedClock(start if state.clock is None else state.clock)
        with logged(clock):
            source = _past_source(settings, start, end)
            if settings.after_issue:
                log.warning("after_issue runs in a replay too, with ENSEMBLE_REPLAY=1 in its environment")
            if source.end < end:
                log.warning("The replay ends with the file's last event, at %s", in_words(source.end))
                end = min(end, _first_poll_after(source.end, start, settings))
            watcher = Watcher(settings, home, folder, state, source, clock)
            watcher.catch_up()
            while clock.now() < end:
                news = watcher.next_news()
                arrival = end if news is None else _first_poll_after(news, start, settings)
                clock.wait_until(min(end, watcher.next_duty() or end, arrival))
                watcher.catch_up()
            log.info("The replay has ended. The site is %s", folder.path / PAGE)
            return not watcher.errors


def _first_poll_after(instant: np.datetime64, start: np.datetime64, settings: WatchSettings) -> np.datetime64:
    return start + ((instant - start) // settings.poll_interval + 1) * settings.poll_interval


def _checked(file: Path) -> WatchSettings:
    settings = load_settings(file)
    if settings.job is not None:
        from ensemble.watch.regional import load_regional

        if load_regional(settings).catalog.injection is not None:
            usual = {"reissue": _REISSUE_AT_A_WELL, "sequences": False}
            return settings.model_copy(update={key: usual[key] for key in usual if getattr(settings, key) is None})
    return settings


def _state(folder: WatchFolder, window: Window | None) -> WatchState:
    """A replay's forecasts are made with hindsight, so they never share a folder with real ones."""
    migrate(folder)
    site = folder.site()
    state = folder.state() or WatchState(replay=site.replay if site else window)
    if (state.replay is None) != (window is None):
        held = "real forecasts" if state.replay is None else "a replay"
        raise InputError(f"{folder.path} holds {held}, and the two are never mixed. Name another folder in WATCH.toml.")
    if window and state.replay and (window[0] != state.replay[0] or window[1] < state.replay[1]):
        first, last = map(in_words, state.replay)
        raise InputError(
            f"{folder.path} holds a replay from {first} to {last}. Give that START and no earlier END to go on with "
            "it, or name another folder."
        )
    if site != SiteRecord(replay=window):
        folder.save_site(SiteRecord(replay=window))
    return state.model_copy(update={"replay": window})


def _past_source(settings: WatchSettings, start: np.datetime64, end: np.datetime64) -> PastSource:
    if settings.is_service:
        since = start - settings.history_span
        return PastSource(ServiceSource(settings).download(since, end).catalog, since, end)
    file = Path(settings.source)
    catalog = _read(file, settings.read, needs_places=settings.sequences is not False)
    times = catalog.before(WallClock().now()).events.time  # a row in the future does not show that the record goes on
    if not len(times) or times[0] >= end or times[-1] < start:
        first, last = (in_words(each) for each in (times if len(times) else catalog.events.time)[[0, -1]])
        raise InputError(f"{file}: covers {first} to {last}, and nothing of the replay. Choose times that it covers.")
    return PastSource(catalog.before(end), times[0], min(end, times[-1]))


def _read(file: Path, options: ReadOptions, *, needs_places: bool = True) -> LocalCatalog:
    return read_content(b"".join(read_blocks(file)), str(file), options, needs_places=needs_places).catalog


def rehearse() -> None:
    """Make a small forecast and throw it away, so that the first real one waits for no compiler and no import."""
    from ensemble.watch.issuing import Order, publish, run_sequence

    log.info("Rehearsing, which takes minutes the first time")
    issued = _REHEARSED + 600 * SECOND
    catalog = _read(DATA / "socal-usgs.csv", ReadOptions()).before(issued)
    mainshock = catalog.quake(int(np.searchsorted(catalog.events.time, _REHEARSED)))
    order = Order("rehearsal", issued, "", mainshock, [], None, load_phrases(), None)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        publish(order, run_sequence(order, catalog, _REHEARSAL_KEYS, Path(folder)), Path(folder))
    log.info("Ready")
