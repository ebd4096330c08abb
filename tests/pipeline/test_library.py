"""The Python interface that needs no job file and no store."""

import gc
import json
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ensemble
from ensemble import InputError
from ensemble.bundled import DATA, ROOT
from tests.jobs import assert_same_bits, small_job

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
BOX = [-120, -115, 31, 36]
OGATA = dict(mu=0.3, k=0.01, alpha=1.2, c=0.01, p=1.2, d=1.0, gamma=1.0, rho=0.8, b_value=1.0)
DECADE = dict(start="2000-01-01", end="2010-01-01", min_magnitude=3)


@pytest.fixture(scope="module")
def fit(client):
    table = small_job().catalog.model_dump(exclude_defaults=True)
    return ensemble.fit(table.pop("path"), draws=500, client=client, **table)


def same_groups(one, other, groups):
    assert_same_bits(*(each.tree.drop_nodes(set(each.tree.children) - set(groups)) for each in (one, other)))
    assert set(groups) <= set(one.tree.children)


def test_a_fit_in_memory_the_same_fit_from_a_store_and_a_run_forecast_the_same_bits(
    fit, small_result, client, tmp_path
):
    settings = small_job().forecast.model_dump()
    assert fit.path is None
    for each in (fit, ensemble.open(fit.save(tmp_path / "fit.zarr")), small_result):
        later = each.forecast(client=client, **settings)
        same_groups(later, small_result, ["posterior", "mle", "forecast", "simulations"])
    assert "drift_variance" in later["posterior"]  # the factors were filtered to the issue time
    assert "forecast" not in fit.summary()
    assert "score" not in later.summary()


MODELS = {
    "corinth": {"fit": {"draws": 50}, "model.start_shifts": None},
    "parkfield": {"fit": {"draws": 50}},
    "taiwan": {"fit": {"draws": 50}, "priors": None, "model.alarm_days": None},
    "socal-marked": {"fit": {"method": "mle"}, "catalog.min_magnitude": 5.0, "forecast.magnitudes": [5, 6]},
    "socal-hierarchical": {"fit": {"draws": 10, "chains": 2}, "model.warmup": 20, "model.cell": 1.0, "model.step": 90},
    "socal": {
        "shaking": None,
        "model": {"name": "poisson"},
        "fit": {"draws": 50},
        "catalog.region": {"type": "Polygon", "coordinates": [[[-119, 33], [-117, 36], [-115, 32], [-119, 33]]]},
    },
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_model_forecasts_again_from_its_store_alone(name, client, tmp_path):
    settings = MODELS[name] | {"score": None, "forecast.catalogs": 200, "forecast.horizons": ["1y"]}
    if name == "socal-marked":
        settings["model.faults"] = shutil.copy(DATA / "socal-faults.geojson", tmp_path)
    job = ensemble.load_job(ROOT / f"jobs/{name}.toml", settings)
    result = ensemble.run(job, tmp_path / "s.zarr", client=client)
    (tmp_path / "socal-faults.geojson").unlink(missing_ok=True)
    again = ensemble.open(tmp_path / "s.zarr").forecast(client=client, **job.forecast.model_dump())
    assert_same_bits(result.tree, again.tree)
    if name == "socal-hierarchical":
        with pytest.raises(InputError, match="no likelihood in its parameters alone"):
            result.log_likelihood()
    else:
        assert result.log_likelihood() == pytest.approx(result["mle"]["log_likelihood"].item(), abs=1e-5)


def test_the_log_likelihood_falls_from_its_maximum_and_takes_k_or_the_branching_ratio(fit):
    mle = {name: each.item() for name, each in fit["mle"].items()}
    assert fit.log_likelihood() == pytest.approx(mle["log_likelihood"], abs=1e-6)
    assert fit.log_likelihood({"p": mle["p"] + 0.1}) < mle["log_likelihood"] - 1
    by_k = fit.log_likelihood({"k": 1.5 * mle["k"]})
    assert by_k == pytest.approx(fit.log_likelihood({"branching_ratio": 1.5 * mle["branching_ratio"]}), abs=1e-6)
    assert by_k < mle["log_likelihood"] - 1
    for given, words in [
        ({"pp": 1}, "Did you mean 'p'"),
        ({"c": -1}, "outside the model"),
        ({"p": "1"}, "not a number"),
    ]:
        with pytest.raises(InputError, match=words):
            fit.log_likelihood(given)
    with pytest.raises(InputError, match="follows from the other parameters"):
        fit.log_likelihood({"k": 0.1, "branching_ratio": 0.5})


def test_the_log_likelihood_of_a_poisson_fit_is_the_closed_form(client):
    events = ensemble.simulate("poisson", {"mu": 0.5}, start=0, end=400, time_unit="days")
    fit = ensemble.fit(events, "poisson", start=0, end=400, method="mle", client=client)
    assert fit.log_likelihood({"mu": 0.3}) == pytest.approx(len(events) * np.log(0.3) - 0.3 * 400)


def test_a_saved_fit_is_continued_by_its_job_and_replaced_only_on_request(fit, small_result, client, tmp_path):
    store = fit.save(tmp_path / "s.zarr")
    written = (store / "posterior/zarr.json").stat().st_mtime_ns
    assert_same_bits(ensemble.run(small_job(), store, client=client).tree, small_result.tree)
    assert (store / "posterior/zarr.json").stat().st_mtime_ns == written
    with pytest.raises(InputError, match="exists"):
        fit.save(store)
    with pytest.raises(InputError, match="own store"):
        ensemble.open(store).save(store, overwrite=True)
    assert "forecast" not in ensemble.open(fit.save(store, overwrite=True)).tree
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/thesis.txt").write_text("years of work")
    with pytest.raises(InputError, match="not a store"):
        fit.save(tmp_path / "notes", overwrite=True)


def test_a_result_in_memory_leaves_no_file_and_outlives_its_maker(fit, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    later = fit.forecast(horizons="3d", magnitudes=np.arange(5, 7), catalogs=500, client=client)
    probability, counts = later["forecast"]["probability"].values, later["forecast"]["count"]
    copy = pickle.loads(pickle.dumps(later))
    del later
    gc.collect()
    assert not list(tmp_path.iterdir())
    assert ((counts > 0).mean("catalog").values == probability).all()
    assert copy.chance(5).probability == probability[0, 0] > 0
    assert json.loads(json.dumps(copy.summary()))["complete"] is True
    with pytest.raises(InputError, match="Give a file"):
        copy.report()


def test_mistakes_name_the_call_and_the_remedy(fit):
    with pytest.raises(InputError, match=r"fit\(\): unknown keyword 'min_mag'. Did you mean 'min_magnitude'"):
        ensemble.fit(DATA / "corinth.csv", min_mag=3)
    with pytest.raises(InputError, match=r"forecast\(\): .*Did you mean 'horizons'"):
        fit.forecast(horizon="1d")
    with pytest.raises(InputError, match="below min_magnitude"):
        fit.forecast(magnitudes=[3])
    with pytest.raises(InputError, match="also needs rho"):
        ensemble.simulate("etas", {name: OGATA[name] for name in OGATA if name != "rho"}, region=BOX, **DECADE)
    with pytest.raises(InputError, match="reached max_events"):
        ensemble.simulate("etas", OGATA | {"k": 1}, region=BOX, max_events=1000, **DECADE)
    with pytest.raises(InputError, match="simulates no catalogs"):
        ensemble.simulate("hierarchical", {}, region=BOX, **DECADE)


def test_a_fit_finds_the_parameters_that_were_simulated(client):
    events = ensemble.simulate(model="etas", parameters=OGATA, region=BOX, **DECADE)
    plain = {"name": "etas", "taper": False, "sequences": False, "ruptures": False, "background": "uniform"}
    mle = ensemble.fit(events, plain, region=BOX, method="mle", client=client, **DECADE)["mle"]
    for name, truth in OGATA.items():
        assert abs(mle[name] - truth) < 3.5 * mle[f"{name}_standard_error"] < 2 * truth, name


def test_simulated_poisson_events_are_uniform_and_follow_the_seed():
    def simulate(**more):
        return ensemble.simulate("poisson", {"mu": 1, "b_value": 1}, region=[170, -170, 0, 60], **DECADE, **more)

    events = simulate()
    assert abs(len(events) - 3653) < 4 * 3653**0.5
    assert stats.kstest((events.longitude % 360 - 170) / 20, "uniform").pvalue > 0.01
    assert stats.kstest(np.sin(np.radians(events.latitude)) / np.sin(np.pi / 3), "uniform").pvalue > 0.01
    assert (events.magnitude >= 4).mean() == pytest.approx(0.1, abs=0.02)
    assert events.to_dataframe().equals(simulate(seed=1).to_dataframe())
    assert not events.to_dataframe().equals(simulate(seed=2).to_dataframe())


def test_a_posterior_draw_can_be_simulated(fit):
    draw = fit["posterior"].isel(chain=0, draw=0)
    assert len(ensemble.simulate("etas", dict(draw), region=BOX, **DECADE | {"min_magnitude": 4.3})) > 10


@pytest.mark.parametrize(
    ("model", "parameters", "rate"),
    [
        ("temporal-etas", dict(mu=0.5, branching_ratio=0.5, alpha=0.5, decay_rate=1, b_value=1), 1.0),
        ("renewal", dict(mu=1, sigma=0.5), np.exp(-1.125)),
        (
            {"name": "stress-release", "marks": "exponential"},
            dict(a=np.log(200), b=0, c=0, gamma=2, x0=0),
            200 / 365.25,
        ),
        ("marked", dict(mu=0.5, beta1=0, beta2=1, beta3=1.1, beta4=0.01, beta5=300, b_value=1), 0.5),
    ],
)
def test_the_other_models_simulate_at_their_known_mean_rates(model, parameters, rate):
    assert len(ensemble.simulate(model, parameters, region=BOX, **DECADE)) == pytest.approx(3653 * rate, rel=0.12)


def test_etas_passes_the_public_check():
    events = ensemble.simulate("etas", OGATA, region=BOX, **DECADE | {"end": "2001-01-01"})
    plain = {"name": "etas", "taper": False, "sequences": False, "ruptures": False}
    found = ensemble.check_model(events, plain, OGATA, region=BOX, min_magnitude=3, catalogs=100)
    assert found.passed, found
    assert set(found.gradient_errors) == {*OGATA, "uniform_share"}


def test_a_catalog_goes_to_a_dataframe_and_back():
    catalog = ensemble.read_catalog(DATA / "taiwan-usgs.csv")
    frame = catalog.to_dataframe()
    pd.testing.assert_frame_equal(ensemble.read_catalog(frame).to_dataframe(), frame)
    frame.loc[0, "magnitude"] = 9.9
    assert catalog.magnitude[0] != 9.9


def test_reprs_are_one_short_line(fit):
    catalog = ensemble.read_catalog(DATA / "corinth.csv")
    assert repr(catalog).startswith("<Catalog: 20 events, 1953-06-13 to 2000")
    assert repr(small_job()) == "<Job: etas on socal-usgs.csv; fit, forecast, score>"
    for each in (catalog, catalog.take(slice(0)), fit):
        assert len(repr(each)) < 120
        assert "\n" not in repr(each)


def test_a_result_whose_store_was_deleted_says_so_and_reads_no_zeros(small_result, tmp_path):
    result = ensemble.open(small_result.save(tmp_path / "copy.zarr"))
    shutil.rmtree(result.path)
    for read in (lambda: result["forecast"], result.summary, lambda: result.chance(5)):
        with pytest.raises(ensemble.InputError, match="moved or deleted"):
            read()


def test_a_result_is_an_error_once_its_store_holds_another_run_and_not_when_a_stage_is_added(tmp_path):
    def run(overwrite=False, **tables):
        job = {"catalog": {"path": DATA / "corinth.csv"}, "model": {"name": "poisson"}, "fit": {"method": "mle"}}
        return ensemble.run(job | tables, tmp_path / "s.zarr", workers=1, progress=False, overwrite=overwrite)

    first = run()
    rate = first.tree["mle"]["mu"].item()
    run(forecast={"catalogs": 100})
    run(overwrite=True)
    with warnings.catch_warnings(action="error"):
        assert first["mle"]["mu"].item() == rate
    run(overwrite=True, catalog={"path": DATA / "corinth.csv", "start": "1970-01-01"})
    for read in (lambda: first["mle"], lambda: first.tree, first.summary):
        with pytest.raises(ensemble.InputError, match=r"written again since it was opened \(fit\)"):
            read()
