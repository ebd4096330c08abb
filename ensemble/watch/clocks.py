"""The time of a watcher: the real one, or a simulated one that skips the waiting."""

import time
from datetime import UTC, datetime
from typing import Protocol

import numpy as np

SECOND, MINUTE, HOUR, DAY = (np.timedelta64(seconds * 10**6, "us") for seconds in (1, 60, 3600, 86400))


def whole_second(instant: np.datetime64) -> np.datetime64:
    return instant.astype("datetime64[s]").astype("datetime64[us]")


def in_words(instant: np.datetime64) -> str:
    return f"{instant.astype('datetime64[s]')} UTC".replace("T", " ", 1)


def as_name(instant: np.datetime64) -> str:
    """For a folder on any file system."""
    return f"{instant.astype('datetime64[s]')}Z".replace("-", "").replace(":", "")


class WatchClock(Protocol):
    def now(self) -> np.datetime64:
        """In UTC, to the second."""

    def wait_until(self, instant: np.datetime64) -> None: ...


class WallClock:
    def now(self) -> np.datetime64:
        return whole_second(np.datetime64(datetime.now(UTC).replace(tzinfo=None), "us"))

    def wait_until(self, instant: np.datetime64) -> None:
        time.sleep(max(0.0, float((instant - self.now()) / SECOND)))


class SimulatedClock:
    def __init__(self, start: np.datetime64) -> None:
        self._now = whole_second(start)

    def now(self) -> np.datetime64:
        return self._now

    def wait_until(self, instant: np.datetime64) -> None:
        self._now = max(self._now, whole_second(instant + SECOND - np.timedelta64(1, "us")))
