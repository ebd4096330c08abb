"""The time that a thread has spent compiling kernels or loading them, or waiting while another thread does."""

import threading
import time
from typing import NamedTuple

from ensemble.kernels.numba_internals import Event, Listener, listen_to_compiler_lock


class Seconds(NamedTuple):
    cpu: float
    """Of this thread."""
    wall: float


class _Tally(threading.local):
    cpu = wall = 0.0
    depth = 0


class _CompileClock(Listener):
    def on_start(self, _: Event) -> None:
        _TALLY.depth += 1
        if _TALLY.depth == 1:
            _TALLY.cpu -= time.thread_time()
            _TALLY.wall -= time.perf_counter()

    def on_end(self, _: Event) -> None:
        if _TALLY.depth == 1:
            _TALLY.cpu += time.thread_time()
            _TALLY.wall += time.perf_counter()
        _TALLY.depth = max(0, _TALLY.depth - 1)  # it may have begun compiling before the listener was there


_TALLY = _Tally()
listen_to_compiler_lock(_CompileClock())


def clocks_without_compiling() -> Seconds:
    """They stand still while this thread compiles."""
    return Seconds(time.thread_time() - _TALLY.cpu, time.perf_counter() - _TALLY.wall)
