"""Peak memory against the number of catalogs: a hundred million against one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ensemble
from ensemble.runtime.cluster import open_cluster
from tests.benchmarks.harness import show
from tests.faults import run

SMALL_JOB = {"model.name": "poisson", "fit.method": "mle", "score": None, "shaking": None}
SMALL_JOB |= {"forecast.horizons": ["1d", "7d"], "forecast.magnitudes": [3.5, 6], "forecast.cell": 0.5}
"""The main job's region and catalog, with about one event in a simulated catalog."""


def print_figures(catalogs):
    """In a process of its own, which also holds the scheduler."""
    with tempfile.TemporaryDirectory() as folder, open_cluster(workers=2, quiet=True) as cluster:
        start = time.monotonic()
        result = ensemble.open(run(SMALL_JOB | {"forecast.catalogs": catalogs}, Path(folder), cluster))
        assert result.summary()["forecast"]["catalogs"] == catalogs
        workers = max(map(high_water, cluster.client.run(os.getpid).values()))
        files = sum(each.is_file() for each in Path(folder).rglob("*"))
        print(high_water(os.getpid()), workers, files, round(time.monotonic() - start))


def high_water(pid):
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])


def main():
    def figures(catalogs):
        program = f"from {__name__} import print_figures; print_figures({catalogs})"
        return list(map(int, subprocess.check_output([sys.executable, "-c", program]).split()))

    figures(10**4)  # compiles
    small, large = figures(10**6), figures(10**8)
    for name, one, other in zip(("the driver's", "a worker's"), small, large, strict=False):
        show(f"{name} peak memory", f"{other / one:.2f} times", f"{other / 1e6:.0f} MB against {one / 1e6:.0f} MB")
    show("the larger store", f"{large[2]:,} files", f"in {large[3]} s on two workers")
