"""What a worker does around each task, and what is asked of it before it computes."""

import functools
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensemble.errors import InputError

ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": str(1 << 27), "MALLOC_MMAP_THRESHOLD_": str(1 << 25)}
"""Dask tells malloc to return memory at once, so that each evaluation faults its scratch arrays in anew."""
_CGROUP_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory.high",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
    "/sys/fs/cgroup/memory/memory.soft_limit_in_bytes",
)


def version_reader() -> Callable[[], dict[str, str]]:
    """An inner function travels as code, and so also runs where this package is missing."""

    def versions() -> dict[str, str]:
        import sys
        from importlib.metadata import version

        python = {"Python": f"{sys.version_info.major}.{sys.version_info.minor}"}
        try:
            from ensemble._version import __version__

            return {"quake-ensemble": __version__} | python | {name: version(name) for name in ("numpy", "numba")}
        except ImportError:
            return {"quake-ensemble": "missing"} | python

    return versions


own_versions = functools.cache(version_reader())


def check_versions(worker: str, theirs: Mapping[str, str], drivers: Mapping[str, str]) -> None:
    """These decide the bits of a result, or whether a task can be unpickled."""
    for name, version in drivers.items():
        if theirs.get(name) != version:
            raise InputError(
                f"{name} is {theirs.get(name)} on the worker {worker} and {version} here. Install the same "
                "versions on every host, restart the workers, and run the same command again."
            )


@dataclass(frozen=True)
class Timed:
    """What a task gives."""

    value: Any
    cpu_seconds: float
    wall_seconds: float
    """Both include the tasks that were combined into it."""

    def __sizeof__(self) -> int:
        """From this the scheduler knows that a large value is costly to move."""
        from dask.sizeof import sizeof

        return int(sizeof(self.value))


class Packed:
    """A shared value. It is pickled once, and is passed from worker to worker as those bytes."""

    def __init__(self, content: NDArray[np.uint8]) -> None:
        self._content = content

    @functools.cached_property
    def value(self) -> object:
        return pickle.loads(self._content.data)

    def __reduce__(self) -> tuple:
        return Packed, (self._content,)

    def __sizeof__(self) -> int:
        return len(self._content)


def guarded(drivers: Mapping[str, str], function: Callable[..., object], *arguments: object) -> Timed:
    """Every task goes through here, because a worker can join at any time."""
    if own_versions() != drivers:
        from distributed import get_worker

        check_versions(get_worker().address, own_versions(), drivers)
    return _timed(function, *map(_unwrapped, arguments))


def _unwrapped(argument: object) -> object:
    """The result of an earlier task as its function gave it."""
    while isinstance(argument, Timed | Packed):
        argument = argument.value
    return argument


def combined(combine: Callable[[list], object], *parts: Timed) -> Timed:
    own = _timed(combine, [each.value for each in parts])
    timed = [own, *parts]
    return Timed(own.value, sum(each.cpu_seconds for each in timed), sum(each.wall_seconds for each in timed))


def time_of(timed: Timed) -> Timed:
    return Timed(None, timed.cpu_seconds, timed.wall_seconds)


def _timed(function: Callable[..., object], *arguments: object) -> Timed:
    cpu, wall = time.thread_time(), time.perf_counter()
    value = function(*arguments)
    return Timed(value, time.thread_time() - cpu, time.perf_counter() - wall)


def memory_bytes() -> int:
    """Of this machine, or of the container or batch job that this process is in."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for file in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # it is missing, or says "max"
            limits.append(int(Path(file).read_text(encoding="ascii")))
    with suppress(ImportError, OSError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])
    return int(min(limit for limit in limits if limit > 0))
