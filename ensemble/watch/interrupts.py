"""Stopping when told to."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_REPEAT_SECONDS = 1.0


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    """SIGINT and SIGTERM raise KeyboardInterrupt, again and again until the block is left.

    Python drops one that is raised in a finaliser, and a report runs many of those.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    timers: list[threading.Timer] = []

    def interrupt(number: int, frame: object) -> None:
        timers.append(threading.Timer(_REPEAT_SECONDS, os.kill, [os.getpid(), number]))
        timers[-1].start()
        raise KeyboardInterrupt

    usual = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        for number, handler in usual.items():
            signal.signal(number, handler)
