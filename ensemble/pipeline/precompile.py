"""Compiles the kernels of forecasts and shaking, by using them on a toy catalog.

`make forecast` runs this on another core while the fit compiles its own. It writes only to the kernels' cache.
"""

import importlib
import tempfile
import warnings
from pathlib import Path

from ensemble.errors import EnsembleWarning
from ensemble.pipeline.library import simulate
from ensemble.pipeline.run import run

_ETAS = {"mu": 1.0, "k": 0.01, "alpha": 1.5, "c": 0.01, "p": 1.1, "d": 1.0, "gamma": 1.0, "rho": 0.6, "b_value": 1.0}
_JOB = {
    "catalog": {"min_magnitude": 4.0},
    "model": {"name": "poisson"},
    "fit": {"method": "mle"},
    "forecast": {"horizons": ["7d"], "cell": 0.5, "catalogs": 500},
    "shaking": {},
}


def precompile() -> None:
    events = simulate("etas", _ETAS, region=[-119, -117, 34, 36], start="2000-01-01", end="2000-04-01", min_magnitude=4)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=EnsembleWarning):
        run(_JOB, Path(folder, "toy.zarr"), catalog=events, workers=1, progress=False)
    importlib.import_module("ensemble.report.page")  # which compiles the bytecode of the plotting libraries


if __name__ == "__main__":
    precompile()
