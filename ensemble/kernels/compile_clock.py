"""The CPU time that a thread has spent compiling kernels, or loading them from the cache."""

import threading
import time

from ensemble.kernels.numba_internals import Event, Listener, listen_to_compiler_lock


class _Tally(threading.local):
    seconds = 0.0
    depth = 0


class _CompileClock(Listener):
    def on_start(self, _: Event) -> None:
        _TALLY.depth += 1
        if _TALLY.depth == 1:
            _TALLY.seconds -= time.thread_time()

    def on_end(self, _: Event) -> None:
        if _TALLY.depth == 1:
            _TALLY.seconds += time.thread_time()
        _TALLY.depth = max(0, _TALLY.depth - 1)  # it may have begun compiling before the listener was there


_TALLY = _Tally()
listen_to_compiler_lock(_CompileClock())


def compile_seconds() -> float:
    """In this thread, since this module was imported."""
    return _TALLY.seconds
