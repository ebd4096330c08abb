"""Mapping pure functions over a Dask cluster, with results in the order of the tasks."""

import logging
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any, TypeVar

from ensemble.errors import InputError
from ensemble.runtime import progress

Result = TypeVar("Result")
_LOOPBACK = "127.0.0.1"


class Cluster:
    """Runs tasks on a Dask client, or in this process when there is none (as inside another task)."""

    def __init__(self, connect: Callable[[], Any] | None = None, *, quiet: bool = True) -> None:
        self._connect, self._quiet = connect, quiet
        self._client: Any = None
        self._shared: dict[int, tuple[Any, Any]] = {}

    @property
    def client(self) -> Any:
        """Connected on first use, so that a run with nothing left to do starts no workers."""
        if self._client is None and self._connect is not None:
            self._client = self._connect()
        return self._client

    def share(self, value: Any) -> Any:
        """A stand-in for a large argument of many tasks, which then travels to each worker once.

        It is a task's result rather than scattered data, so the scheduler can make it again if workers die.
        """
        if self.client is None:
            return value
        if id(value) not in self._shared:
            import cloudpickle

            with _large_graphs():
                future = self.client.submit(cloudpickle.loads, cloudpickle.dumps(value), pure=False)
            self._shared[id(value)] = value, future
        return self._shared[id(value)][1]

    def call(self, function: Callable[..., Result], *arguments: Any, label: str | None = None) -> Result:
        (result,) = self.map(function, [arguments], label)
        return result

    def map(
        self, function: Callable[..., Result], tasks: Sequence[Sequence[Any]], label: str | None = None
    ) -> Iterator[Result]:
        """`function(*task)` for each task. Few run ahead of the reader, so memory does not grow with them."""
        results = (function(*task) for task in tasks) if self.client is None else self._stream(function, tasks)
        return results if label is None else self.track(results, label, len(tasks))

    def track(self, items: Iterable[Result], label: str, total: int | None = None) -> Iterator[Result]:
        """Show progress through `items`."""
        if self._quiet:
            return iter(items)
        return progress.track(items, label, len(items) if isinstance(items, Sequence) else total)

    def _stream(self, function: Callable[..., Result], tasks: Sequence[Sequence[Any]]) -> Iterator[Result]:
        pending: deque[Any] = deque()
        ahead = 0
        try:
            for number, task in enumerate(tasks):
                if number % 64 == 0:
                    ahead = 4 * max(2, sum(self.client.nthreads().values()))
                with _large_graphs():
                    pending.append(self.client.submit(function, *task, pure=False))
                while len(pending) >= ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            if pending:
                self.client.cancel(list(pending))


@contextmanager
def open_cluster(client: Any = None, *, workers: int | None = None, quiet: bool = False) -> Iterator[Cluster]:
    """The caller's Client, or a scheduler's address, or else a local cluster that is stopped afterwards."""
    if client is not None and workers is not None:
        raise InputError("workers sets the size of a local cluster. Give it or a scheduler, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    with ExitStack() as stack:

        def connect() -> Any:
            if client is None:
                return _start_local(stack, workers)
            return _join(stack, client) if isinstance(client, str) else client

        yield Cluster(connect, quiet=quiet)


@contextmanager
def _large_graphs() -> Iterator[None]:
    """Dask advises scattering large arguments, which would lose them with the worker that holds them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


@contextmanager
def _script_hidden() -> Iterator[None]:
    """New processes import the caller's script, and so would run it again, unless its name is __main__."""
    script = sys.modules["__main__"]
    usual = getattr(script, "__spec__", None)
    script.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = usual


def _start_local(stack: ExitStack, workers: int | None) -> Any:
    import dask.system
    from distributed import Client, LocalCluster

    # Dask tells malloc to return memory at once, so that each evaluation faults its scratch arrays in anew.
    allocator = {"MALLOC_TRIM_THRESHOLD_": 1 << 27, "MALLOC_MMAP_THRESHOLD_": 1 << 25}
    spawning = "distributed.nanny.pre-spawn-environ"
    settings = {spawning: dask.config.get(spawning) | allocator, "distributed.worker.profile.enabled": False}
    stack.enter_context(dask.config.set(settings))
    stack.enter_context(_script_hidden())
    local = LocalCluster(
        n_workers=workers or dask.system.CPU_COUNT,
        threads_per_worker=1,
        host=_LOOPBACK,
        protocol="tcp://",
        # The scheduler and the workers serve HTTP even without a dashboard, on every interface unless told.
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.ERROR,
    )
    stack.enter_context(local)
    return stack.enter_context(Client(local, set_as_default=False))


def _join(stack: ExitStack, address: str) -> Any:
    from distributed import Client

    try:
        return stack.enter_context(Client(address, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address, or leave it out to run here."
        ) from None
