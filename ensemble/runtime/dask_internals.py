"""All that the package uses of Dask beyond its public interface. pyproject.toml bounds Dask's version for this."""

import inspect
from collections.abc import Callable

import dask
from dask.typing import Key
from distributed import SpecCluster

try:
    from dask._expr import LLGExpr
    from dask._task_spec import Task, TaskRef, parse_input
    from dask.system import CPU_COUNT
    from distributed.comm.addressing import get_address_host
    from distributed.utils import get_ip

    if "_data_producer" not in inspect.signature(Task.__init__).parameters:
        raise ImportError("Task takes no _data_producer")
except ImportError as error:
    raise ImportError(
        f"quake-ensemble does not work with Dask {dask.__version__} ({error}). "
        "Install quake-ensemble again with pip, which chooses a Dask that suits it."
    ) from error

__all__ = [
    "CPU_COUNT",
    "following_task",
    "forget_closed_jobs",
    "named_graph",
    "output_of",
    "own_address_towards",
    "unplaced_task",
]


def own_address_towards(scheduler: str) -> str:
    """The IP address of this host's interface that leads to a scheduler."""
    return get_ip(get_address_host(scheduler))


def unplaced_task(key: Key, function: Callable[..., object], *arguments: object) -> Task:
    """A task that waits for any idle worker. Futures among its arguments are replaced by their results.

    Dask piles ordinary tasks on the worker that holds their shared argument, but queues those that produce data.
    """
    return Task(key, function, *map(parse_input, arguments), _data_producer=True)


def following_task(key: Key, function: Callable[..., object], *arguments: object) -> Task:
    """An ordinary task, which goes to the worker that holds most of its arguments."""
    return Task(key, function, *map(parse_input, arguments))


def output_of(key: Key) -> TaskRef:
    """As an argument, the result of another task in the same graph."""
    return TaskRef(key)


def named_graph(tasks: dict[Key, Task], name: Key) -> LLGExpr:
    """For `Client.get`. It would name a plain dict by hashing every argument, which takes longer than sending it."""
    return LLGExpr(tasks, _determ_token=str(name))


def forget_closed_jobs(cluster: SpecCluster) -> None:
    """dask-jobqueue never marks a job as closed. On closing, Dask would raise for any that is not yet collected."""
    cluster._created.clear()
