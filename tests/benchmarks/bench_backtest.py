"""The daily maps of CSEP's test for California, from ComCat: eleven years, with 1,000 catalogs a day."""

import json
import tempfile
from pathlib import Path

import ensemble
from tests.benchmarks.harness import reference_file, show
from tests.studies.study_csep import FILES, JOB


def main():
    if (path := reference_file(FILES[0])) is None:
        return
    job = {"catalog": JOB["catalog"] | {"path": path}, "backtest": JOB["backtest"]}
    with tempfile.TemporaryDirectory() as folder:
        short = job | {"backtest": JOB["backtest"] | {"end": "2007-08-03"}}
        ensemble.run(short, Path(folder, "compiled.zarr"), workers=1, progress=False)
        result = ensemble.run(job, Path(folder, "whole.zarr"), workers=1, progress=False)
        seconds = json.loads(result.tree.attrs["stage_seconds"])["backtest"]["cpu"]
        issues = result["backtest"]["issue_time"].size
    show(f"{issues:,} daily maps, after the fit", f"{seconds:.0f} CPU s", f"{1000 * seconds / issues:.0f} ms each")
