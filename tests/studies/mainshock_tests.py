"""Backtests after mainshocks, with the variants of the models that the studies compare."""

import os
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import ensemble
from ensemble.bundled import DATA
from ensemble.catalog.magnitudes import round_magnitudes
from ensemble.catalog.region import Region
from ensemble.io.write import write_catalog
from ensemble.pipeline.following import EachSequence
from ensemble.pipeline.learning import learn_priors
from ensemble.scoring.mainshock_record import mainshock_record
from ensemble.stages.mainshock_backtesting import backtest_mainshocks
from ensemble.stages.roles import RunContext
from ensemble.store.store import Store
from ensemble.streams import Stream

WORLD = DATA / "world-usgs.csv.xz"
SCSN = Region.box(-122, -114, 31, 37)


@cache
def folder():
    """Where priors and finished backtests are kept. Name one in ENSEMBLE_STUDY_FOLDER to use them again."""
    path = Path(os.environ.get("ENSEMBLE_STUDY_FOLDER") or tempfile.mkdtemp(prefix="aftershocks-"))
    path.mkdir(parents=True, exist_ok=True)
    return path


def rounded(catalog, step=0.1):
    return replace(catalog, magnitude=round_magnitudes(catalog.magnitude, step), extra={})


@cache
def world():
    return rounded(ensemble.read_catalog(WORLD))


def unseen_priors(cluster):
    """From the world before 2010, without Southern California."""
    path = folder() / "before-2010.zarr"
    if not path.exists():
        events = world().take(
            (world().time < np.datetime64("2010")) & ~SCSN.contains(world().longitude, world().latitude)
        )
        write_catalog(events, folder() / "before-2010.csv")
        job = ensemble.load_job({"catalog": {"path": folder() / "before-2010.csv"}})
        print(learn_priors(job, path, cluster, None, from_scratch=True, overwrite=False), flush=True)
    return path


def job_of(model, *, start, end, least, magnitudes, catalogs=10_000, catalog=None, fit=None, **mainshocks):
    backtest = {"end": end, "magnitudes": magnitudes, "catalogs": catalogs}
    backtest["mainshocks"] = {"min_magnitude": least, "max_depth": 70} | mainshocks
    tables = {"catalog": {"end": start} | (catalog or {}), "model": model, "fit": fit or {}, "backtest": backtest}
    return ensemble.load_job(tables)


def backtest(name, job, catalog, cluster, kind=EachSequence, step=0.1, **more):
    """As `ensemble run` does it, but with any kind of follower."""
    path = folder() / f"{name}.zarr"
    attrs = {"job": job.recorded(), "catalog_checksum": name}
    store = Store.open(path, attrs, overwrite=False)
    try:
        if not store.has("backtest"):
            follower = kind(catalog.take(catalog.time < job.backtest.end), job.catalog.end, job, step, **more)
            backtest_mainshocks(follower, job.backtest, RunContext(Stream(job.seed), cluster, store))
            store.finish("backtest", of=["backtest"])
        return store.read()["backtest"].to_dataset().compute()
    finally:
        store.close()


def interval(score, digits=3):
    return f"{score['mean']:.{digits}f} ({score['lower']:.{digits}f} to {score['upper']:.{digits}f})"


def show_record(name, group):
    record = mainshock_record(group)
    print(f"{name}: {record['forecasts']:,} forecasts after {record['mainshocks']} mainshocks")
    for key in ("log_score", "crps", "in_95_range", "in_50_range", "spatial_gain"):
        print(f"  {key:<14}{interval(record[key])}")
    print("  by lag       ", ", ".join(f"{each['mean']:.3f}" for each in record["log_score_by_lag"].values()))
    print("  warnings     ", group.attrs["warnings"], flush=True)
    return record
