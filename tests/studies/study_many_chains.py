"""Bundled jobs with 512 chains of 10 draws, against the usual four chains of 1,000."""

import tempfile
from pathlib import Path

import numpy as np

import ensemble
from ensemble.bundled import ROOT
from tests.benchmarks.harness import show
from tests.faults import run

JOBS = "corinth", "parkfield", "nepal", "socal"


def posterior(name, folder, **fit):
    settings = {f"fit.{key}": value for key, value in fit.items()} | {"fit.evidence": False}
    store = run(settings, Path(folder, f"{name}-{fit['chains']}.zarr"), job=ROOT / f"jobs/{name}.toml", stages=["fit"])
    return {key: each for key, each in ensemble.open(store)["posterior"].load().items() if "r_hat" in each.attrs}


def main():
    for name in JOBS:
        with tempfile.TemporaryDirectory() as folder:
            long, short = posterior(name, folder, chains=4, draws=1000), posterior(name, folder, chains=512, draws=10)
        scores = []
        for key, draws in long.items():
            error = np.sqrt(sum(0.25 / each.attrs["ess_bulk"] for each in (draws, short[key])))
            scores.append(float((short[key] < draws.median()).mean() - 0.5) / error)
        r_hat, size = max(x.attrs["r_hat"] for x in short.values()), min(x.attrs["ess_bulk"] for x in short.values())
        usual = min(each.attrs["ess_bulk"] for each in long.values())
        note = (
            f"least ESS {size:,.0f} against {usual:,.0f}; medians differ by {np.abs(scores).max():.1f} errors at most"
        )
        show(f"{name}: the largest nested R-hat", f"{r_hat:.4f}", note)
        assert r_hat <= 1.01
        assert np.abs(scores).max() < 4
