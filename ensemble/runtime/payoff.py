"""Whether local workers would save more time than they take to start.

Tasks are pure, so this decides only where they run and never what they give.
"""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

Output = TypeVar("Output")
START_SECONDS = 4.0
"""To start a scheduler and workers, which then import the package and load their kernels."""
_TELLING_SECONDS = 2.0  # a first task that is shorter may have spent most of its time on imports
_WORTH_SENDING = 0.02  # seconds in a task


class Payoff:
    """Times are this thread's CPU seconds, so a busy machine does not make a job look large."""

    def __init__(self) -> None:
        self._shareable = 0.0
        """Spent so far on tasks that could have run side by side."""

    def timed(self, function: Callable[..., Output], task: Sequence[object], *, width: int) -> tuple[Output, float]:
        """The result of one of `width` tasks, and its time. Compiling is left out: workers would not share it."""
        from ensemble.kernels.compile_clock import compile_seconds

        start = time.thread_time() - compile_seconds()
        result = function(*task)
        seconds = time.thread_time() - compile_seconds() - start
        if width > 1:
            self._shareable += seconds
        return result, seconds

    def pays(self, seconds: Sequence[float], *, left: float, width: int) -> bool:
        """After tasks that took these `seconds`, with so many `left`, of which `width` can run at once."""
        if not seconds or (len(seconds) == 1 and seconds[0] < _TELLING_SECONDS):
            return False
        typical = min(seconds) if len(seconds) <= 2 else sum(seconds[1:]) / (len(seconds) - 1)
        # A job that has long been busy with short calls is likely to go on so.
        expected = max(typical * left, self._shareable / 2)
        if typical < _WORTH_SENDING or expected <= START_SECONDS:
            return False
        return expected * (1 - 1 / min(width, cores())) > START_SECONDS


def cores() -> int:
    """Those that this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
