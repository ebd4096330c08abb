"""Time and peak memory at ten times the usual size: a fit, a forecast, shaking, a backtest and a watch's year.

Each size runs in a process of its own, on one core. The times leave out the imports, and the memory includes them.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ensemble
from ensemble.bundled import DATA
from ensemble.watch.running import replay
from tests.benchmarks.harness import reference_file, show
from tests.faults import MAIN

WATCH = """
source = "{source}"
folder = "site-{weeks}"
trigger_magnitude = 7.0
schedule = {schedule}

[set]
forecast.catalogs = 1000
forecast.horizons = ["1d", "7d"]
shaking = false
"""


def run(settings, store, stage):
    job = ensemble.load_job(MAIN, {"score": None} | settings)
    return seconds_of(stage, ensemble.run(job, store, stages=[stage], workers=1, progress=False))


def seconds_of(stage, result):
    return json.loads(result.tree.attrs["stage_seconds"])[stage]["cpu"]


def fit(folder, scale):
    """The SCSN since 1981, from M 3.5 and from M 2.5."""
    path = reference_file("scsn-1932-2019.csv.gz")
    catalog = {"path": path, "start": "1981-01-01", "min_magnitude": 3.5 if scale == 1 else 2.5}
    result = ensemble.run({"catalog": catalog}, folder / f"fit-{scale}.zarr", workers=1, progress=False)
    return seconds_of("fit", result), f"{result.summary()['catalog']['fitted']:,} events"


def forecast(folder, scale):
    settings = {"forecast.catalogs": 100_000 * scale, "forecast.keep_catalogs": 10_000 * scale}
    return run(settings, folder / f"socal-{scale}.zarr", "forecast"), f"{100_000 * scale:,} catalogs"


def shaking(folder, scale):
    """Of that forecast."""
    settings = {"forecast.catalogs": 100_000 * scale, "forecast.keep_catalogs": 10_000 * scale}
    return run(settings, folder / f"socal-{scale}.zarr", "shaking"), f"{10_000 * scale:,} kept catalogs"


def backtest(folder, scale):
    end = np.datetime64("2019-07-07") + 17 * scale
    settings = {"forecast": None, "shaking": None, "backtest": {"end": str(end), "horizon": "6h", "catalogs": 2000}}
    return run(settings, folder / f"backtest-{scale}.zarr", "backtest"), f"{68 * scale:,} issues"


def watched(folder, scale):
    """El Mayor-Cucapah, reissued every week."""
    weeks, file = 5 * scale, folder / f"watch-{scale}.toml"
    schedule = json.dumps([f"{week}w" for week in range(1, weeks)])
    file.write_text(WATCH.format(source=(DATA / "socal-usgs.csv").as_posix(), weeks=weeks, schedule=schedule))
    begin, start = np.datetime64("2010-04-04", "us"), time.process_time()
    assert replay(file, begin, begin + np.timedelta64(7 * weeks, "D"))
    return time.process_time() - start, f"{len(list(folder.glob(f'site-{weeks}/*/*/report.html')))} issues"


def prepare(folder, _):
    """It compiles, and the stores beside it copy its fit."""
    return run({"forecast.catalogs": 100}, folder / "fitted.zarr", "shaking"), ""


WORKS = {each.__name__: each for each in (fit, forecast, shaking, backtest, watched)}


def measured(name, folder, scale):
    command = [sys.executable, "-m", __name__, name, folder, str(scale)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])


def main():
    with tempfile.TemporaryDirectory() as folder:
        measured("prepare", folder, 1)  # not here, since a child begins with its parent's peak of memory
        for name in WORKS:
            if name == "fit" and reference_file("scsn-1932-2019.csv.gz") is None:
                continue
            (seconds, size, memory), (more_seconds, larger, more_memory) = (measured(name, folder, n) for n in (1, 10))
            note = f"{seconds:.1f} s in {memory:.0f} MB, and {more_seconds:.1f} s in {more_memory:.0f} MB"
            show(f"{name}: {larger} / {size}", f"{more_seconds / seconds:.1f}x, {more_memory / memory:.2f}x", note)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ensemble.EnsembleWarning)
    outcome = WORKS.get(sys.argv[1], prepare)(Path(sys.argv[2]), int(sys.argv[3]))
    print(json.dumps([*outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
