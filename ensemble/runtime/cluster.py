"""Mapping pure functions over a Dask cluster, with results in the order of the tasks."""

import importlib
import secrets
import sys
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

from ensemble.errors import InputError
from ensemble.runtime import progress
from ensemble.runtime.payoff import Payoff
from ensemble.runtime.workers import check_versions, guarded, own_versions, version_reader

if TYPE_CHECKING:
    from distributed import Client, Future

ClientLike: TypeAlias = "Client | str"
"""A Dask client, or a scheduler's address."""
Output = TypeVar("Output")
Value = TypeVar("Value")
_PATIENCE = 10  # seconds
_IMPORTS: list[str] = []


def import_while_waiting(*modules: str) -> None:
    """Have these imported when this process first waits for a worker, so that they cost no time later."""
    _IMPORTS.extend(modules)


class Cluster:
    """Runs tasks on a Dask client, or in this process when there is none (as inside another task)."""

    def __init__(
        self,
        connect: Callable[[], "Client"] | None = None,
        *,
        quiet: bool = True,
        capacity: int = 0,
        payoff: Payoff | None = None,
    ) -> None:
        """`capacity` is the most workers that an adaptive cluster may grow to.

        With a `payoff`, tasks run in this process until it says that workers are worth starting.
        """
        self._connect = connect
        self._payoff = payoff
        self._unsent: dict[int, object] = {}
        """By id, the values that were shared before there were workers."""
        self._promised: list[tuple[Callable[..., bool], tuple[object, ...]]] = []
        """What `everywhere` was asked before there were workers."""
        self._quiet = quiet
        self._capacity = capacity
        self._client: Client | None = None
        self._shared: dict[int, tuple[object, Future]] = {}
        """By id. The value is held too, so that its id is not used again."""
        self._group = secrets.randbits(30)

    @property
    def client(self) -> "Client":
        """Connected on first use, so that a run with nothing left to do starts no workers. None without a cluster."""
        if self._client is None and self._connect is not None:
            self._payoff = None
            self._client = self._connect()
            for worker, versions in self._answers(version_reader()).items():
                check_versions(worker, versions, own_versions())
        return self._client

    def share(self, value: Value) -> Value:
        """A stand-in for a large argument of many tasks, which then travels to each worker once.

        It is a task's result rather than scattered data, so the scheduler can make it again if workers die.
        """
        if self._payoff is not None:
            self._unsent[id(value)] = value
            return value
        if self.client is None:
            return value
        if id(value) not in self._shared:
            import cloudpickle

            self._shared[id(value)] = value, self._submit(cloudpickle.loads, [cloudpickle.dumps(value)])
        _, future = self._shared[id(value)]
        return cast(Value, future)  # it is the value by the time that a task sees it

    def call(self, function: Callable[..., Output], *arguments: object, label: str | None = None) -> Output:
        (result,) = self.map(function, [arguments], label)
        return result

    def map(
        self,
        function: Callable[..., Output],
        tasks: Sequence[Sequence[object]],
        label: str | None = None,
        *,
        upcoming: float = 0,
    ) -> Iterator[Output]:
        """`function(*task)` for each task. Few run ahead of the reader, so memory does not grow with them.

        `upcoming` is the work that later calls will bring, counted in tasks like these.
        """
        results = self._results(function, tasks, upcoming)
        return results if label is None else self.track(results, label, len(tasks))

    def everywhere(self, question: Callable[..., bool], *arguments: object) -> bool:
        """Whether every worker says yes. It waits for the first to arrive, unless they are started only as needed."""
        if not self.call(question, *arguments):
            return False
        if self._payoff is not None:
            self._promised.append((question, arguments))
            return True
        return self.client is None or all(self._answers(question, *arguments).values())

    def announce(self, sentence: str) -> None:
        """Say it where progress is shown."""
        if not self._quiet:
            print(sentence, file=sys.stderr, flush=True)

    def track(self, items: Iterable[Output], label: str, total: int | None = None) -> Iterator[Output]:
        """Show progress through `items`."""
        if self._quiet:
            return iter(items)
        return progress.track(items, label, len(items) if isinstance(items, Sequence) else total)

    def _results(
        self, function: Callable[..., Output], tasks: Sequence[Sequence[object]], upcoming: float
    ) -> Iterator[Output]:
        done = 0
        seconds: list[float] = []
        while done < len(tasks) and (payoff := self._payoff) is not None:
            if payoff.pays(seconds, left=len(tasks) - done + upcoming, width=len(tasks)):
                self._start_workers()
                break
            result, taken = payoff.timed(function, tasks[done], width=len(tasks))
            seconds.append(taken)
            done += 1
            yield result
        if done == len(tasks):
            return
        if self.client is None:
            yield from (function(*task) for task in tasks[done:])
        else:
            yield from self._stream(function, tasks[done:])

    def _start_workers(self) -> None:
        """They are left idle if they cannot do what this process has promised, such as see a store in its memory."""
        self._payoff = None
        if not all(self.everywhere(question, *arguments) for question, arguments in self._promised):
            self._connect = self._client = None

    def _stream(self, function: Callable[..., Output], tasks: Sequence[Sequence[object]]) -> Iterator[Output]:
        pending: deque[Future] = deque()
        ahead = 0
        try:
            for number, task in enumerate(tasks):
                if number % 64 == 0:
                    ahead = 4 * max(2, self._capacity, self._threads())
                arguments = [self.share(each) if id(each) in self._unsent else each for each in task]
                pending.append(self._submit(function, arguments))
                while len(pending) >= ahead:
                    yield cast(Output, self._result(pending.popleft()))
            while pending:
                yield cast(Output, self._result(pending.popleft()))
        finally:
            # Releasing needs no answer from the scheduler, which may be gone.
            for future in pending:
                future.release()

    def _submit(self, function: Callable[..., object], task: Sequence[object]) -> "Future":
        from ensemble.runtime.dask_internals import unplaced_task

        name = getattr(function, "__name__", "task").strip("_<>")
        key = f"{name}-{uuid.uuid4().hex}"
        graph = {key: unplaced_task(key, guarded, own_versions(), self._group, function, *task)}
        with self._connected(), warnings.catch_warnings():
            # Dask advises scattering large arguments, which would lose them with the worker that holds them.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.get(graph, key, sync=False, fifo_timeout=0)

    def _result(self, future: "Future") -> object:
        from distributed import KilledWorker, wait

        told = self._quiet
        while _IMPORTS and not future.done():
            importlib.import_module(_IMPORTS.pop(0))
        with self._connected():
            while not future.done():
                with suppress(TimeoutError), self.client.as_current():
                    wait(future, timeout=_PATIENCE)
                if not told and not future.done() and self._threads() == 0:
                    told = True
                    print("Waiting for workers ...", file=sys.stderr, flush=True)
        try:
            with self._connected(unless=lambda: future.status == "error"):
                return future.result()
        except KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} workers died in the task {str(error.task).partition('-')[0]}, most "
                "likely for lack of memory. Give each more, or use fewer on a host, and run the same command again: "
                "what was finished is kept."
            ) from None

    def _threads(self) -> int:
        with self._connected():
            return sum(self.client.nthreads().values())

    def _answers(self, question: Callable[..., Output], *arguments: object) -> dict[str, Output]:
        """Of the workers that are there and can be reached."""
        with self._connected():
            return dict(self.client.run(question, *arguments, on_error="ignore"))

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


@contextmanager
def open_cluster(
    client: "Client | str | None" = None,
    *,
    workers: int | None = None,
    profile: str | PathLike[str] | None = None,
    quiet: bool = False,
    as_needed: bool = False,
) -> Iterator[Cluster]:
    """The caller's Client, a scheduler's address, or else a cluster that is stopped afterwards: by default, local.

    With `as_needed`, this process stands in for a single worker, and for the default cluster until that pays.
    """
    from ensemble.runtime.profiles import Profile, load_profile

    if sum(each is not None for each in (client, workers, profile)) > 1:
        raise InputError("workers, a scheduler and a cluster profile each say where to run. Give only one of them.")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    if as_needed and workers == 1:
        yield Cluster(quiet=quiet)
        return
    if profile is not None:
        chosen = load_profile(profile)
    elif client == "":
        raise InputError("the scheduler's address is empty. Give one, or leave it out to run here.")
    elif isinstance(client, str):
        chosen = Profile(kind="scheduler", address=client)
    else:
        chosen = Profile.model_validate({"workers": workers})
    with ExitStack() as stack:

        def connect() -> "Client":
            from ensemble.runtime.launch import launch

            return launch(stack, chosen) if client is None or isinstance(client, str) else client

        _, most_workers = chosen.workers or (0, 0)
        unspecified = client is None and workers is None and profile is None
        payoff = Payoff() if as_needed and unspecified else None
        yield Cluster(connect, quiet=quiet, capacity=most_workers, payoff=payoff)
