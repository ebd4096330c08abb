"""A watcher's log: one line for each thing, on standard error, with its time in UTC and its level."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ensemble.watch.clocks import WatchClock, in_words


class _LineFormatter(logging.Formatter):
    def __init__(self, simulated: WatchClock | None) -> None:
        super().__init__()
        self._simulated = simulated

    def formatMessage(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        replayed = f"[replay {in_words(self._simulated.now())}] " if self._simulated else ""
        # A service's words must not start a line of their own, or steer the terminal.
        message = "".join(each if each.isprintable() else " " for each in record.message)
        return f"{stamp} {record.levelname:<7} {replayed}{message}"


@contextmanager
def logged(simulated: WatchClock | None = None) -> Iterator[None]:
    """Warnings go to the log too."""
    log, handler = logging.getLogger("ensemble.watch"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_LineFormatter(simulated))
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest, **named: log.warning("%s", message)
            yield
    finally:
        log.removeHandler(handler)
