"""Noticing that a kernel has to be compiled, and telling the user why a first run is slow."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from ensemble.kernels.numba_internals import Event, Listener, listening_to_compiles

_NOTICE = "Compiling for this processor. That can take a minute, and later runs reuse the result."


class _FirstCompile(Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._is_done = False

    def on_start(self, _: Event) -> None:
        if not self._is_done:
            self._is_done = True
            self._action()

    def on_end(self, _: Event) -> None:
        return


def at_first_compile(action: Callable[[], None]) -> AbstractContextManager[object]:
    """Meanwhile, act once if this process has to compile a kernel."""
    return listening_to_compiles(_FirstCompile(action))


def announcing_compiles(announce: Callable[[str], None]) -> AbstractContextManager[object]:
    """Meanwhile, say once if this process has to compile a kernel."""
    return at_first_compile(lambda: announce(_NOTICE))
