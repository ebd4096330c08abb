"""A model folder for floatCSEP. Its launcher runs `pipeline.floatcsep` for each window."""

import re
import sys
import warnings
from pathlib import Path

import numpy as np

from ensemble.errors import EnsembleWarning, InputError
from ensemble.exports.common import FOLDER, Format
from ensemble.forecast.stored import StoredForecast
from ensemble.job.tables import Adjustment
from ensemble.job.writing import as_toml
from ensemble.settings import Choice
from ensemble.store.migrations import removed_keys

_CATALOG_KEYS = "min_magnitude", "magnitude_step", "adjust_magnitudes", "region", "history_start", "start"

_PROJECT = """\
[build-system]
requires = ["setuptools>=64"]
build-backend = "setuptools.build_meta"

[project]
name = "ensemble-model"
version = "1"

[project.scripts]
ensemble-model = "ensemble_model:main"

[tool.setuptools]
py-modules = ["ensemble_model"]
"""
_LAUNCHER = '''\
"""Forecasts the window of input/args.txt. ENSEMBLE_PYTHON names a Python that has quake-ensemble installed."""

import os
import subprocess
import sys


def main():
    python = os.environ.get("ENSEMBLE_PYTHON", {python!r})
    folder = os.path.dirname(os.path.abspath(__file__))
    try:
        sys.exit(subprocess.call([python, "-P", "-m", "ensemble.pipeline.floatcsep", folder]))
    except OSError:
        sys.exit(python + " does not run here. Set ENSEMBLE_PYTHON to a Python that has quake-ensemble installed.")


if __name__ == "__main__":
    main()
'''
_ENTRY = """\
# The model's entry in an experiment's list of models. The path is relative to the file that holds the list.
- ensemble:
    path: {name}
    func: ensemble-model
    prefix: ensemble
    build: venv
    func_kwargs:
      n_sims: {catalogs}
      mag_min: {magnitude}  # must be the experiment's
"""


def write_folder(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    """The store's job, to be fitted anew to what the experiment knows at the start of each window."""
    if horizon is not None:
        raise InputError("floatcsep takes its windows from the experiment. Leave out the horizon.")
    if "fit" not in forecast.tree.attrs["stages"]:
        raise InputError("floatcsep needs a model to fit, and this store is a blend. Export one of its members.")
    forecast.need("counts", "dates", "magnitudes", "maps")
    job = forecast.job
    catalogs = min(job["forecast"]["catalogs"], 10_000)
    removed = removed_keys(job["model"])
    for key in removed:
        warnings.warn(f"model.{key} no longer exists, so the folder's model lacks it.", EnsembleWarning, stacklevel=2)
    tables = {
        "": {"seed": job["seed"]},
        "catalog": {key: job["catalog"][key] for key in _CATALOG_KEYS if key in job["catalog"]},
        "model": {key: _file_name(key, value) for key, value in job["model"].items() if key not in removed},
        "priors": job["priors"],
        "fit": {key: job["fit"][key] for key in ("method", "chains", "draws")},
        "forecast": {key: job["forecast"][key] for key in ("cell", "max_events")} | {"catalogs": catalogs},
    }
    choices = [Choice(f"{name}.{key}".lstrip("."), each[key], "") for name, each in tables.items() for key in each]
    name = "'" + path.name.replace("'", "''") + "'"
    least = unadjusted(job["catalog"]["min_magnitude"], Adjustment(**job["catalog"].get("adjust_magnitudes", {})))
    files = {
        "job.toml": as_toml(choices),
        "pyproject.toml": _PROJECT,
        "ensemble_model.py": _LAUNCHER.format(python=sys.executable),
        "models.yml": _ENTRY.format(name=name, catalogs=catalogs, magnitude=least),
    }
    for folder in (path, path / "input", path / "forecasts"):
        folder.mkdir()
    for file, text in files.items():
        (path / file).write_text(text, encoding="utf-8")


def unadjusted(magnitude: float | np.ndarray, line: Adjustment) -> np.ndarray:
    """On the experiment's scale."""
    return np.round((magnitude - line.intercept) / line.slope, 9)


def _file_name(key: str, value: object) -> object:
    """A store holds only the name and the checksum of a file that its model read."""
    if isinstance(value, str) and (parts := re.fullmatch(r"(.+) \(sha256 \w+\)", value)):
        warnings.warn(f"model.{key} reads {parts[1]}. Copy that file into the folder.", EnsembleWarning, stacklevel=2)
        return parts[1]
    return value


FORMAT = Format(
    name="floatcsep",
    help="a model folder for floatCSEP",
    suffix=FOLDER,
    signature=None,
    write=write_folder,
)
