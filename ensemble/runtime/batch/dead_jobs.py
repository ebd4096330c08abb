"""Replacing batch jobs that were cancelled, ran out of time, or died before any of their workers connected.

Dask notices only a job of one process, whose worker has the job's own name, and even then submits no other.
"""

import asyncio
import time
from collections import Counter
from contextlib import ExitStack

from distributed import Scheduler, SchedulerPlugin, SpecCluster
from tornado.ioloop import PeriodicCallback

from ensemble.errors import InputError
from ensemble.runtime.batch.queries import has_ended

POLL_SECONDS = 5.0
GRACE_SECONDS = 15.0
"""A job that lives restarts its dead workers within this time."""
QUERY_SECONDS = 60.0
"""Between questions to the batch system about the jobs that have not connected."""
ATTEMPTS = 3
"""Without any worker, the run stops once every job has died so many times in a row before it connected."""


class _JobWatch(SchedulerPlugin):
    def __init__(self, cluster: SpecCluster, kind: str) -> None:
        self._cluster, self._kind = cluster, kind
        self._workers: dict[str, str] = {}
        """By address, the job of each that is connected."""
        self._silent: dict[str, tuple[object, float]] = {}
        """By name, each job that has lost its last worker, and when."""
        self._failed_starts: Counter[str] = Counter()
        self.failure: str | None = None

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        job = name if name in self._cluster.worker_spec else name.rpartition("-")[0]  # of several processes
        self._workers[worker] = job
        self._silent.pop(job, None)
        self._failed_starts.pop(job, None)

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

    async def find_failed_starts(self) -> None:
        """Dask cannot tell a job that waits in the queue from one that has died there. `renew` submits the next."""
        jobs = self._cluster.workers
        for name, job in list(jobs.items()):
            if self._has_connected(name) or not job.job_id:
                continue
            ended = await asyncio.to_thread(has_ended, self._kind, job.job_id)
            if not ended or jobs.get(name) is not job or self._has_connected(name):
                continue
            self._failed_starts[name] += 1
            if not self._workers and all(self._failed_starts[each] >= ATTEMPTS for each in self._cluster.worker_spec):
                self.failure = (
                    f"--cluster: {self._kind} jobs keep ending before their workers connect, most recently job "
                    f"{job.job_id}. See its log, and check `listen` and [jobs] in the profile."
                )
                await self._cluster.scheduler.close()  # which ends every wait for a worker
                return
            await jobs.pop(name).close()

    def _has_connected(self, name: str) -> bool:
        return name in self._workers.values() or name in self._silent


def replace_dead_jobs(stack: ExitStack, cluster: SpecCluster, kind: str) -> None:
    """Until the stack is closed. The cluster's scheduler is in this process."""
    watch = _JobWatch(cluster, kind)
    cluster.scheduler.add_plugin(watch, name="batch-jobs")
    for poll, seconds in ((watch.renew, POLL_SECONDS), (watch.find_failed_starts, QUERY_SECONDS)):
        polling = PeriodicCallback(poll, 1000 * seconds)
        cluster.loop.add_callback(polling.start)
        stack.callback(cluster.loop.add_callback, polling.stop)

    def give_the_cause(error: type[BaseException] | None, *_: object) -> None:
        if error is not None and watch.failure:
            raise InputError(watch.failure) from None

    stack.push(give_the_cause)
