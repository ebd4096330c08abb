"""Compiling in the first run of the main job, on two workers."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from numba.core import event

from ensemble.runtime.cluster import open_cluster
from tests.benchmarks.harness import show
from tests.faults import run

COMPILED = []
"""The name and the CPU seconds of each kernel that this process compiled, with the pieces that it calls."""


class Watch(event.Listener):
    depth = 0

    def on_start(self, _):
        self.depth += 1
        if self.depth == 1:
            self.began = time.thread_time()

    def on_end(self, happened):
        self.depth -= 1
        if self.depth == 0:
            kernel = happened.data["dispatcher"].py_func.__name__, str(happened.data["args"])
            COMPILED.append((kernel, time.thread_time() - self.began))


def watch():
    event.register("numba:compile", Watch())


def compiled():
    return COMPILED


def first_run(store):
    watch()
    with open_cluster(workers=2, quiet=True) as cluster:
        cluster.client.run(watch)
        run({}, Path(store), cluster)
        kernels, seconds = zip(*sum(cluster.client.run(compiled).values(), COMPILED), strict=True)
    note = f"{len(kernels)} kernels, {len(kernels) - len(set(kernels))} of them more than once"
    show("CPU time of the driver and both workers", f"{sum(seconds):.1f} s", note)


def main():
    with tempfile.TemporaryDirectory() as folder:
        program = f"from {__name__} import first_run; first_run({folder!r} + '/s.zarr')"
        subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)
