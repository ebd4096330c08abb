"""Workers on one host compile in turns, so that the first pays and the others load its machine code."""

import os
import tempfile
import threading
from contextlib import suppress
from typing import Any

from numba.core import event


class _Turns(event.Listener):
    """Numba looks in its cache, compiles and saves under a lock of its own. This widens that to other processes."""

    def __init__(self) -> None:
        self.group = 0
        self._threads, self._owner, self._depth, self._file = threading.RLock(), 0, 0, -1

    def on_start(self, _: Any) -> None:
        self._threads.acquire()
        self._owner, self._depth = threading.get_ident(), self._depth + 1
        if self._depth == 1:
            # Without a lock each worker compiles for itself, which is only slower.
            with suppress(ImportError, OSError):
                import fcntl

                name = os.path.join(tempfile.gettempdir(), f"quake-ensemble-{os.getuid()}.lock")
                self._file = os.open(name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
                fcntl.lockf(self._file, fcntl.LOCK_EX, 1, self.group)

    def on_end(self, _: Any) -> None:
        if self._owner != threading.get_ident():  # it began compiling before the listener was there
            return
        self._depth -= 1
        if self._depth == 0:
            if self._file >= 0:
                os.close(self._file)
            self._file, self._owner = -1, 0
        self._threads.release()


_TURNS = _Turns()
event.register("numba:compiler_lock", _TURNS)


def compile_in_turns(group: int) -> None:
    """With the other processes that give this number, which is the byte of the lock file that they share."""
    _TURNS.group = group
