"""Two workers against one, on the main job's forecast. This is wall time, so nothing else may be running.

It takes about 200 s. ENSEMBLE_BENCH_SECONDS, by default 80, is how long the one worker should take.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

from ensemble import load_job
from ensemble.forecast.blocks import BLOCK
from ensemble.job.resolve import resolve
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import open_cluster
from ensemble.store.reading import read
from tests.benchmarks.harness import show
from tests.faults import MAIN, run


def forecast_seconds(fitted, catalogs, cluster):
    """The whole stage, from a store that holds the fit: simulating, writing and mapping."""
    store = fitted.with_name("forecast.zarr")
    shutil.rmtree(store, ignore_errors=True)
    shutil.copytree(fitted, store)
    resolved, began = resolve(load_job(MAIN, {"forecast.catalogs": catalogs})), time.perf_counter()
    run_stages(resolved, store, cluster, stages=["forecast"])
    return time.perf_counter() - began, read(store)["forecast"]["cell_probability"].values.tobytes()


def main():
    wanted = float(os.environ.get("ENSEMBLE_BENCH_SECONDS", 80))
    with tempfile.TemporaryDirectory() as folder:
        fitted = Path(folder, "fit.zarr")
        with open_cluster(workers=2, quiet=True) as cluster:
            run({"forecast.catalogs": 1}, fitted, cluster, stages=["fit"])
            forecast_seconds(fitted, 4 * BLOCK, cluster)  # compiles, if need be
            cluster.client.get_task_stream()
            forecast_seconds(fitted, 8 * BLOCK, cluster)
            tasks = [each for each in cluster.client.get_task_stream() if each["key"].startswith("simulate_blocks")]
            spans = [s["stop"] - s["start"] for each in tasks for s in each["startstops"] if s["action"] == "compute"]
            catalogs = BLOCK * max(2, round(wanted / (sum(spans) / len(spans))))
            two, map_of_two = forecast_seconds(fitted, catalogs, cluster)
        with open_cluster(workers=1, quiet=True) as cluster:
            forecast_seconds(fitted, 2 * BLOCK, cluster)
            one, map_of_one = forecast_seconds(fitted, catalogs, cluster)
    assert map_of_one == map_of_two
    show(f"2 workers against 1, {catalogs:,} catalogs", f"{one / two:.2f} times", f"{one:.1f} s and {two:.1f} s")
