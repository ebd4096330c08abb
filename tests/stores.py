"""Small stores of unusual kinds, each made once in a session."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ensemble
from ensemble.bundled import ROOT
from ensemble.job.resolve import resolve
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from ensemble.store import manifests, ownership
from ensemble.store.identity import put_root, stage_of
from ensemble.store.migrations import root_attrs
from ensemble.store.place import Place

ACROSS = [[178.0, -20.0], [-178.0, -20.0], [-178.0, -16.0], [178.0, -20.0]]
"""A triangle across the dateline."""
_FOLDER = tempfile.TemporaryDirectory()


def run_here(name, job, events=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ensemble.EnsembleWarning)
        run_stages(resolve(job, events), Path(_FOLDER.name, f"{name}.zarr"), Cluster())
    return ensemble.open(Path(_FOLDER.name, f"{name}.zarr"))


@functools.cache
def across_the_dateline(**settings):
    """A uniform Poisson model with about one event in two days, so that many catalogs are empty."""
    rng, n = np.random.default_rng(1), 600
    events = pd.DataFrame(
        {
            "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, 600, n)), "D"),
            "longitude": (rng.uniform(178, 182, n) + 180) % 360 - 180,
            "latitude": rng.uniform(-20, -16, n),
            "magnitude": np.round(3.95 + rng.exponential(0.43, n), 1),
        }
    )
    job = {
        "catalog": {"min_magnitude": 4, "region": {"type": "Polygon", "coordinates": [ACROSS]}, "end": "2021-08-23"},
        "model": {"name": "poisson", "background": "uniform"},
        "fit": {"method": "mle"},
        "forecast": {"horizons": ["12h", "7d"], "magnitudes": [4, 4.5, 6], "cell": 0.5, "catalogs": 6010},
    }
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return run_here(f"dateline{len(list(Path(_FOLDER.name).iterdir()))}", ensemble.load_job(job, changes), events)


@functools.cache
def bundled(name):
    """By maximum likelihood, with few catalogs."""
    settings = {"fit": {"method": "mle"}, "priors": None, "score": None, "forecast.catalogs": 500}
    return run_here(name, ensemble.load_job(ROOT / f"jobs/{name}.toml", settings))


def enter_in_manifest(path, *groups):
    """Make groups that a test has added or changed the store's own, as the end of their stage would."""
    place = Place(path)
    attrs = root_attrs(place, "")
    written = manifests.of_whole_nodes(place, ownership.zarr_files(place, groups))
    for group, size in manifests.group_sizes(written).items():
        attrs["contents"][stage_of(group)][group] = size
    others = {name: entry for name, entry in attrs["manifest"].items() if manifests.group_of(name) not in groups}
    put_root(place, attrs | {"manifest": others | written})
