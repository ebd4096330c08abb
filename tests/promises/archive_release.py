"""Writes the stores that tests/promises keeps of a release. Run it with that release's code, from an empty folder:

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python archive_release.py

A store that is there is never made anew.
"""

import json
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

from archives import FOLDER, FORMATS, checksums

import ensemble

SOCAL = {
    "path": "socal-usgs.csv",
    "min_magnitude": 4.8,
    "region": [-120, -115, 31, 36],
    "start": "1980-01-01",
    "end": "2000-01-01",
}
MCMC = {"chains": 2, "draws": 20}
FORECAST = {"horizons": ["30d", "1y"], "magnitudes": [4.8, 6], "cell": 1.0, "catalogs": 100}
SEQUENCE = {
    "catalog": {"path": "socal-usgs.csv", "mainshock": "1999-10-16T09:46:44", "end": "1999-10-17", "min_magnitude": 4},
    "fit": MCMC,
    "forecast": {"horizons": ["1d", "7d"], "magnitudes": [3, 5], "cell": 0.5, "catalogs": 100},
    "score": {"end": "1999-11-01"},
}
JOBS = {
    "etas": {
        "catalog": SOCAL,
        "model": {"name": "etas"},
        "fit": MCMC,
        "forecast": FORECAST,
        "shaking": {"sites": [{"name": "Barstow", "longitude": -117.02, "latitude": 34.9}]},
        "score": {"end": "2005-01-01"},
    },
    "reasenberg-jones": SEQUENCE | {"model": {"name": "reasenberg-jones"}},
    "marked": {
        "catalog": SOCAL,
        "model": {"name": "marked", "cells": 4},
        "fit": {"method": "mle"},
        "forecast": FORECAST,
    },
    "hierarchical": {
        "catalog": SOCAL,
        "model": {"name": "hierarchical", "cell": 2.5, "step": 365.25, "warmup": 20},
        "fit": MCMC,
        "forecast": {"horizons": ["1y"], "magnitudes": [4.8], "cell": 2.5, "catalogs": 40},
    },
    "aftershocks": SEQUENCE | {"model": {"name": "aftershocks"}},
}


def archive(store, path):
    """The store, and beside it what the release reads from it."""
    result = ensemble.open(store)
    formats = []
    for name in FORMATS:
        try:
            result.export(name, store.with_suffix(f".{name}"))
        except ensemble.InputError:
            continue
        formats.append(name)
    expected = {"checksums": checksums(result.tree), "summary": result.summary(), "formats": formats}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as file:
        file.writestr("expected.json", json.dumps(expected))
        for each in sorted(store.rglob("*")):
            if each.is_file():
                file.write(each, "store.zarr" / each.relative_to(store))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ensemble.EnsembleWarning)
    subprocess.run([sys.executable, "-m", "ensemble", "example", "socal"], check=True)
    for name, job in JOBS.items():
        if not (path := FOLDER / f"{name}-{ensemble.__version__}.zip").exists():
            ensemble.run(job, f"{name}.zarr", workers=1, progress=False)
            archive(Path(f"{name}.zarr"), path)
