"""Replacing batch jobs that were cancelled or ran out of time.

Dask notices only a job of one process, whose worker has the job's own name, and even then submits no other.
"""

import asyncio
import time
from contextlib import ExitStack

from distributed import Scheduler, SchedulerPlugin, SpecCluster
from tornado.ioloop import PeriodicCallback

POLL_SECONDS = 5.0
GRACE_SECONDS = 15.0
"""A job that lives restarts its dead workers within this time."""


class _JobWatch(SchedulerPlugin):
    def __init__(self, cluster: SpecCluster) -> None:
        self._cluster = cluster
        self._workers: dict[str, str] = {}
        """By address, the job of each that is connected."""
        self._silent: dict[str, tuple[object, float]] = {}
        """By name, each job that has lost its last worker, and when."""

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        job = name if name in self._cluster.worker_spec else name.rpartition("-")[0]  # of several processes
        self._workers[worker] = job
        self._silent.pop(job, None)

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: object) -> None:
        job = self._workers.pop(worker, None)
        if job is not None and job not in self._workers.values():
            self._silent[job] = self._cluster.workers.get(job), time.monotonic()

    async def renew(self) -> None:
        jobs, dead = self._cluster.workers, []
        for name, (job, since) in list(self._silent.items()):
            if time.monotonic() - since > GRACE_SECONDS:
                del self._silent[name]
                if job is not None and jobs.get(name) is job:  # or else Dask has dropped it already
                    dead.append(jobs.pop(name))
        await asyncio.gather(*(job.close() for job in dead), return_exceptions=True)
        self._cluster.scale(jobs=len(self._cluster.worker_spec))


def replace_dead_jobs(stack: ExitStack, cluster: SpecCluster) -> None:
    """Until the stack is closed. The cluster's scheduler is in this process."""
    watch = _JobWatch(cluster)
    cluster.scheduler.add_plugin(watch, name="batch-jobs")
    polling = PeriodicCallback(watch.renew, 1000 * POLL_SECONDS)
    cluster.loop.add_callback(polling.start)
    stack.callback(cluster.loop.add_callback, polling.stop)
