"""floatCSEP: a two-window experiment with an exported model folder.

Set ENSEMBLE_PEER_FLOATCSEP to the `floatcsep` command of an environment that has it.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from csep.core.catalogs import CSEPCatalog

import ensemble
from ensemble.bundled import DATA
from tests.benchmarks.harness import show
from tests.jobs import small_job
from tests.stores import run_here

WINDOWS = ("2019-07-07", "2019-07-14"), ("2019-07-14", "2019-07-21")
CONFIG = """\
name: two-windows
time_config:
  start_date: 2019-07-07T00:00:00
  end_date: 2019-07-21T00:00:00
  horizon: 7days
  exp_class: td
region_config: {region: region.txt, mag_min: 4.3, mag_max: 8.0, mag_bin: 0.1, depth_min: -5, depth_max: 70}
catalog: catalog.json
model_config: models.yml
test_config: tests.yml
# Its maps download their coastlines, and its report is made of them.
postprocess: {plot_forecasts: false, plot_catalog: false, report: "report.py:skip"}
"""
TESTS = """\
- number:
    func: catalog_evaluations.number_test
    plot_func: plot_consistency_test
- spatial:
    func: catalog_evaluations.spatial_test
    plot_func: plot_consistency_test
"""


def lay_out(folder):
    result = run_here("floatcsep", small_job(fit__method="mle", forecast__catalogs=2000, score=None))
    model = result.export("floatcsep", folder / "model")
    (folder / "models.yml").write_text((model / "models.yml").read_text())
    (folder / "config.yml").write_text(CONFIG)
    (folder / "report.py").write_text("def skip(experiment): pass")
    (folder / "tests.yml").write_text(TESTS)
    np.savetxt(folder / "region.txt", np.mgrid[-120:-115:0.25, 31:36:0.25].reshape(2, -1).T, "%.2f")
    events = ensemble.read_catalog(DATA / "socal-usgs.csv")
    times = events.time.astype("datetime64[ms]").astype(int)
    columns = np.arange(len(events)), times, events.latitude, events.longitude, np.nan_to_num(events.depth)
    CSEPCatalog(data=list(zip(*columns, events.magnitude, strict=True))).write_json(folder / "catalog.json")
    return events


def main():
    if not (program := os.environ.get("ENSEMBLE_PEER_FLOATCSEP")):
        return print("  not run: set ENSEMBLE_PEER_FLOATCSEP to the floatcsep command")
    with tempfile.TemporaryDirectory() as name:
        events = lay_out(folder := Path(name))
        settings = os.environ | {"TZ": "UTC", "MPLBACKEND": "agg"}
        done = subprocess.run([program, "run", "config.yml"], cwd=folder, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        for start, end in WINDOWS:
            forecast = pd.read_csv(folder / f"model/forecasts/ensemble_{start}_{end}.csv")
            number, spatial = (
                json.loads((folder / f"results/{start}_{end}/evaluations/{test}_ensemble.json").read_text())
                for test in ("number", "spatial")
            )
            within = (np.datetime64(start) <= events.time) & (events.time < np.datetime64(end))
            assert number["observed_statistic"] == (within & (events.magnitude >= 4.3)).sum()
            assert number["test_distribution"] == forecast.groupby("catalog_id")["mag"].count().tolist()
            note = f"{number['observed_statistic']} seen; quantiles {number['quantile']} and {spatial['quantile']}"
            show(f"{start} to {end}: mean count in floatCSEP", f"{np.mean(number['test_distribution']):.2f}", note)
