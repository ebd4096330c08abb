"""The three ways to run a watch: for ever, once, and on a past catalog."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ensemble.bundled import DATA
from ensemble.catalog.options import ReadOptions
from ensemble.errors import InputError
from ensemble.watch.clocks import SECOND, SimulatedClock, WallClock, WatchClock, in_words, whole_second
from ensemble.watch.events import LocalCatalog
from ensemble.watch.folder import PAGE, WatchFolder, opened
from ensemble.watch.logs import logged
from ensemble.watch.records import WatchState
from ensemble.watch.service import ServiceSource
from ensemble.watch.settings import WatchSettings, load_settings
from ensemble.watch.sources import EventSource, FileSource, PastSource
from ensemble.watch.watcher import Watcher

log = logging.getLogger(__name__)

Window = tuple[np.datetime64, np.datetime64]
_REHEARSED = np.datetime64("2019-07-04T17:33:49", "us")
_REHEARSAL_KEYS = {"forecast.catalogs": 100, "forecast.horizons": ["1d"], "fit.draws": 100}


def watch(file: Path, *, once: bool = False, clock: WatchClock | None = None) -> bool:
    """Until it is interrupted, unless `once`. Returns whether all went well."""
    settings, clock = _checked(file), clock or WallClock()
    source: EventSource = (
        ServiceSource(settings) if settings.is_service else FileSource(Path(settings.source), settings.read)
    )
    with opened(settings.folder) as folder, logged():
        watcher = Watcher(settings, file.resolve().parent, folder, _state(folder, None), source, clock)
        if once:
            watcher.catch_up()
            return not watcher.errors
        log.info("Watching for M %g or more. The site is %s", settings.trigger_magnitude, folder.path / PAGE)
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
    """Polls that could bring no trigger and no issue are skipped. One that was stopped goes on where it was."""
    start, end = whole_second(start), whole_second(end)
    if not start < end <= WallClock().now():
        raise InputError("--replay: START must be before END, and END in the past. Correct them.")
    settings = _checked(file)
    with opened(settings.folder) as folder:
        state = _state(folder, (start, end))
        clock = SimulatedClock(start if state.clock is None else state.clock)
        with logged(clock):
            source = _past_source(settings, start, end)
            if settings.after_issue:
                log.warning("after_issue runs in a replay too, with ENSEMBLE_REPLAY=1 in its environment")
            events, poll = source.catalog.events, settings.poll_interval
            triggers = events.time[events.magnitude >= settings.trigger_magnitude - 1e-6]
            arrivals = start + ((triggers - start) // poll + 1) * poll
            watcher = Watcher(settings, file.resolve().parent, folder, state, source, clock)
            watcher.catch_up()
            while clock.now() < end:
                clock.wait_until(min(end, watcher.next_duty() or end, *arrivals[arrivals > clock.now()][:1]))
                watcher.catch_up()
            log.info("The replay has ended. The site is %s", folder.path / PAGE)
            return not watcher.errors


def _checked(file: Path) -> WatchSettings:
    settings = load_settings(file)
    if settings.job is not None:
        from ensemble.watch.regional import load_regional

        load_regional(settings)
    return settings


def _state(folder: WatchFolder, window: Window | None) -> WatchState:
    """A replay's forecasts are made with hindsight, so they never share a folder with real ones."""
    state = folder.state() or WatchState(replay=window)
    if (state.replay is None) != (window is None):
        held = "real forecasts" if state.replay is None else "a replay"
        raise InputError(f"{folder.path} holds {held}, and the two are never mixed. Name another folder in WATCH.toml.")
    if window and state.replay and (window[0] != state.replay[0] or window[1] < state.replay[1]):
        first, last = map(in_words, state.replay)
        raise InputError(
            f"{folder.path} holds a replay from {first} to {last}. Give that START and no earlier END to go on with "
            "it, or name another folder."
        )
    return state.model_copy(update={"replay": window})


def _past_source(settings: WatchSettings, start: np.datetime64, end: np.datetime64) -> PastSource:
    if settings.is_service:
        since = start - settings.history_span
        return PastSource(ServiceSource(settings).download(since, end).catalog, since)
    catalog = LocalCatalog.from_file(Path(settings.source), settings.read)
    times = catalog.events.time
    if times[0] >= end or end - times[-1] > max(np.diff(times, prepend=times[0]).max(), settings.stale_limit):
        raise InputError(
            f"{settings.source}: covers {in_words(times[0])} to {in_words(times[-1])}, and a replay to "
            f"{in_words(end)} would take the rest for a quiet spell. Choose times that it covers."
        )
    return PastSource(catalog.before(end), times[0])


def rehearse() -> None:
    """Make a small forecast and throw it away, so that the first real one waits for no compiler and no import."""
    from ensemble.watch.issuing import Order, publish, run_sequence

    log.info("Rehearsing, which takes minutes the first time")
    issued = _REHEARSED + 600 * SECOND
    catalog = LocalCatalog.from_file(DATA / "socal-usgs.csv", ReadOptions()).before(issued)
    mainshock = catalog.quake(int(np.searchsorted(catalog.events.time, _REHEARSED)))
    order = Order("rehearsal", issued, "", mainshock, [], None)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        publish(order, run_sequence(order, catalog, _REHEARSAL_KEYS, Path(folder)), Path(folder))
    log.info("Ready")
