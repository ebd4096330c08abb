"""A user's program that follows the manuals of the releases. It changes only by the upgrade steps in CHANGELOG.md."""

import contextlib
import gc
import io
import json
import runpy
import sys
import threading
import warnings
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest import mock

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ensemble

SOCAL = {
    "path": "socal-usgs.csv",
    "min_magnitude": 4.8,
    "magnitude_step": 0.1,
    "region": [-120, -115, 31, 36],
    "history_start": "1975-01-01",
    "start": "1980-01-01",
    "end": "2000-01-01",
}
CORINTH = {"path": "corinth.csv", "min_magnitude": 5.0, "start": "1945-01-01", "end": "2004-01-01"}
PARKFIELD = {"path": "parkfield.csv", "time_unit": "years", "end": 2026}
MCMC = {"method": "mcmc", "chains": 2, "draws": 20}
MLE = {"method": "mle"}
FORECAST = {
    "horizons": ["30d", "1y"],
    "magnitudes": [4.8, 6],
    "cell": 1.0,
    "catalogs": 200,
    "keep_catalogs": 100,
    "max_events": 1000,
}
BACKTEST = {"end": "2002-01-01", "horizon": "1y", "magnitudes": [4.8], "cell": 1.0, "catalogs": 100}
SCORE = {"end": "2005-01-01"}
TRUNCATED = {"lower": 1e-6, "upper": 20}

JOBS = {
    "etas": {
        "seed": 7,
        "catalog": SOCAL,
        "model": {
            "name": "etas",
            "background": "smoothed",
            "taper": True,
            "sequences": True,
            "ruptures": "landers.geojson",
            "incompleteness": False,
            "completeness": [{"until": "1978-01-01", "magnitude": 5.0}],
            "strain": "none",
            "location_error": 1.0,
            "max_magnitude": 8.2,
        },
        "priors": {"alpha": 1.5, "tau": 1000, "d": 5, "gamma": 1, "rho": 0.6},
        "fit": MCMC,
        "forecast": FORECAST,
        "score": SCORE,
        "backtest": BACKTEST,
    },
    "poisson": {
        "catalog": SOCAL,
        "model": {"name": "poisson", "background": "uniform", "max_magnitude": 8.2},
        "fit": MCMC | {"evidence": True},
        "forecast": FORECAST,
        "score": SCORE,
        "backtest": BACKTEST | {"refit": "1y", "csep_catalogs": 20},
    },
    "marked": {
        "catalog": SOCAL,
        "model": {
            "name": "marked",
            "strain": "gaussian",
            "cells": 4,
            "memory_years": 5,
            "depth": False,
            "only_smaller": True,
            "integral": "region",
            "faults": "landers.geojson",
            "rate_map": "rates.csv",
            "max_magnitude": 8.2,
        },
        "fit": MLE,
        "forecast": FORECAST,
    },
    "temporal-etas": {
        "catalog": SOCAL | {"start": "1997-01-01", "adjust_magnitudes": {"slope": 1.0, "intercept": 0.1}},
        "model": {"name": "temporal-etas", "decay": "omori", "max_magnitude": 8.2, "alarm_days": [30]},
        "priors": {
            "mu": {"distribution": "gamma", "shape": 2, "rate": 200} | TRUNCATED,
            "branching_ratio": {"distribution": "gamma", "shape": 2, "scale": 0.25},
            "alpha": {"distribution": "normal", "mean": 1.8, "sd": 0.5} | TRUNCATED,
            "c": {"distribution": "lognormal", "median": 0.01, "sigma": 1.0} | TRUNCATED,
            "p": {"distribution": "uniform", "lower": 0.5, "upper": 2},
            "b_value": 1.0,
        },
        "fit": MCMC,
        "forecast": FORECAST,
        "score": SCORE,
    },
    "stress-release": {
        "catalog": CORINTH,
        "model": {"name": "stress-release", "marks": "limited"},
        "priors": {"gamma": {"distribution": "inverse-gamma", "shape": 6, "scale": 12} | TRUNCATED},
        "fit": MCMC,
        "forecast": {"horizons": ["1y", "5y"], "magnitudes": [5, 6], "catalogs": 200},
    },
    "renewal": {
        "catalog": PARKFIELD | {"path": "parkfield-errors.csv"},
        "model": {
            "name": "renewal",
            "distribution": "lognormal",
            "error": "gaussian",
            "error_sigmas": 1,
            "era": "CE",
            "filter": "osir",
            "particles": 50,
            "open_interval": True,
        },
        "fit": MCMC,
        "forecast": {"horizons": ["1y", "30y"], "catalogs": 200},
    },
    "hierarchical": {
        "catalog": SOCAL | {"history_start": "1980-01-01"},
        "model": {
            "name": "hierarchical",
            "cell": 2.5,
            "step": 365.25,
            "depths": [],
            "completeness": [{"until": "1982-01-01", "magnitude": 5.0}],
            "background": "field",
            "short_term": True,
            "strain": True,
            "cycle": 3000,
            "warmup": 20,
            "thin": 10,
            "antithetic": True,
        },
        "fit": MCMC,
        "forecast": {"horizons": ["1y", "2y"], "magnitudes": [4.8, 6], "cell": 2.5, "catalogs": 40},
        "score": SCORE,
    },
}
"""Each is run into NAME.zarr."""

CHOICES = {
    "etas": {"background": ["uniform"], "strain": ["gaussian", "self-similar"]},
    "poisson": {"background": ["smoothed", "none"]},
    "marked": {"strain": ["none", "self-similar"], "integral": ["plane", "constant"]},
    "temporal-etas": {"decay": ["exponential"]},
    "stress-release": {"marks": ["exponential", "none"]},
    "renewal": {
        "distribution": ["bpt", "weibull", "gamma", "exponential"],
        "error": ["uniform"],
        "era": ["BP"],
        "filter": ["osis", "ssis", "bootstrap"],
    },
    "hierarchical": {"background": ["uniform"]},
}
"""The choices that JOBS does not make. They are only loaded."""

ODD_CSV = """When,lat,lon,Size,type,fault
01/02/2001,-117.1,34.1,4.1,earthquake,north
03/02/2001,-117.2,34.2,4.4,quarry blast,south
05/03/2001,-117.3,34.3,4.2,earthquake,south
"""
ODD_KEYS = {
    "columns": {"time": "When", "magnitude": "Size"},
    "date_order": "dmy",
    "swap_coordinates": True,
    "keep_non_earthquakes": True,
}
ODD_FLAGS = "--column time=When --column magnitude=Size --date-order dmy --swap-coordinates --keep-non-earthquakes"


def main(client):
    """Works in the current folder, which must be empty."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ensemble.EnsembleWarning)
        write_inputs()
        read_catalogs()
        load_jobs()
        run_each_model(client)
        run_in_other_ways(client)
        build_on_earlier_fits(client)
        choose_clusters(client)
        read_results()
        plot_results()
        use_commands_on_catalogs(client.scheduler.address)
        use_commands_on_stores(client.scheduler.address)
        work_without_a_job(client)


def command(line):
    """What `ensemble LINE` prints. It runs in this process, to save the time of starting one."""
    printed = io.StringIO()
    thresholds = gc.get_threshold()
    with mock.patch.object(sys, "argv", ["ensemble", *line.split()]), contextlib.redirect_stdout(printed):
        with pytest.raises(SystemExit) as stop:
            runpy.run_module("ensemble", run_name="__main__")
        gc.unfreeze()
        gc.set_threshold(*thresholds)
    assert stop.value.code == 0, line
    return printed.getvalue()


def write_inputs():
    assert "parkfield" in command("example")
    for name in ("socal", "corinth", "parkfield"):
        command(f"example {name} .")
    line = {"type": "LineString", "coordinates": [[-116.43, 34.15], [-116.7, 34.65]]}
    landers = {"type": "Feature", "geometry": line, "properties": {"time": "1992-06-28T11:57:34Z"}}
    Path("landers.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [landers]}))
    cells = [f"{longitude},{latitude},1.2\n" for longitude in (-118.75, -116.25) for latitude in (32.25, 34.75)]
    Path("rates.csv").write_text("longitude,latitude,rate\n" + "".join(cells))
    pd.read_csv("parkfield.csv").assign(error=1.0).to_csv("parkfield-errors.csv", index=False)
    corinth = pd.read_csv("corinth.csv")
    corinth.assign(side=np.where(corinth.longitude < 22.24, "west", "east")).to_csv("sides.csv", index=False)
    Path("odd.csv").write_text(ODD_CSV)
    Path("days.csv").write_text("time\n1\n4\n6\n")


def read_catalogs():
    catalog = ensemble.read_catalog(source="odd.csv", extra=["fault"], **ODD_KEYS)
    assert len(catalog) == 3
    assert catalog.time[0] == np.datetime64("2001-02-01")
    assert (catalog.longitude[0], catalog.latitude[0]) == pytest.approx((-117.1, 34.1))
    assert np.isnan(catalog.depth).all()
    assert list(catalog.take(rows=catalog.magnitude > 4.15).extra["fault"]) == ["south", "south"]
    assert catalog.notes
    without_blasts = ensemble.read_catalog("odd.csv", **ODD_KEYS | {"keep_non_earthquakes": False})
    assert len(without_blasts.skipped["not an earthquake"]) == 1
    assert ensemble.read_catalog("parkfield.csv", time_unit="years").time_unit == "years"

    columns = {name: np.zeros(2) for name in ("longitude", "latitude", "depth", "magnitude")}
    made = ensemble.Catalog(time=np.array([1.0, 2.0]), **columns, time_unit="days", extra={}, skipped={}, notes=())
    assert len(ensemble.read_catalog(made)) == 2
    with pytest.raises(ensemble.InputError):
        ensemble.read_catalog("absent.csv")


def load_jobs():
    for name, keys in CHOICES.items():
        for key, values in keys.items():
            for value in values:
                ensemble.load_job({"model": {"name": name, key: value}})
    for order in ("mdy", "ymd"):
        ensemble.load_job({"catalog": {"date_order": order, "time_unit": "days", "min_magnitude": "auto"}})


def run_each_model(client):
    for name, job in JOBS.items():
        if name == "etas":  # in a backtest the workers read this file, from a folder of their own
            job = job | {"model": job["model"] | {"ruptures": str(Path("landers.geojson").resolve())}}
        assert ensemble.run(job, f"{name}.zarr", client=client, progress=False).summary()["complete"]


def run_in_other_ways(client):
    job = ensemble.load_job(job="corinth.toml", settings={"fit": MLE, "priors": None, "forecast.catalogs": 50})
    fitted = ensemble.run(job=job, store="staged.zarr", stages=["fit"], client=client)
    assert not fitted.tree.attrs["complete"]
    assert "forecast" in ensemble.run(job, "staged.zarr", client=client.scheduler.address).tree

    linked = {"name": "stress-release", "regions": "side", "transfer": False, "max_magnitude": 7, "start_shifts": [5]}
    rates = {name: {"distribution": "normal", "mean": -2, "sd": 2} for name in ("a_west", "a_east")}
    job = {"catalog": CORINTH | {"path": "sides.csv"}, "model": linked, "priors": rates, "fit": MLE}
    assert "forecast" not in ensemble.run(job, "staged.zarr", overwrite=True, client=client).tree

    poisson = {"model": {"name": "poisson", "background": "none"}, "fit": MLE}
    job = poisson | {"catalog": {"path": "odd.csv", "min_magnitude": 4.1} | ODD_KEYS}
    assert ensemble.run(job, "odd.zarr", client=client)["observed_data"].sizes["event"] == 3
    given = ensemble.run(
        poisson | {"catalog": {"min_magnitude": 5}}, "given.zarr", catalog="corinth.csv", client=client
    )
    assert given["observed_data"].sizes["event"] == 20


def build_on_earlier_fits(client):
    later = SOCAL | {"history_start": "2000-01-01", "start": "2000-01-01", "end": "2010-01-01"}
    early = "[catalog]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in SOCAL.items())
    early += "[fit]\nchains = 1\ndraws = 20\n[model]\n"
    Path("early.toml").write_text(early + 'name = "poisson"\nbackground = "uniform"')
    priors = {"mu": {"store": "poisson.zarr"}, "others": {"job": "early.toml"}}
    job = {"catalog": later, "model": JOBS["poisson"]["model"], "priors": priors, "fit": MCMC}
    result = ensemble.run(job, "later.zarr", client=client)
    assert json.loads(result["posterior"]["mu"].attrs["prior"])["distribution"] == "gamma"

    fit = MCMC | {"start_from": "poisson.zarr"}
    job = {"catalog": SOCAL | {"end": "2000-02-01"}, "model": JOBS["poisson"]["model"], "fit": fit}
    assert "posterior" in ensemble.run(job, "warm.zarr", client=client).tree

    plain = {"name": "hierarchical", "cell": 2.5, "step": 1826, "warmup": 20, "short_term": False, "strain": False}
    Path("fields.toml").write_text(early + "".join(f"{key} = {json.dumps(value)}\n" for key, value in plain.items()))
    for earlier in ({"job": "fields.toml"}, {"store": "second.fields.zarr"}):
        job = {"catalog": later, "model": plain | {"earlier": earlier}, "fit": {"chains": 1, "draws": 10}}
        assert "fields" in ensemble.run(job, "second.zarr" if "job" in earlier else "third.zarr", client=client).tree


def choose_clusters(client):
    """A run with nothing left to do checks its profile and starts no workers. Only the first profile is joined."""
    Path("joined.toml").write_text(f'kind = "scheduler"\naddress = "{client.scheduler.address}"')
    job = {"catalog": PARKFIELD, "model": {"name": "poisson"}, "fit": MLE}
    assert ensemble.run(job, "done.zarr", cluster="joined.toml").summary()["complete"]

    Path("keys.pem").touch()
    serving = 'workers = 2\nlisten = "127.0.0.1"\nport = 0\nenvironment = { OMP_NUM_THREADS = "1" }\n'
    serving += 'tls = { ca = "keys.pem", cert = "keys.pem", key = "keys.pem" }\n'
    profiles = [
        'kind = "local"\nworkers = [1, 2]\n[dask]\ndistributed.adaptive.interval = "1s"',
        serving + 'kind = "ssh"\nhosts = ["127.0.0.1"]\nssh = ["false"]\npython = "python3"',
    ]
    for kind in ("slurm", "pbs", "sge", "lsf", "oar", "moab", "htcondor"):
        profiles.append(serving + f'kind = "{kind}"\n[jobs]\ncores = 2')
    for text in profiles:
        Path("profile.toml").write_text(text)
        assert ensemble.run(job, "done.zarr", cluster="profile.toml").summary()["complete"]
    assert ensemble.run(job, "done.zarr", workers=1).summary()["complete"]


def read_results():
    result = ensemble.open(store="etas.zarr")
    assert result.path == Path("etas.zarr") == ensemble.Result(store="etas.zarr").path
    assert isinstance(result.tree, xr.DataTree)
    assert result.tree.attrs["complete"]
    assert json.loads(result.tree.attrs["versions"])["quake-ensemble"] == ensemble.__version__
    assert result.job["model"]["name"] == "etas"
    assert result.tree["observed_data"]["time"].attrs["time_zone"] == "UTC"
    assert result["observed_data"]["time"].attrs["time_zone"] == "UTC"
    assert json.loads(result["posterior"]["p"].attrs["prior"])["distribution"] == "normal"
    assert result.summary()["parameters"]["p"]["mle"] == result["mle"]["p"].item()

    counts = result["forecast"]["count"].sel(horizon="1y", magnitude=4.8)
    assert counts.chunks
    answer = result.chance()
    assert answer.catalogs == 100
    assert answer.probability == pytest.approx(float((counts[:100] > 0).mean()))
    assert answer.expected_count == pytest.approx(float(counts[:100].mean()))
    assert answer.probability_error >= 0
    assert answer.expected_count_error > 0
    near = result.chance(magnitude=5, start="1d", end="2000-06-01", near=(-116.5, 34.3), radius=100)
    assert near.expected_count < answer.expected_count
    assert result.chance(region=[-120, -115, 31, 36]).expected_count == answer.expected_count

    assert result.export(format="csv", path="year.csv", horizon="1y") == Path("year.csv")
    assert set(pd.read_csv("year.csv").horizon) == {"1y"}
    for name in ("netcdf", "geojson", "usgs-json", "csep-catalogs", "csep-grid", "floatcsep"):
        assert result.export(name, f"exported-{name}").stat().st_size
    assert "<html" in ensemble.open("done.zarr").report(path="page.html").read_text(encoding="utf-8")


def plot_results():
    plot = ensemble.open("etas.zarr").plot
    plots = [
        plot.map(horizon="1y", magnitude=6, rate=True),
        plot.counts(magnitude=4.8),
        plot.hazard(),
        plot.trace("p"),
        plot.pairs("p", "c"),
        plot.backtest(part="counts"),
        plot.backtest("skill"),
        plot.backtest("residuals"),
        ensemble.open("hierarchical.zarr").plot.field(name="potential_mean", log=False, time="1992-07-01"),
        ensemble.open("temporal-etas.zarr").plot.intensity(),
    ]
    assert all(isinstance(each, hv.core.Dimensioned) for each in plots)
    assert plot.save(plot=plot.hazard(), path="hazard.png", scale=1).read_bytes().startswith(b"\x89PNG")


class EventService(BaseHTTPRequestHandler):
    """Answers every query with one event."""

    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"#EventID|Time|Latitude|Longitude|Depth/km|Magnitude\na|2020-01-02T03:04:05|34|-117|5|4.5\n")

    def log_message(self, *_):
        pass


def use_commands_on_catalogs(scheduler):
    assert command("--version").strip() == ensemble.__version__
    assert "1857" in command("catalog parkfield.csv --time-unit years")
    for flag in ("-o", "--output"):
        command(f"catalog odd.csv {ODD_FLAGS} {flag} clean{flag}.csv")
        assert list(pd.read_csv(f"clean{flag}.csv").magnitude) == [4.1, 4.4, 4.2]

    with HTTPServer(("127.0.0.1", 0), EventService) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        query = "--start 2020-01-01 --end 2020-02-01 --region=-120,-115,31,36 --min-magnitude 4"
        for flag in ("-o", "--output"):
            command(f"fetch http://127.0.0.1:{server.server_port} {query} {flag} fetched{flag}.csv")
            assert list(pd.read_csv(f"fetched{flag}.csv").magnitude) == [4.5]
        server.shutdown()

    small = "--set model.name=poisson --set fit.method=mle --set forecast.catalogs=50"
    odd = f"forecast odd.csv {ODD_FLAGS} --min-magnitude 4.1 --end 2002-01-01 {small} --set model.background=none"
    command(f"{odd} -o chosen.zarr --scheduler {scheduler}")
    command(f"{odd} -o chosen.zarr --workers 1")
    assert ensemble.open("chosen.zarr")["observed_data"].sizes["event"] == 3
    command(f"forecast days.csv --time-unit days {small} --output chosen.zarr --overwrite --cluster joined.toml")
    assert ensemble.open("chosen.zarr")["observed_data"]["time"].values.tolist() == [1, 4, 6]


def use_commands_on_stores(scheduler):
    small = "parkfield.toml --set fit.method=mle --set fit.evidence=false --set forecast="
    command(f"run {small} -o run.zarr --scheduler {scheduler}")
    command(f"run {small} -o run.zarr --workers 1")
    command(f"run {small} --set seed=2 --output run.zarr --overwrite --cluster joined.toml")
    assert ensemble.open("run.zarr").job["seed"] == 2
    assert Path("run.html").exists()

    assert "b_value" in command("summary etas.zarr")
    assert json.loads(command("summary etas.zarr --json"))["complete"]
    for flag in ("-o", "--output"):
        command(f"report done.zarr {flag} report{flag}.html")
        assert Path(f"report{flag}.html").exists()
        command(f"export etas.zarr --format csv --horizon 30d {flag} month{flag}.csv")
        assert set(pd.read_csv(f"month{flag}.csv").horizon) == {"30d"}

    rival = {"catalog": SOCAL, "model": {"name": "poisson"}, "fit": MCMC | {"evidence": True}, "forecast": FORECAST}
    ensemble.run(rival, "rival.zarr", client=scheduler)
    assert "AIC" in command("compare poisson.zarr rival.zarr --harmonic-mean")
    assert json.loads(command("compare etas.zarr poisson.zarr --backtests --json"))
    command("blend poisson.zarr rival.zarr --by evidence --output blend.zarr")
    command(
        "blend etas.zarr poisson.zarr --by stacking --record etas.zarr --record poisson.zarr -o blend.zarr --overwrite"
    )
    assert "probability" in ensemble.open("blend.zarr")["forecast"]


def work_without_a_job(client):
    """As the manual of 0.2.0 does."""
    where = {"client": client, "progress": False}
    window = {"start": "2020-01-01", "end": "2021-01-01", "min_magnitude": 4, "region": [-119, -117, 34, 36]}
    events = ensemble.simulate("poisson", {"mu": 0.2, "b_value": 1}, **window)
    fit = ensemble.fit(events, "poisson", method="mle", **window, **where)
    assert fit.log_likelihood({"mu": 1}) < fit.log_likelihood()
    later = fit.forecast(horizons="7d", magnitudes=[4], cell=1, catalogs=100, **where)
    assert ensemble.open(later.save("saved.zarr")).summary()["forecast"]["rows"][0]["horizon"] == "7d"
    assert later.shaking_at(-118, 35, vs30=400)["probability"].dims == ("horizon", "level")
    assert later.export("event-set", "events.csv").stat().st_size
    later.tree.to_zarr("copy.zarr", consolidated=False)
