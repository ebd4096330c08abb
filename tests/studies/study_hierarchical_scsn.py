"""hierarchical: the experiment of Holden et al. on the SCSN catalog, scored on 1996-1999 beside two others."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np

import ensemble
from ensemble.bundled import ROOT
from ensemble.errors import EnsembleWarning
from ensemble.job.resolve import resolve
from ensemble.scoring.cells import score_cells
from tests.benchmarks.harness import reference_file, show

FIRST, SECOND = (ROOT / f"jobs/socal-hierarchical-{year}.toml" for year in (1932, 1971))
PAPER = {"model.cell": 0.2, "model.stable": False, "fit.draws": 1500}


def largest_r_hats(label, result):
    posterior = result["posterior"]
    for name in posterior.attrs["names"]:
        attrs, (low, median, high) = posterior[name].attrs, np.quantile(posterior[name], [0.025, 0.5, 0.975])
        checks = f"{low:.3g} to {high:.3g}, R-hat {attrs['r_hat']:.3f}, ESS {attrs['ess_bulk']:.0f}"
        show(f"{label}: {name}", f"{median:.3g}", checks)
    print("   ", *posterior.attrs["notes"])


def experiment(path, folder):
    def run(name, job):
        return ensemble.run(job, folder / f"{name}.zarr", progress=False)

    largest_r_hats(
        "1932-1970", run("first", ensemble.load_job(FIRST, PAPER | {"catalog.path": path, "model.step": 30.44}))
    )
    lower = {"catalog.path": path, "catalog.min_magnitude": 3.0, "forecast.magnitudes": [3, 4, 5], "forecast.cell": 0.2}
    job = ensemble.load_job(
        SECOND, lower | PAPER | {"model.step": 15.22, "model.earlier": {"store": folder / "first.zarr"}}
    )
    second = run("second", job)
    largest_r_hats("1971-1995", second)
    forecast = second["forecast"]
    for name in ("probability_r_hat", "cell_r_hat"):
        show(f"forecast: largest {name}", f"{float(forecast[name].max()):.3f}")
    scores, resolved = {"hierarchical": second["score"]}, resolve(job)
    for name in ("poisson", "etas"):
        own = {"model": {"name": name}, "catalog.history_start": "1932-01-01", "forecast.keep_catalogs": 0}
        result = run(name, ensemble.load_job(SECOND, lower | own | {"fit.draws": 500, "score": None}))
        scores[name] = score_cells(result["forecast"], 0.2, resolved.observations, resolved.later)
    print_scores(scores)


def print_scores(scores):
    columns = "log_score", "brier_score", "expected_cells"
    ours = scores["hierarchical"]
    scores["Poisson, cell by cell"] = ours.assign({name: ours[f"poisson_{name}"] for name in columns})
    for horizon in ("1y", "4y"):
        for level in ours["magnitude"].values:
            for name, table in scores.items():
                each = table[[*columns, "cells"]].sel(horizon=horizon, magnitude=level)
                rest = f"Brier {each.brier_score:.5f}, {each.expected_cells:.1f} cells expected, {each.cells:d} seen"
                show(f"{horizon}, M{level:g}: log score of {name}", f"{each.log_score:.4f}", rest)


def main():
    """Set ENSEMBLE_STUDY_FOLDER to keep the stores, and to resume from them."""
    if path := reference_file("scsn-1932-2019.csv.gz"):
        with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
            warnings.simplefilter("ignore", EnsembleWarning)
            experiment(path, Path(os.environ.get("ENSEMBLE_STUDY_FOLDER", temporary)))
