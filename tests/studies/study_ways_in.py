"""`ensemble forecast`, a job file and `ensemble.fit` on ten real catalogs: do they give the same bits?"""

import contextlib
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import ensemble
from ensemble.bundled import DATA
from ensemble.catalog.region import Region
from ensemble.cli import main as command
from ensemble.io.write import write_catalog
from tests.benchmarks.harness import reference_file
from tests.jobs import assert_same_bits

CUTS = {
    "Taiwan": ("taiwan-usgs.csv", None, "1984", "2020", 5.0),
    "Corinth": ("corinth.csv", None, "1945", "2004", 5.3),
    "Northridge": ("socal-usgs.csv", None, "1994-01-17", "1994-01-19", 4.0),
    "Greece": ("world-usgs.csv.xz", [19, 29, 34, 42], "1973", "2020", 5.2),
    "Tonga": ("world-usgs.csv.xz", [178, -172, -24, -15], "2018", "2020", 5.3),
    "Brawley": ("scsn-small-2003-2018.csv.xz", [-115.7, -115.4, 32.85, 33.15], "2012-08-01", "2012-08-26T21", 2.0),
    "Japan": ("japan-jma.csv", [130, 137, 32, 37], "1926", "2008", 5.0),
    "California": ("etas-example.csv", None, "1998", "2007", 4.2),
    "Landers": ("scsn-1932-2019.csv.gz", [-117.2, -116, 33.8, 35], "1992-04", "1992-07", 3.5),
    "Basel, without epicentres": ("stimulations/basel-2006-events.csv", None, "1999", "2000-01-06", 1.2),
}
"""Each file with a box, a period, and a threshold to state."""


def assert_alike(file, keys, folder, draws=None, catalogs=None):
    """`keys` are those of [catalog]. Returns Python's result."""
    tables = {"catalog": keys | {"path": str(file)}, "fit": {"draws": draws}, "forecast": {"catalogs": catalogs}}
    tables = {name: {key: each for key, each in table.items() if each is not None} for name, table in tables.items()}
    lines = [[f"[{name}]", *(f"{k} = {json.dumps(v)}" for k, v in table.items())] for name, table in tables.items()]
    (folder / "job.toml").write_text("\n".join(line for table in lines for line in table))
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in keys.items()]
    flags += [f"--set={name}.{key}={each}" for name in ("fit", "forecast") for key, each in tables[name].items()]
    with contextlib.redirect_stdout(io.StringIO()), pytest.raises(SystemExit, match="0"):
        command(["forecast", str(file), *flags, "-o", str(folder / "command.zarr"), "--workers", "1"])
    here = {"workers": 1, "progress": False}
    python = ensemble.fit(file, **keys, draws=draws, **here).forecast(catalogs=catalogs, **here)
    for other in ensemble.open(folder / "command.zarr"), ensemble.run(folder / "job.toml", folder / "job", **here):
        assert_same_bits(python.tree, other.tree)
        assert other.summary()["choices"] == python.summary()["choices"]
    ensemble.run(folder / "command.toml", folder / "command.zarr", **here)  # a store of another job would be refused
    return python


def main():
    warnings.simplefilter("ignore", ensemble.EnsembleWarning)
    for name, (source, box, start, end, threshold) in CUTS.items():
        if (path := DATA / source if (DATA / source).exists() else reference_file(source)) is None:
            continue
        events = ensemble.read_catalog(path)
        events = events.take((events.time >= np.datetime64(start)) & (events.time < np.datetime64(end)))
        if box:
            events = events.take(Region.box(*box).contains(events.longitude, events.latitude))
        earlier = str(events.time[len(events) * 2 // 3].astype("datetime64[s]"))
        for keys in {}, {"min_magnitude": threshold}, {"end": earlier}:
            with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
                write_catalog(events, file := Path(folder, "events.csv"))
                summary = assert_alike(file, keys, Path(folder)).summary()
            fitted = f"{summary['catalog']['fitted']:,} events from M {summary['catalog']['min_magnitude']:g}"
            print(f"  {name}, {keys}: the same bits, with {summary['model']} on {fitted}")
