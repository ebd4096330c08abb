"""Workers on one host compile one at a time, so that the first pays and the others load its machine code."""

import os
import tempfile
import threading
from contextlib import suppress

from ensemble.kernels.numba_internals import Event, Listener, listen_to_compiler_lock


class _CompileLock(Listener):
    """Numba looks in its cache, compiles and saves under a lock of its own. This widens that to other processes."""

    def __init__(self) -> None:
        self.group = 0
        self._thread_lock = threading.RLock()
        self._owner: int | None = None
        self._depth = 0
        self._descriptor: int | None = None

    def on_start(self, _: Event) -> None:
        self._thread_lock.acquire()
        self._owner = threading.get_ident()
        self._depth += 1
        if self._depth == 1:
            self._lock_file()

    def on_end(self, _: Event) -> None:
        if self._owner != threading.get_ident():  # it began compiling before the listener was there
            return
        self._depth -= 1
        if self._depth == 0:
            if self._descriptor is not None:
                os.close(self._descriptor)
            self._descriptor = None
            self._owner = None
        self._thread_lock.release()

    def _lock_file(self) -> None:
        # filelock locks whole files only, and so would leave one behind for every run.
        # Without a lock each worker compiles for itself, which is only slower.
        with suppress(ImportError, OSError):
            import fcntl

            name = os.path.join(tempfile.gettempdir(), f"quake-ensemble-{os.getuid()}.lock")
            self._descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX, 1, self.group)


_LOCK = _CompileLock()
listen_to_compiler_lock(_LOCK)


def share_compile_lock(group: int) -> None:
    """With the other processes that give this number, which is the byte of the lock file that they share."""
    _LOCK.group = group
