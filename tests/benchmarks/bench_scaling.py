"""Memory against the number of catalogs, and what one task costs the driver and the scheduler."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from ensemble.forecast.blocks import BLOCK
from ensemble.runtime.cluster import open_cluster
from ensemble.stages import forecasting
from tests.benchmarks.harness import show
from tests.faults import run

FEW_EVENTS = {"model.name": "poisson", "fit.method": "mle", "score": None}
"""The main job's maps and tables, with about three events in a catalog."""
BLOCKS = 60


def print_peaks(catalogs):
    """In a process of its own, which also holds the scheduler."""
    with tempfile.TemporaryDirectory() as folder, open_cluster(workers=1, quiet=True) as cluster:
        run(FEW_EVENTS | {"forecast.catalogs": catalogs}, Path(folder), cluster)
        print(*(high_water(pid) for pid in (os.getpid(), cluster.call(os.getpid))))


def high_water(pid):
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])


def memory():
    def peaks(catalogs):
        program = f"from {__name__} import print_peaks; print_peaks({catalogs})"
        return map(int, subprocess.check_output([sys.executable, "-c", program]).split())

    for name, small, large in zip(("driver", "worker"), peaks(10**6), peaks(10**7), strict=True):
        note = f"{large / 1e6:.0f} MB and {small / 1e6:.0f} MB"
        show(f"{name}'s peak memory, ten million catalogs against one", f"{large / small:.2f} times", note)


def count_bytes():
    from distributed.comm.tcp import TCP

    write, TCP.written = TCP.write, 0

    async def counted(*arguments, **options):
        size = await write(*arguments, **options)
        TCP.written += size
        return size

    TCP.write = counted


def spent():
    from distributed.comm.tcp import TCP

    return time.process_time(), TCP.written


def tasks():
    """Between two blocks of the main job that are past the kept catalogs."""
    marks, add = [], forecasting.BlockWriter.add
    with tempfile.TemporaryDirectory() as folder, open_cluster(workers=1, quiet=True) as cluster:
        client = cluster.client
        count_bytes()
        client.run(count_bytes)

        def marking(writer, block):
            add(writer, block)
            if writer.blocks in (4, 4 + BLOCKS):
                marks.append((*spent(), *client.run(spent).popitem()[1], client.run_on_scheduler(loop_seconds)))

        with mock.patch.object(forecasting.BlockWriter, "add", marking):
            run({"fit.draws": 100, "score": None, "forecast.catalogs": (BLOCKS + 12) * BLOCK}, Path(folder), cluster)
    process, sent, worker, returned, scheduler = ((b - a) / BLOCKS for a, b in zip(*marks, strict=True))
    show(f"a worker's CPU time for one task of {BLOCK:,} catalogs", f"{worker * 1e3:.0f} ms")
    show("the scheduler's, with the driver's traffic", f"{scheduler * 1e3:.1f} ms")
    show("the driver's, to count and write", f"{(process - scheduler) * 1e3:.1f} ms")
    show(
        "bytes sent by the worker, and by the driver and scheduler",
        f"{returned / 1e3:,.0f} kB",
        f"{sent / 1e3:,.0f} kB",
    )
    note = f"each task would have to take {1000 * process:.0f} s to keep all busy"
    show("ESTIMATE, not a measurement: 1,000 workers against 1", f"{min(1000, worker / process):.0f} times", note)


def loop_seconds():
    return time.thread_time()


def main():
    memory()
    tasks()
