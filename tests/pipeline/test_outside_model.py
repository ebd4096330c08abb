"""A model from another package, with public imports only."""

import ast
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble import InputError
from ensemble.bundled import DATA
from ensemble.store.identity import put_root
from ensemble.store.place import Place

PACKAGE = Path(__file__).parents[1] / "outside"
SOURCE = PACKAGE / "hawkes_model/__init__.py"
TRUTH = {"mu": 0.5, "offspring": 0.5, "decay": 2.0, "b_value": 1.0}
JOB = f"""
[catalog]
path = "{(DATA / "taiwan-usgs.csv").as_posix()}"
min_magnitude = 5.0
start = 1990-01-01
end = 2015-01-01
[model]
name = "hawkes"
[fit]
draws = 500
[forecast]
horizons = ["7d", "30d"]
catalogs = 6000
[score]
end = 2019-01-01
[backtest]
end = 2018-01-01
horizon = "30d"
refit = "2y"
catalogs = 200
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed the package."""
    folder = tmp_path_factory.mktemp("site")
    install = ["install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder, PACKAGE]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder


@pytest.fixture(scope="module")
def store(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside")
    (folder / "job.toml").write_text(JOB)
    path = os.pathsep.join([str(site), *filter(None, [os.environ.get("PYTHONPATH")])])
    command = [sys.executable, "-m", "ensemble", "run", "job.toml", "--workers", "2"]
    subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}, check=True)
    return folder / "job.zarr"


@pytest.fixture
def hawkes(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    yield importlib.import_module("hawkes_model")
    del sys.modules["hawkes_model"]


@pytest.fixture
def events(hawkes):
    return ensemble.simulate(hawkes.Options(), TRUTH, start=0, end=300, time_unit="days", min_magnitude=3)


def variant(hawkes, **methods):
    model = type("Variant", (hawkes.Hawkes,), methods)

    class Options(ensemble.ModelOptions):
        def create(self, data):
            return model(data)

    return Options()


def test_it_is_short_public_and_the_one_in_the_manual():
    text = SOURCE.read_text()
    nodes = list(ast.walk(ast.parse(text)))
    used = {n.attr for n in nodes if isinstance(n, ast.Attribute) and getattr(n.value, "id", "") == "ensemble"}
    assert len(text.splitlines()) < 100
    assert {name.name for n in nodes if isinstance(n, ast.Import | ast.ImportFrom) for name in n.names} == {
        "math",
        "numpy",
        "ensemble",
    }
    assert used <= set(ensemble.__all__)
    assert text in (PACKAGE.parents[1] / "docs/adding-a-model.md").read_text()


def test_by_its_entry_point_it_is_fitted_forecast_scored_backtested_and_reported(store):
    summary = ensemble.open(store).summary()
    assert all(each["converged"] for each in summary["parameters"].values())
    assert set(summary["parameters"]) == set(TRUTH)
    assert summary["backtest"]["forecasts"] == 36
    assert summary["score"]["events"] > 20
    page = store.with_suffix(".html").read_text()
    assert all(words in page for words in ("hawkes model", "How many", "Backtest", "Chains and priors"))


def test_its_mean_count_is_that_of_the_closed_form(store):
    result = ensemble.open(store)
    mu, offspring, decay = (result["posterior"][name].values.ravel() for name in ("mu", "offspring", "decay"))
    age = (np.datetime64("2015-01-01") - result["observed_data"]["time"].values) / np.timedelta64(1, "D")
    now = mu + offspring * decay * np.exp(-decay[:, None] * age).sum(axis=1)
    steady, relaxation = mu / (1 - offspring), decay * (1 - offspring)
    expected = (30 * steady + (now - steady) * (1 - np.exp(-30 * relaxation)) / relaxation).mean()
    row = result["forecast"].sel(horizon="30d", magnitude=5)
    assert abs(row["expected_count"] - expected) < 4 * row["expected_count_error"] < 0.1 * expected


def test_opening_a_store_imports_nothing_that_it_names(store, tmp_path, monkeypatch):
    copy = ensemble.open(store).save(tmp_path / "copy.zarr")
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"]["job"]["model"]["name"] = "uninvited:Options"
    put_root(Place(copy), root["attributes"])
    (tmp_path / "uninvited.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    result = ensemble.open(copy)
    assert result.summary()["model"] == "uninvited:Options"
    result.report()
    result.export("csv", tmp_path / "forecast.csv")
    for ask in (result.forecast, result.log_likelihood):
        with pytest.raises(InputError, match="If you trust uninvited, import it"):
            ask()
    assert not (tmp_path / "ran").exists()


def test_a_name_that_leads_nowhere_is_explained():
    for name, words in [("no_such.package:Options", "cannot import"), ("math:pi", "no subclass"), ("ETSA", "'etas'")]:
        with pytest.raises(InputError, match=words):
            ensemble.load_job({"model": {"name": name}})


def test_the_check_passes_the_model_by_its_class_name(events):
    found = ensemble.check_model(events, "hawkes_model:Options", TRUTH, min_magnitude=3)
    assert found.passed
    assert np.abs(list(found.z_scores.values())).max() > 0.3


def test_the_check_finds_a_simulator_that_is_a_tenth_too_productive(hawkes, events):
    def simulate(self, values, *more):
        return hawkes.Hawkes.simulate(self, {**values, "offspring": 1.1 * values["offspring"]}, *more)

    found = ensemble.check_model(events, variant(hawkes, simulate=simulate), TRUTH, min_magnitude=3, horizon="100d")
    assert not found
    assert "derivative by offspring of the log-likelihood is" in repr(found)


def test_the_check_names_the_wrong_derivative(hawkes, events):
    def gradient(self, values):
        def difference(name):
            above, below = (self.log_likelihood({**values, name: values[name] + step}) for step in (1e-6, -1e-6))
            return (above - below) / 2e-6

        return {"mu": difference("mu"), "offspring": difference("offspring"), "decay": 1.02 * difference("decay")}

    at = TRUTH | {"decay": 1.0}
    found = ensemble.check_model(events, variant(hawkes, gradient=gradient), at, min_magnitude=3, catalogs=100)
    assert [each.split()[3] for each in found.problems] == ["decay"]


@pytest.mark.parametrize(
    ("returned", "words"),
    [([1.0], "must return a dict"), ({"time": [-1.0]}, "time outside"), ({"time": [1], "magnitude": []}, "one value")],
)
def test_a_malformed_simulation_is_explained(hawkes, returned, words):
    with pytest.raises(InputError, match=f"Variant.simulate .*{words}"):
        ensemble.simulate(
            variant(hawkes, simulate=lambda *_: returned), TRUTH, start="2000-01-01", end="2001-01-01", min_magnitude=3
        )


def test_a_model_with_places_and_no_intensity_from_a_script_gets_maps_but_no_score(client, tmp_path):
    class Western(ensemble.Model):
        """Uniform over the western half of the region."""

        has_places = True
        parameters = (ensemble.parameter("mu", {"distribution": "gamma", "shape": 1, "rate": 1}),)

        def log_likelihood(self, values):
            return len(self.data.time) * np.log(2 * values["mu"] / self.data.area) - values["mu"] * self.data.duration

        def simulate(self, values, days, max_events, rng):
            time, east, north = rng.random((3, rng.poisson(values["mu"] * days)))
            return {"time": days * time, "longitude": east, "latitude": north}

    class Options(ensemble.ModelOptions):
        def create(self, data):
            return Western(data)

    window = {"start": "2000-01-01", "end": "2000-04-10", "region": [0, 2, 0, 1]}
    events = ensemble.simulate(Options(), {"mu": 2}, **window)
    fit = ensemble.fit(events, Options(), client=client, **window)
    exact = stats.gamma(1 + len(events), scale=1 / 101)
    assert fit["posterior"]["mu"].mean() == pytest.approx(exact.mean(), abs=0.1 * exact.std())
    rate = fit.forecast(horizons="1d", cell=1, catalogs=4000, client=client)["forecast"]["cell_rate"].values.ravel()
    assert rate == pytest.approx([exact.mean(), 0], abs=0.1)
    job = {"catalog": window | {"end": "2000-03-01"}, "model": Options(), "score": {"end": "2000-04-01"}}
    with pytest.raises(InputError, match="needs the model's intensity"):
        ensemble.run(job, tmp_path / "s.zarr", catalog=events)
