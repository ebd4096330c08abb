"""A model folder for floatCSEP, and what it runs for each window: `python -m ensemble.pipeline.floatcsep FOLDER`."""

import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ensemble.catalog.moments import parse_moment
from ensemble.errors import EnsembleWarning, InputError
from ensemble.forecast.stored import StoredForecast
from ensemble.job.automatic import Choice, as_toml
from ensemble.job.load import load_job, parse_setting
from ensemble.job.tables import Adjustment

_CATALOG_KEYS = "min_magnitude", "magnitude_step", "adjust_magnitudes", "region", "history_start", "start"
_SHORT_KEYS = {"n_sims": "forecast.catalogs"}
_MOST_GAP = 0.25  # between the threshold and the smallest event, in magnitude units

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
    tables = {
        "": {"seed": job["seed"]},
        "catalog": {key: job["catalog"][key] for key in _CATALOG_KEYS if key in job["catalog"]},
        "model": {key: _file_name(key, value) for key, value in job["model"].items()},
        "priors": job["priors"],
        "fit": {key: job["fit"][key] for key in ("method", "chains", "draws")},
        "forecast": {key: job["forecast"][key] for key in ("cell", "max_events")} | {"catalogs": catalogs},
    }
    choices = [Choice(f"{name}.{key}".lstrip("."), each[key], "") for name, each in tables.items() for key in each]
    name = "'" + path.name.replace("'", "''") + "'"
    least = _unadjusted(job["catalog"]["min_magnitude"], Adjustment(**job["catalog"].get("adjust_magnitudes", {})))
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


def _unadjusted(magnitude: Any, line: Adjustment) -> Any:
    """On the experiment's scale."""
    return np.round((magnitude - line.intercept) / line.slope, 9)


def _file_name(key: str, value: Any) -> Any:
    """A store holds only the name and the checksum of a file that its model read."""
    if isinstance(value, str) and (parts := re.fullmatch(r"(.+) \(sha256 \w+\)", value)):
        warnings.warn(f"model.{key} reads {parts[1]}. Copy that file into the folder.", EnsembleWarning, stacklevel=2)
        return parts[1]
    return value


def run_window(folder: Path, client: Any = None) -> Path:
    """Fit to input/catalog.csv, and write the forecast for the window of input/args.txt."""
    from ensemble.catalog.read import read_catalog
    from ensemble.pipeline.run import run

    start, end, settings = _arguments(folder / "input" / "args.txt")
    workers, mag_min = settings.pop("workers", None), settings.pop("mag_min", None)
    settings |= {} if mag_min is None else {"catalog.min_magnitude": mag_min}
    window = {"catalog.end": start, "forecast.horizons": f"{float((end - start) / np.timedelta64(1, 'h')):.9f}h"}
    job, events = load_job(folder / "job.toml", settings | window), read_catalog(folder / "input" / "catalog.csv")
    assert job.forecast is not None
    least, smallest = job.catalog.min_magnitude, float(events.magnitude.min(initial=np.inf))
    line = job.catalog.adjust_magnitudes
    if line is not None and least is not None:
        least = _unadjusted(least, line) if mag_min is None else least
        settings["catalog.min_magnitude"] = round(float(line.slope * least + line.intercept), 9)
    if least is not None and not least - (job.catalog.magnitude_step or 0) <= smallest <= least + _MOST_GAP:
        raise InputError(
            f"the model forecasts M ≥ {least:g}, but the experiment's catalog starts at M {smallest:g}. Set mag_min "
            "in the model's func_kwargs to the experiment's."
        )
    more: dict[str, Any] = {"forecast.keep_catalogs": job.forecast.catalogs}
    if job.catalog.start is not None and len(events) and events.time[0] > job.catalog.start:
        more["catalog.start"] = events.time[0]  # years that the experiment's catalog lacks were not quiet ones
    target = folder / "forecasts" / f"ensemble_{start.astype('datetime64[D]')}_{end.astype('datetime64[D]')}.csv"
    with tempfile.TemporaryDirectory() as scratch:
        job = load_job(folder / "job.toml", settings | window | more)
        result = run(job, Path(scratch, "window.zarr"), catalog=events, client=client, workers=workers, progress=False)
        if line is None:
            return result.export("csep-catalogs", target)
        rows = pd.read_csv(result.export("csep-catalogs", Path(scratch, "adjusted.csv")), dtype=str)
    rows.assign(mag=_unadjusted(rows["mag"].astype(float), line)).to_csv(target, index=False)
    return target


def _arguments(path: Path) -> tuple[Any, Any, dict[str, Any]]:
    try:
        lines = [line for line in path.read_text(encoding="utf-8").splitlines() if line.strip()[:1] not in ("", "#")]
        given = dict(map(parse_setting, lines))
        start, end = (parse_moment(given.pop(key)) for key in ("start_date", "end_date"))
        if isinstance(start, float) or isinstance(end, float) or not start < end:
            raise ValueError("they must be dates, with the start first")
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path}: cannot read start_date and end_date ({error}). floatCSEP writes them.") from None
    given.pop("force", None)  # floatCSEP's own
    return start, end, {_SHORT_KEYS.get(key, key): value for key, value in given.items()}


if __name__ == "__main__":
    try:
        print(run_window(Path(sys.argv[1])))
    except InputError as problem:
        print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)
