"""The main job's fit from an earlier one (`fit.start_from`), against a fit from nothing."""

import tempfile
import warnings
from pathlib import Path

import ensemble
from ensemble.bundled import ROOT
from tests.benchmarks.harness import cpu_seconds, show

CASES = {
    "after a week without events": ("2019-05-10", "2019-05-17"),
    "after two days of Ridgecrest": ("2019-07-04", "2019-07-06"),
}
ONLY_THE_FIT = {"forecast": None, "shaking": None, "score": None}


def fit(end, store, start_from=None):
    job = ensemble.load_job(ROOT / "jobs/socal.toml", ONLY_THE_FIT | {"catalog.end": end, "fit.start_from": start_from})
    with warnings.catch_warnings(action="ignore", category=ensemble.EnsembleWarning):
        ensemble.run(job, store, workers=1, progress=False, overwrite=True)


def compare(label, before, now, folder):
    earlier, later = folder / "earlier.zarr", folder / "later.zarr"
    fit(before, earlier)
    anew = cpu_seconds(lambda: fit(now, later), repeat=2)
    continued = cpu_seconds(lambda: fit(now, later, earlier), repeat=2)
    show(label, f"{continued / anew:.0%}", f"{continued:.1f} CPU s against {anew:.1f}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        for label, (before, now) in CASES.items():
            compare(label, before, now, Path(folder))
