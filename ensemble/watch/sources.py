"""Where a watcher's events come from. A poll gives the whole catalog as it now stands, or raises InputError."""

from typing import NamedTuple, Protocol

import numpy as np

from ensemble.errors import InputError
from ensemble.watch.clocks import MINUTE, in_words
from ensemble.watch.doubts import WITNESSES
from ensemble.watch.events import LocalCatalog
from ensemble.watch.records import SourceState


class CutShortError(InputError):
    """A listing lacks too much for deletions to explain."""


class Held(NamedTuple):
    """Why what a source now says is not believed yet."""

    reason: str
    until: np.datetime64 | None
    """If the source stays as it is. None is for ever."""


class Polled(NamedTuple):
    catalog: LocalCatalog
    state: SourceState
    held: Held | None = None


class EventSource(Protocol):
    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        """`known` and `state` are from the last poll that raised no error."""


def check_newest_remain(old: np.ndarray, new: np.ndarray, source: str) -> None:
    """Both are ascending origin times."""
    if len(old) >= WITNESSES and not (new >= old[-WITNESSES] - MINUTE).any():
        raise _cut_short(old, new, source)


def check_most_remain(old: np.ndarray, new: np.ndarray, source: str) -> None:
    if len(old) - len(new) > max(2 * WITNESSES, len(old) / 2):
        raise _cut_short(old, new, source)


def _cut_short(old: np.ndarray, new: np.ndarray, source: str) -> CutShortError:
    return CutShortError(
        f"{source}: lists {len(new):,} events since {in_words(old[0])}, where it had {len(old):,}, so it seems cut "
        "short. If they were really deleted, stop the watcher and remove catalog.parquet from its state folder."
    )


class PastSource:
    """A past catalog, whose events appear as their times come. Nothing is known after `end`."""

    def __init__(self, catalog: LocalCatalog, since: np.datetime64, end: np.datetime64) -> None:
        self.catalog, self.end, self._since = catalog, end, since

    def poll(self, known: LocalCatalog, state: SourceState, now: np.datetime64) -> Polled:
        heard = min(now, self.end)
        return Polled(self.catalog, SourceState(since=self._since, heard=heard, observed_until=heard))
