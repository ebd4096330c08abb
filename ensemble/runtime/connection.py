"""Tasks sent to a Dask scheduler, and their results."""

import importlib
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TypeVar

from dask.typing import Key
from dask.utils import key_split
from distributed import Client, Future, KilledWorker, wait

from ensemble.errors import InputError
from ensemble.runtime.dask_internals import following_task, named_graph, output_of, unplaced_task
from ensemble.runtime.workers import Timed, check_versions, combined, guarded, own_versions, time_of, version_reader

Output = TypeVar("Output")
_PATIENCE = 10  # seconds
_FAN_IN = 32  # results that one task combines


class Connection:
    def __init__(self, client: Client, imports: list[str], *, quiet: bool) -> None:
        """The modules in `imports` are imported while this process waits."""
        self.client = client
        self._cpu_seconds = 0.0
        self._times_of_held: list[Future] = []
        self._imports = imports
        self._quiet = quiet
        for worker, versions in self.answers(version_reader()).items():
            check_versions(worker, versions, own_versions())

    def submit(self, function: Callable[..., object], task: Sequence[object], *, placed: bool = False) -> Future:
        """A task that is `placed` runs where its arguments are. Any other waits for the first idle worker."""
        key = _key_for(function, placed)
        make = following_task if placed else unplaced_task
        return self._send({key: make(key, guarded, own_versions(), function, *task)}, key)

    def hold(self, function: Callable[..., object], task: Sequence[object]) -> Future:
        """For a result that stays on its worker. Only its time comes back."""
        future, key = self.submit(function, task), _key_for(time_of, True)
        self._times_of_held.append(self._send({key: following_task(key, time_of, future)}, key))
        return future

    def submit_tree(
        self,
        function: Callable[..., Output],
        tasks: Sequence[Sequence[object]],
        combine: Callable[..., Output],
        *,
        placed: bool = False,
    ) -> Future:
        """The workers apply `combine` to lists of successive results, until one is left."""
        level = [_key_for(function, placed) for _ in tasks]
        make = following_task if placed else unplaced_task
        graph = {
            key: make(key, guarded, own_versions(), function, *task) for key, task in zip(level, tasks, strict=True)
        }
        while len(level) > 1:
            groups = [level[first : first + _FAN_IN] for first in range(0, len(level), _FAN_IN)]
            level = [_key_for(combine, True) for _ in groups]
            for key, group in zip(level, groups, strict=True):
                graph[key] = following_task(key, combined, combine, *map(output_of, group))
        return self._send(graph, level[0])

    def ends_within(self, future: Future, seconds: float) -> bool:
        if not future.done():
            with self._connected(), suppress(TimeoutError), self.client.as_current():
                wait(future, timeout=seconds)
        return bool(future.done())

    def result(self, future: Future) -> Timed:
        told = self._quiet
        while self._imports and not future.done():
            importlib.import_module(self._imports.pop(0))
        while not self.ends_within(future, _PATIENCE):
            if not told and self.threads() == 0:
                told = True
                print("Waiting for workers ...", file=sys.stderr, flush=True)
        try:
            with self._connected(unless=lambda: future.status == "error"):
                timed: Timed = future.result()
        except KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} workers died in the task {key_split(error.task)}, most "
                "likely for lack of memory. Give each more, or use fewer on a host, and run the same command again: "
                "what was finished is kept."
            ) from None
        self._cpu_seconds += timed.cpu_seconds
        return timed

    def cpu_seconds(self) -> float:
        """Of the tasks that have ended."""
        while self._times_of_held:
            self.result(self._times_of_held.pop())
        return self._cpu_seconds

    def threads(self) -> int:
        with self._connected():
            return sum(self.client.nthreads().values())

    def answers(self, question: Callable[..., Output], *arguments: object) -> dict[str, Output]:
        """Of the workers that are there and can be reached."""
        with self._connected():
            return dict(self.client.run(question, *arguments, on_error="ignore"))

    def _send(self, graph: dict, key: Key) -> Future:
        with self._connected(), warnings.catch_warnings():
            # Dask advises scattering large arguments, which would lose them with the worker that holds them.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.get(named_graph(graph, key), key, sync=False, fifo_timeout=0)

    @contextmanager
    def _connected(self, unless: Callable[[], bool] = lambda: False) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            lost = isinstance(error, OSError | CancelledError) or self.client.status != "running"
            if not lost or isinstance(error, InputError) or unless():
                raise
            raise InputError(
                "the connection to the Dask scheduler was lost. What was finished is kept. Once a scheduler runs, "
                "run the same command again."
            ) from None


def _key_for(function: Callable[..., object], placed: bool) -> Key:
    """Dask sends the tasks of a large group to any worker, wherever their arguments are.

    Strings are grouped by their first word, and tuples by their first item. So a `placed` task is alone in its group.
    """
    name = f"{getattr(function, '__name__', 'task').strip('_<>')}-{uuid.uuid4().hex}"
    return (name, 0) if placed else name
