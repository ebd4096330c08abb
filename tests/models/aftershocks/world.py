"""Jobs on the bundled world catalog, which is read once."""

import functools
import warnings
from pathlib import Path

import numpy as np

import ensemble
from ensemble.bundled import DATA

RELEASED_PRIORS = Path(__file__).with_name("priors-5445c39.tar.xz")
NEPAL = {"mainshock": "2015-04-25T06:11:26Z", "end": "2015-04-28T06:11:26Z"}
NEPAL_ZONE = {"center": [85.466399, 27.829508], "radius_km": 145.2112}


@functools.cache
def world(since="1973", west=-180, east=180):
    events = ensemble.read_catalog(DATA / "world-usgs.csv.xz") if since == "1973" else world()
    return events.take((events.time >= np.datetime64(since)) & (events.longitude >= west) & (events.longitude <= east))


def asia():
    return world("1995", 70, 110)


def run(path, events, catalog, model="aftershocks", *, client=None, **tables):
    job = {"catalog": catalog, "model": {"name": model} if isinstance(model, str) else model} | tables
    where = {"client": client} if client else {"workers": 1}
    with warnings.catch_warnings(action="ignore", category=ensemble.EnsembleWarning):
        return ensemble.run(job, path, catalog=events, progress=False, **where)
