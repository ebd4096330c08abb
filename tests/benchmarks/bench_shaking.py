"""Shaking for the main job: time, memory, and the error of its two approximations."""

import io
import math
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import ensemble
from ensemble.bundled import ROOT
from ensemble.forecast.stored import StoredForecast
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.ground_motion import MODELS
from ensemble.shaking.places import shaken_places
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.towns import expected_epicentres, nearby_towns
from ensemble.store.reading import read
from tests.benchmarks.harness import cpu_seconds, show
from tests.faults import run
from tests.shaking.made import KM_PER_DEGREE, forecast_of, lognormal_tail, moments, points_at, shaking_of


def stage_seconds(without):
    """From a store that has all else."""
    with tempfile.TemporaryDirectory() as folder:
        store = shutil.copytree(without, Path(folder, "main.zarr"))
        began = time.process_time()
        run({}, store)
        seconds = time.process_time() - began
        return seconds, ensemble.open(store)["shaking"].attrs


RELEASE = "5445c39"
PROGRAM = """
import shutil, sys, ensemble
job, folder = sys.argv[1:]
keys = {"score": None, "forecast.catalogs": 10_000}
ensemble.run(ensemble.load_job(job, keys | {"shaking": None}), f"{folder}/a.zarr", workers=1, progress=False)
shutil.rmtree(f"{folder}/b.zarr", ignore_errors=True)
shutil.copytree(f"{folder}/a.zarr", f"{folder}/b.zarr")
result = ensemble.run(ensemble.load_job(job, keys | {"shaking": {}}), f"{folder}/b.zarr", workers=1, progress=False)
print(result._groups.attrs["stage_seconds"]["shaking"]["cpu"])
"""


def against_the_release(folder):
    """An empty [shaking] for the main job, each time in a new process. The first turn compiles."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")

    def seconds(root, name):
        (folder / name).mkdir(exist_ok=True)
        command = [sys.executable, "-c", PROGRAM, root / "jobs/socal.toml", folder / name]
        return float(subprocess.run(command, cwd=root, capture_output=True, check=True).stdout)

    turns = np.array([[seconds(folder / "release", "then"), seconds(ROOT, "now")] for _ in range(6)])[1:]
    ratios = turns[:, 1] / turns[:, 0]
    show(f"the stage / that of {RELEASE}, median", f"{np.median(ratios):.2f}x", f"{turns.round(1).tolist()} CPU s")


def main_job(without):
    seconds, attrs = min((stage_seconds(without) for _ in range(2)), key=lambda each: each[0])
    show(f"the stage, with {attrs['map_catalogs']:,} catalogs on 2,500 cells", f"{seconds:.1f} CPU s")

    forecast = StoredForecast(read(without), "the benchmark")
    where = shaken_places(forecast.grid, nearby_towns(*expected_epicentres(forecast), forecast.grid.region), None)

    def shaken(catalogs, **options):
        settings = ShakingTable(catalogs=catalogs)
        return exceedance(forecast, settings, where, Cluster(), **options)

    for catalogs in (3000, 10_000):
        tracemalloc.start()
        sampled = shaken(catalogs)
        show(f"peak memory for {catalogs:,} catalogs", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()

    began = time.process_time()
    exact = shaken(10_000, sampled=False)
    show("every event at every place / the stage", f"{(time.process_time() - began) / seconds:.0f}x")
    change = np.abs(sampled.probability - exact.probability)
    sites, cells = np.s_[..., where.cells :], np.s_[..., : where.cells]
    show("largest change of a site's chance by sampling", f"{(change / exact.probability)[sites].max():.2%}")
    shown = exact.probability[cells] > 0.001
    show("the same of a cell's, above 0.1%", f"{(change / exact.probability)[cells][shown].max():.2%}")
    show(
        "the same, in its standard errors",
        f"{(change[cells][shown] / sampled.probability_error[cells][shown]).max():.2f}",
    )
    level = np.nanmax(np.abs(sampled.ten_percent_level - exact.ten_percent_level))
    show("largest change of the intensity with a 10% chance", f"{level:.3f}")


def scenarios():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"longitude": rng.uniform(-119, -116, 200), "latitude": rng.uniform(34, 36, 200)})

    def twenty():
        for magnitude in rng.uniform(4.5, 7.5, 20):
            ensemble.scenario(magnitude, -117.5, 35.7, sites=sites)

    show("a scenario at 200 sites", f"{cpu_seconds(twenty) / 20 * 1000:.0f} CPU ms")


def tables():
    """One event, at random magnitudes and distances in each model's range."""
    rng, levels = np.random.default_rng(1), np.geomspace(0.001, 2, 8)
    for name, model in MODELS.items():
        errors = []
        for magnitude in rng.uniform(*model.magnitudes, 12):
            km = np.exp(rng.uniform(0, math.log(model.furthest), 40))
            forecast, points = forecast_of([1], magnitude=magnitude, depth=0), points_at(km / KM_PER_DEGREE, 0)
            keys = dict(measure="pga", levels=levels, ground_motion=name, finite_ruptures=False)
            found = shaking_of(forecast, points, **keys).probability[0].T
            expected = np.array([lognormal_tail(*moments(name, "pga", magnitude, r), levels) for r in km])
            errors += np.abs(found / expected - 1)[expected > 1e-4].tolist()
        show(f"{name}: worst tail over 1e-4", f"{max(errors):.2%}", f"of {len(errors):,}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        against_the_release(Path(folder))
        main_job(run({"shaking": None}, Path(folder, "main.zarr")))
    scenarios()
    tables()
