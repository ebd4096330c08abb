"""Whether local workers would save more time than they take to start, against this process and its threads.

Tasks are pure, so this decides only where they run and never what they give.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ensemble.executor import Output, Task
from ensemble.threads import thread_count

if TYPE_CHECKING:
    from ensemble.kernels.compile_clock import Seconds

START_SECONDS = 4.0
"""To start a scheduler and workers, which then import the package and load their kernels."""
_TELLING_SECONDS = 2.0  # a first task that is shorter may have spent most of its time on imports
_WORTH_SENDING = 0.02  # seconds in a task


def clocked(function: Callable[..., Output], task: Task) -> tuple[Output, "Seconds"]:
    """A task's result, and its time. Compiling is left out: workers would not share it."""
    from ensemble.kernels.compile_clock import Seconds, clocks_without_compiling

    start = clocks_without_compiling()
    result = function(*task)
    stop = clocks_without_compiling()
    return result, Seconds(stop.cpu - start.cpu, stop.wall - start.wall)


class Payoff:
    """Work is counted in CPU seconds, so a busy machine does not make a job look large."""

    def __init__(self) -> None:
        self._shareable = 0.0
        """Spent so far on tasks that could have run side by side."""
        self._speedup = 1.0
        """What threads gained on the latest of them: next to nothing if they wait for the GIL."""

    def observe(self, taken: "Seconds", *, width: int) -> None:
        """One of `width` tasks has ended."""
        if width > 1 and taken.wall > 0:
            self._shareable += taken.cpu
            self._speedup = max(1.0, min(width, thread_count()) * taken.cpu / taken.wall)

    def pays(self, seconds: Sequence[float], *, left: float, width: int) -> bool:
        """After tasks that took these `seconds`, with so many `left`, of which `width` can run at once."""
        if not seconds or (len(seconds) == 1 and seconds[0] < _TELLING_SECONDS):
            return False
        typical = min(seconds) if len(seconds) <= 2 else sum(seconds[1:]) / (len(seconds) - 1)
        # A job that has long been busy with short calls is likely to go on so.
        expected = max(typical * left, self._shareable / 2)
        if typical < _WORTH_SENDING or expected <= START_SECONDS:
            return False
        return expected * (1 / self._speedup - 1 / min(width, cores())) > START_SECONDS


def cores() -> int:
    """Those that this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
