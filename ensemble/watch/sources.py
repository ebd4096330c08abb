"""Where a watcher's events come from. A poll gives the whole catalog as it now stands, or raises InputError."""

import os
import time
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ensemble.catalog.options import ReadOptions
from ensemble.errors import InputError
from ensemble.watch.clocks import MINUTE, in_words, whole_second
from ensemble.watch.events import LocalCatalog
from ensemble.watch.records import SourceState

WITNESSES = 5
"""So many of the newest events do not all vanish from a source that works."""
_SETTLING_SECONDS = 1.0
_ATTEMPTS = 3


class CutShortError(InputError):
    """A listing lacks too much for deletions to explain."""


class Polled(NamedTuple):
    catalog: LocalCatalog
    state: SourceState


class EventSource(Protocol):
    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        """`known` and `state` are from the last poll that succeeded."""


def check_losses(old: np.ndarray, new: np.ndarray, source: str) -> None:
    """Both are ascending origin times."""
    lacks_the_newest = len(old) >= WITNESSES and not (new >= old[-WITNESSES] - MINUTE).any()
    lacks_most = len(old) - len(new) > max(2 * WITNESSES, len(old) / 2)
    if lacks_the_newest or lacks_most:
        raise CutShortError(
            f"{source}: lists {len(new):,} events since {in_words(old[0])}, where it had {len(old):,}, so it seems "
            "cut short. If they were really deleted, stop the watcher and remove its .watch/catalog.parquet."
        )


class FileSource:
    """A file that something else updates. It is known to be right until it was last modified."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._last: tuple[tuple[int, ...], LocalCatalog] | None = None

    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        if self._last is None or self._last[0] != self._version():
            self._last = self._read()
        (modified, *_), catalog = self._last
        if state.query == str(self._path):
            check_losses(known.events.time, catalog.events.time, str(self._path))
        heard = min(now, whole_second(np.datetime64(modified, "ns")))
        return Polled(catalog, SourceState(query=str(self._path), since=catalog.events.time[0], heard=heard))

    def _read(self) -> tuple[tuple[int, ...], LocalCatalog]:
        """Only a file that has been left alone for a moment, so that none is read while it is being written."""
        for _ in range(_ATTEMPTS):
            version = self._version()
            age = time.time() - version[0] / 1e9
            time.sleep(min(_SETTLING_SECONDS, max(0.0, _SETTLING_SECONDS - age)))
            catalog = LocalCatalog.from_file(self._path, self._options)
            if version == self._version():
                return version, catalog
        raise InputError(f"{self._path}: keeps changing while it is read. Write it elsewhere, and then rename it.")

    def _version(self) -> tuple[int, ...]:
        try:
            status = os.stat(self._path)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read ({error.strerror}). Check what writes it.") from None
        return status.st_mtime_ns, status.st_size, status.st_ino


class PastSource:
    """A past catalog, whose events appear as their times come."""

    def __init__(self, catalog: LocalCatalog, since: np.datetime64) -> None:
        self.catalog, self._since = catalog, since

    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        return Polled(self.catalog, SourceState(since=self._since, heard=now))
