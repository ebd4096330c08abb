"""Hundreds of real Dask workers in two processes. Each task sleeps for as long as its real work would take."""

import asyncio
import gc
import pickle
import resource
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from ensemble.forecast.blocks import BLOCK
from ensemble.inference import mcmc
from ensemble.inference.chains import ChainProgress
from ensemble.inference.sampler import SEGMENT
from ensemble.runtime import launch
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.profiles import Profile
from ensemble.runtime.workers import Packed
from ensemble.stages import backtesting
from ensemble.stages.blocks import tasks
from ensemble.stages.blocks.rows import row_count

_PROCESSES = 2


class Measured(NamedTuple):
    """The seconds that real kernels took, and what they gave."""

    block_seconds: float
    receipt: tasks.Receipt
    adding_seconds: float
    issue_seconds: float
    outcome: dict
    draw_seconds: float
    draws: dict


def replace_kernels(measured):
    def simulate_blocks(plan, access, numbers, keeping):
        time.sleep(len(numbers) * measured.block_seconds)
        entries = [tasks.BlockEntry(n, 1 << 31, 0, 0, 0) for n in numbers if n * BLOCK < row_count(plan)]
        return measured.receipt._replace(entries=entries)

    def add_receipts(receipts):
        time.sleep(len(receipts) * measured.adding_seconds)
        return measured.receipt._replace(entries=[entry for each in receipts for entry in each.entries])

    unpacked, unpacking = {}, threading.Lock()

    def unpack(packed):
        """For real only once in this process. Every worker waits as long as that took."""
        with unpacking:
            if (key := (len(packed._content), bytes(packed._content[-4096:]))) not in unpacked:
                start = time.thread_time()
                unpacked[key] = pickle.loads(packed._content.data), time.thread_time() - start
        value, seconds = unpacked[key]
        time.sleep(0 if vars(packed).setdefault("waited", False) else seconds)
        packed.waited = True
        return value

    def issue_all(plan, issues, *fits):
        time.sleep(len(issues) * measured.issue_seconds)
        return {name: np.concatenate([each] * len(issues)) for name, each in measured.outcome.items()}

    def _advance_chain(inputs, chain, state, round_):
        """Its draws are picked from the real ones."""
        start, real = time.monotonic(), measured.draws
        first = np.random.default_rng([chain, round_.number]).integers(len(real["positions"]) - SEGMENT)
        draws = {name: each[first : first + round_.stop - round_.start] for name, each in real.items()}
        time.sleep(max(0.0, start + len(draws["positions"]) * measured.draw_seconds - time.monotonic()))
        return ChainProgress({"position": draws["positions"][-1]}, draws if round_.start >= 0 else {})

    tasks.simulate_blocks, tasks.add_receipts, Packed.value = simulate_blocks, add_receipts, property(unpack)
    backtesting.Backtest.issue_all, mcmc._advance_chain = issue_all, _advance_chain


async def serve(address, count):
    import dask.config
    from distributed import Worker

    place = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(launch._SETTINGS):
        workers = [await Worker(address, nthreads=1, memory_limit=0, **place) for _ in range(count)]
        gc.freeze()  # or each collection would search the objects of all the workers
        await workers[0].finished()


@contextmanager
def sleeping_cluster(count, file):
    """With the scheduler in this process, as the product starts it. `file` holds the pickled `Measured`."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ExitStack() as stack:
        client = launch.launch(stack, Profile.model_construct(workers=(0, 0)), dashboard=True)
        for share in np.array_split(range(count), _PROCESSES):
            stack.enter_context(_started([sys.executable, "-m", __name__, client.scheduler.address, len(share), file]))
        client.wait_for_workers(count, timeout=300)
        cluster = Cluster(lambda: client)
        cluster.call(time.time)  # which checks their versions
        yield cluster


@contextmanager
def _started(command):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    import ensemble.pipeline.run  # noqa: F401  as the product's workers do before their first task

    with open(sys.argv[3], "rb") as pickled:
        replace_kernels(pickle.load(pickled))
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
