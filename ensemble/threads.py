"""Pure tasks on several cores of this process. Kernels release the GIL, and threads cost nothing to start."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from multiprocessing.pool import AsyncResult, ThreadPool
from typing import TypeVar

Output = TypeVar("Output")
_THREADS = ContextVar("threads", default=1)
"""A new thread has the default. So a task that runs beside others, here or on a worker, starts none of its own."""


def thread_count() -> int:
    return _THREADS.get()


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _THREADS.set(count)
    try:
        yield
    finally:
        _THREADS.reset(token)


def threads_only_if(allowed: bool) -> AbstractContextManager[None]:
    return using_threads(thread_count() if allowed else 1)


def in_threads(function: Callable[..., Output], tasks: Iterable[Sequence[object]]) -> Iterator[Output]:
    """`function(*task)` for each task, in their order. Tasks are taken only a little ahead of the reader."""
    threads, tasks = thread_count(), iter(tasks)
    first = list(islice(tasks, min(threads, 2)))
    if len(first) < 2:
        yield from (function(*task) for task in chain(first, tasks))
        return
    # Libraries change the warning filters for a moment, and two threads that do so may leave them changed.
    # Unlike those of concurrent.futures, this pool's threads are not waited for after an error or Ctrl-C.
    with warnings.catch_warnings(), ThreadPool(threads) as pool:
        pending: deque[AsyncResult[Output]] = deque()
        for task in chain(first, tasks):
            pending.append(pool.apply_async(function, task))
            if len(pending) > threads:
                yield pending.popleft().get()
        while pending:
            yield pending.popleft().get()
