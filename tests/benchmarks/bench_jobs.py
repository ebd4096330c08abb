"""Each bundled job as a whole process, with its report, against the imports that it cannot do without.

To compare `socal` and `ensemble aftershocks` with another version, set ENSEMBLE_BASELINE to a checkout of it.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from ensemble.bundled import DATA, ROOT, examples
from tests.benchmarks.harness import show

LONG = "socal-hierarchical-1932", "socal-hierarchical-1971"
SHORT = "--set=fit.draws=20", "--set=forecast.catalogs=100"


class Seconds(NamedTuple):
    wall: float
    cpu: float


def timed(*arguments, code=ROOT, cache=None):
    """Of Python with these arguments, the package from the folder `code`, and perhaps other compiled kernels."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(code)} | ({"NUMBA_CACHE_DIR": cache} if cache else {})
        wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
        return Seconds(time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu)


def run(job, *options, code=ROOT):
    return timed("-m", "ensemble", "run", job, *options, code=code)


def compare(label, ours, other):
    note = f"{ours.wall:.1f} s against {other.wall:.1f}; {ours.cpu:.1f} CPU s against {other.cpu:.1f}"
    show(label, f"{ours.wall / other.wall:.2f}x", note)


def against_imports(name):
    job = ROOT / f"jobs/{name}.toml"
    run(job, *SHORT)  # compiles
    imports = min(timed("-c", "import numba, xarray, zarr, holoviews") for _ in range(2))
    compare(f"{name} / importing numba, xarray, zarr and HoloViews", run(job), imports)


def against_baseline(baseline):
    job = baseline / "jobs/socal.toml"
    for code in (ROOT, baseline):
        run(job, *SHORT, code=code)
    compare("socal / the baseline's", run(job), run(job, code=baseline))
    for label, ours, other in zip(("first", "next"), first_aftershocks(ROOT), first_aftershocks(baseline), strict=True):
        compare(f"the {label} ensemble aftershocks / the baseline's", ours, other)


def first_aftershocks(code):
    """The first run after an install, and the next."""
    command = "-m", "ensemble", "aftershocks", DATA / "socal-usgs.csv", "--end=2010-04-06"
    with tempfile.TemporaryDirectory() as cache:
        return [timed(*command, code=code, cache=cache) for _ in range(2)]


def main():
    for name in examples():
        if name not in LONG:
            against_imports(name)
    if baseline := os.environ.get("ENSEMBLE_BASELINE"):
        against_baseline(Path(baseline).resolve())
