"""Mapping pure functions over a Dask cluster, with results in the order of the tasks."""

import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial, update_wrapper
from itertools import chain
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from ensemble.errors import InputError
from ensemble.executor import Executor, Output, Task, Value
from ensemble.runtime import progress
from ensemble.runtime.pacing import Pacing, task_seconds
from ensemble.runtime.payoff import Payoff, clocked, cores
from ensemble.runtime.workers import Packed
from ensemble.threads import in_threads, using_threads

if TYPE_CHECKING:
    from distributed import Client, Future

    from ensemble.runtime.connection import Connection

ClientLike: TypeAlias = "Client | str"
"""A Dask client, or a scheduler's address."""
_MOST_WAVES = 6  # in flight. Each level of a tree may wait for a whole task, since the workers are busy.
_MANY_WORKERS, _PROBE_SHARE = 16, 0.25
"""So many would swamp the scheduler with tasks of one item. They wait this share of a task for one to be timed."""
_IMPORTS: list[str] = []


def import_while_waiting(*modules: str) -> None:
    """Have these imported when this process first waits for a worker, so that they cost no time later."""
    _IMPORTS.extend(modules)


class Cluster(Executor):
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
        self._promised: list[tuple[Callable[..., bool], Task]] = []
        """What `everywhere` was asked before there were workers."""
        self._quiet = quiet
        self._capacity = capacity
        self._connection: Connection | None = None
        self._shared: dict[int, tuple[object, Future]] = {}
        """By id. The value is held too, so that its id is not used again."""

    @property
    def client(self) -> "Client":
        return self._connected.client

    @property
    def has_workers(self) -> bool:
        return self._connect is not None and self._payoff is None

    @property
    def workers(self) -> int:
        """Now, or once the cluster has grown."""
        return max(1, self._capacity, self._connected.threads()) if self.has_workers else 1

    def timed(self, work: Callable[..., None], *arguments: object) -> dict[str, float]:
        """Do the work here. Returns its seconds on the clock; and of CPU, in this process and in its tasks."""
        wall, cpu = time.monotonic(), self._cpu_seconds()
        work(*arguments)
        return {"wall": round(time.monotonic() - wall, 3), "cpu": round(self._cpu_seconds() - cpu, 3)}

    def share(self, value: Value) -> Value:
        """A task's result rather than scattered data, so that the scheduler can make it again if workers die."""
        if self._payoff is not None:
            self._unsent[id(value)] = value
        if not self.has_workers:
            return value
        if id(value) not in self._shared:
            import cloudpickle

            # Dask passes an array on as it is, and would copy plain bytes at every step.
            content = np.frombuffer(cloudpickle.dumps(value), np.uint8)
            self._shared[id(value)] = value, self._connected.submit(Packed, [content])
        _, future = self._shared[id(value)]
        return cast(Value, future)  # it is the value by the time that a task sees it

    def map(
        self,
        function: Callable[..., Output],
        tasks: Sequence[Task],
        label: str | None = None,
        *,
        upcoming: float = 0,
        small: bool = False,
    ) -> Iterator[Output]:
        """Few tasks run ahead of the reader, so memory does not grow with them."""
        results = self._results(function, tasks, upcoming, small)
        return results if label is None else self.track(results, label, len(tasks))

    def reduce(
        self,
        function: Callable[..., Output],
        task_of: Callable[[range], Task],
        items: range,
        combine: Callable[[list[Output]], Output],
    ) -> Iterator[tuple[range, Output]]:
        """Successive spans of the items, each with its total. The workers add it up, in a tree.

        `function(*task_of(span))` is the total of any span, and `combine` makes one of successive totals. Where
        spans begin and end depends on the cluster, so the grand total must not.
        """
        done = 0
        for total in self.here(function, lambda n: task_of(items[n : n + 1]), len(items)):
            yield items[done : done + 1], total
            done += 1
        yield from self._in_waves(function, task_of, items[done:], combine)

    def hold(self, function: Callable[..., Output], tasks: Sequence[Task], label: str | None = None) -> list[Output]:
        if not self.has_workers:
            return super().hold(function, tasks, label)
        return cast(list[Output], [self._connected.hold(function, self._sendable(task)) for task in tasks])

    def ask(self, function: Callable[..., list[Output]], tasks: Sequence[Task]) -> list[Output]:
        if not self.has_workers:
            return super().ask(function, tasks)
        connection = self._connected
        if len(tasks) >= _MANY_WORKERS:
            futures = [connection.submit_tree(function, tasks, _joined, placed=True)]
        else:  # a task that joins them would take longer than fetching each
            futures = [connection.submit(function, task, placed=True) for task in tasks]
        return _joined([connection.result(each).value for each in futures])

    def is_started_for(self, seconds: float, tasks: int) -> bool:
        """Whether there are workers for so much work. Those that are started only as needed are, if it pays."""
        if self._payoff is not None and self._payoff.pays([seconds / tasks] * 2, left=tasks, width=tasks):
            self._start_workers()
        return self.has_workers

    def only_here(self) -> "Cluster":
        """One without workers, which shows progress as this one does."""
        return Cluster(quiet=self._quiet)

    def here(
        self, function: Callable[..., Output], task_of: Callable[[int], Task], count: int, upcoming: float = 0
    ) -> Iterator[Output]:
        """The results of the first of so many tasks, for as long as they run in this process."""
        seconds: list[float] = []

        def until_workers_start() -> Iterator[Task]:
            for number in range(count):
                if self._payoff is not None and self._payoff.pays(seconds, left=count - number + upcoming, width=count):
                    self._start_workers()
                if self.has_workers:
                    return
                yield function, task_of(number)

        for result, taken in in_threads(clocked, until_workers_start()):
            seconds.append(taken.cpu)
            if self._payoff is not None:
                self._payoff.observe(taken, width=count)
            yield result

    def everywhere(self, question: Callable[..., bool], *arguments: object) -> bool:
        """Whether every worker says yes. It waits for the first to arrive, unless they are started only as needed."""
        if not self.call(question, *arguments):
            return False
        if self._payoff is not None:
            self._promised.append((question, arguments))
        return not self.has_workers or all(self._connected.answers(question, *arguments).values())

    def announce(self, sentence: str) -> None:
        """Say it where progress is shown."""
        if not self._quiet:
            print(sentence, file=sys.stderr, flush=True)

    def track(
        self,
        items: Iterable[Output],
        label: str,
        total: int | None = None,
        size: Callable[[Output], int] = lambda _: 1,
    ) -> Iterator[Output]:
        if self._quiet:
            return iter(items)
        return progress.track(items, label, len(items) if isinstance(items, Sequence) else total, size)

    @property
    def _connected(self) -> "Connection":
        """On first use, so that a run with nothing left to do starts no workers."""
        if self._connection is None:
            from ensemble.runtime.connection import Connection
            from ensemble.runtime.launch import dashboard_of

            assert self._connect is not None
            self._payoff = None
            self._connection = Connection(self._connect(), _IMPORTS, quiet=self._quiet)
            if not self._quiet and (address := dashboard_of(self._connection.client)):
                self.announce(f"Dashboard: {address}")
        return self._connection

    def _cpu_seconds(self) -> float:
        return time.process_time() + (self._connection.cpu_seconds() if self._connection else 0.0)

    def _start_workers(self) -> None:
        """They are left idle if they cannot do what this process has promised, such as see a store in its memory."""
        self._payoff = None
        if not all(self.everywhere(question, *arguments) for question, arguments in self._promised):
            self._connect = None

    def _results(
        self, function: Callable[..., Output], tasks: Sequence[Task], upcoming: float, small: bool
    ) -> Iterator[Output]:
        done = 0
        for result in self.here(function, tasks.__getitem__, len(tasks), upcoming):
            done += 1
            yield result
        if done == len(tasks):
            return
        if not small:
            yield from self._one_by_one(function, tasks[done:])
            return

        def together(span: range) -> Task:
            return [len(span), *chain.from_iterable(tasks[span.start : span.stop])]

        named = update_wrapper(partial(_call_each, function), function, ["__name__"], [])
        for _, parcels in self._in_waves(named, together, range(done, len(tasks)), _joined):
            yield from chain.from_iterable(map(pickle.loads, parcels))

    def _one_by_one(self, function: Callable[..., Output], tasks: Sequence[Task]) -> Iterator[Output]:
        connection, ahead = self._connected, 0
        pending: deque[Future] = deque()
        with _released(pending):
            for number, task in enumerate(tasks):
                if number % 64 == 0:
                    ahead = 4 * max(2, self.workers)
                pending.append(connection.submit(function, self._sendable(task)))
                while len(pending) >= ahead:
                    yield connection.result(pending.popleft()).value
            while pending:
                yield connection.result(pending.popleft()).value

    def _in_waves(
        self,
        function: Callable[..., Output],
        task_of: Callable[[range], Task],
        items: range,
        combine: Callable[[list[Output]], Output],
    ) -> Iterator[tuple[range, Output]]:
        """A wave has a task for each worker, and one result. Few are sent until the cost of an item is known."""
        if not items:
            return
        connection, pacing, ahead = self._connected, Pacing(items), 2
        pending: deque[Future] = deque()
        covered: deque[range] = deque()

        def send(spans: list[range]) -> None:
            pending.append(connection.submit_tree(function, [self._sendable(task_of(each)) for each in spans], combine))
            covered.append(range(spans[0].start, spans[-1].stop))

        with _released(pending):
            if (workers := self.workers) >= _MANY_WORKERS and len(items) > ahead * workers:
                send([pacing.first_item()])
                if connection.ends_within(pending[0], _PROBE_SHARE * task_seconds(workers)):
                    ahead = 1
            while pacing.left or pending:
                while pacing.left and len(pending) < ahead:
                    send(pacing.next_wave(self.workers))
                span, total = covered.popleft(), connection.result(pending.popleft())
                pacing.observe(len(span), total.wall_seconds)
                ahead = min(ahead + 2, _MOST_WAVES)
                yield span, total.value

    def _sendable(self, task: Task) -> Task:
        return [self.share(each) if id(each) in self._unsent else each for each in task]


@contextmanager
def _released(pending: Iterable["Future"]) -> Iterator[None]:
    try:
        yield
    finally:
        # Releasing needs no answer from the scheduler, which may be gone.
        for future in pending:
            future.release()


def _call_each(function: Callable[..., object], calls: int, *arguments: object) -> list[bytes]:
    """The arguments of the calls lie end to end. The results are packed once, and only the driver unpacks them."""
    import cloudpickle

    width = len(arguments) // calls
    return [cloudpickle.dumps([function(*arguments[n * width : (n + 1) * width]) for n in range(calls)])]


def _joined(lists: list[list[Value]]) -> list[Value]:
    return list(chain.from_iterable(lists))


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

    With `as_needed`, this process stands in for a single worker. Its threads stand in for the default cluster,
    until that pays.
    """
    from ensemble.runtime.profiles import Profile, load_profile

    if sum(each is not None for each in (client, workers, profile)) > 1:
        raise InputError("workers, a scheduler and a cluster profile each say where to run. Give only one of them.")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    if as_needed and workers == 1:
        with _announcing_compiles(Cluster(quiet=quiet)) as cluster:
            yield cluster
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

            return launch(stack, chosen, dashboard=not quiet) if client is None or isinstance(client, str) else client

        _, most_workers = chosen.workers or (0, 0)
        unspecified = client is None and workers is None and profile is None
        payoff = Payoff() if as_needed and unspecified else None
        cluster = Cluster(connect, quiet=quiet, capacity=most_workers, payoff=payoff)
        stack.enter_context(using_threads(cores() if payoff else 1))
        yield stack.enter_context(_announcing_compiles(cluster))


@contextmanager
def _announcing_compiles(cluster: Cluster) -> Iterator[Cluster]:
    from ensemble.kernels.compile_notice import announcing_compiles

    with announcing_compiles(cluster.announce):
        yield cluster
