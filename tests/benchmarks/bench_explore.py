"""Exploration: opening a 5 GB store and drawing one map, beside the same on a store without its bulk."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr

from tests.benchmarks.harness import show
from tests.jobs import small_job
from tests.stores import enter_in_manifest, run_here

# In a process of its own. Writing 5 to clear_refs makes Linux forget the peak of the imports.
MEASURE = """
import json, pathlib, sys, time
import dask.array, holoviews, zarr
import ensemble, ensemble.pipeline.result, ensemble.report.plots.accessor

def memory(key):
    return int(pathlib.Path("/proc/self/status").read_text().split(key)[1].split()[0]) / 1024

pathlib.Path("/proc/self/clear_refs").write_text("5")
before, cpu, wall = memory("VmRSS:"), time.process_time(), time.perf_counter()
holoviews.render(getattr(ensemble.open(sys.argv[1]).plot, sys.argv[2])())
print(json.dumps([time.process_time() - cpu, time.perf_counter() - wall, memory("VmHWM:") - before]))
"""


def build(path, steps):
    """A real store, with 500 x 500 cells in its maps and with a field of so many steps, all of random numbers."""
    small = run_here("explore", small_job(fit__method="mle", forecast__catalogs=1000, score=None))
    shutil.copytree(small.path, path)
    root, rng = zarr.open_group(path, use_consolidated=False), np.random.default_rng(0)
    axes = {"latitude": 31.005 + np.arange(500) / 100, "longitude": -119.995 + np.arange(500) / 100}

    def create(name, dims, shape, chunks, dtype):
        return root.create_array(name, shape=shape, chunks=chunks, dtype=dtype, dimension_names=dims, overwrite=True)

    for group, more in (("forecast", {}), ("fields", {"time": np.arange(steps, dtype=float)})):
        for name, values in (axes | more).items():
            create(f"{group}/{name}", [name], values.shape, values.shape, float)[:] = values
    for name in ("cell_rate", "cell_probability"):
        maps = create(f"forecast/{name}", ["horizon", "magnitude", *axes], (3, 3, 500, 500), (1, 3, 500, 500), float)
        maps[:] = rng.random(maps.shape)
    field = create("fields/intensity", ["time", *axes], (steps, 500, 500), (1, 500, 500), np.float32)
    field[0] = rng.random((500, 500), np.float32)
    chunk = (path / "fields/intensity/c/0/0/0").read_bytes()
    for step in range(1, steps):
        (folder := path / f"fields/intensity/c/{step}/0").mkdir(parents=True)
        (folder / "0").write_bytes(chunk)
    enter_in_manifest(path, "fields", "forecast")
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def measure(path, plot):
    for file in filter(Path.is_file, path.rglob("*")):
        with file.open("rb") as handle:
            os.fdatasync(handle)
            os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    done = subprocess.run([sys.executable, "-c", MEASURE, path, plot], capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
        sizes = build(small, 2), build(large, 5700)
        for plot in ("map", "field"):
            (least, *_), (cpu, wall, memory) = measure(small, plot), measure(large, plot)
            label = f"open and plot.{plot}(): {sizes[1] / 1e9:.1f} GB against {sizes[0] / 1e6:.0f} MB"
            show(label, f"{cpu / least:.2f}x", f"{cpu:.2f} CPU s, {wall:.2f} s from a cold disk cache, {memory:.0f} MB")
