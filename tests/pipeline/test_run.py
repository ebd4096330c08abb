import os
import pickle
import subprocess
import sys
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr

import ensemble
from ensemble import EnsembleWarning, InputError
from ensemble.bundled import ROOT
from ensemble.runtime.cluster import open_cluster
from tests.jobs import assert_same_bits, small_job

QUICK = {"fit__method": "mle", "forecast__catalogs": 200, "score": None}


def test_one_and_two_workers_give_the_same_bits_and_listen_on_loopback_only(small_result, tmp_path):
    with open_cluster(workers=2) as cluster:
        other = ensemble.run(small_job(), tmp_path / "two.zarr", client=cluster.client.scheduler.address)
        processes = [psutil.Process(), *map(psutil.Process, cluster.client.run(os.getpid).values())]
        listening = [c.laddr.ip for each in processes for c in each.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}
    assert not any(each.is_running() for each in processes[1:])
    assert_same_bits(small_result.tree, other.tree)


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the processor that is imitated is an x86")
@pytest.mark.slow
def test_another_processor_gives_the_same_bits(small_result, tmp_path):
    from numpy._core._multiarray_umath import __cpu_dispatch__

    older = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx,+fma", "OPENBLAS_CORETYPE": "Nehalem"}
    older["NPY_DISABLE_CPU_FEATURES"] = " ".join(__cpu_dispatch__)
    program = "import ensemble, pickle, sys; ensemble.run(pickle.load(sys.stdin.buffer), sys.argv[1], workers=1)"
    (tmp_path / "unguarded.py").write_text(program)
    command = [sys.executable, tmp_path / "unguarded.py", tmp_path / "old.zarr"]
    subprocess.run(command, input=pickle.dumps(small_job()), env=os.environ | older, check=True)
    other = ensemble.open(tmp_path / "old.zarr").tree
    assert_same_bits(small_result.tree, other)


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_store_and_every_variable_says_what_it_is(small_result):
    tree = xr.open_datatree(small_result.path, engine="zarr")
    assert tree.attrs["complete"]
    assert tree.attrs["format_version"] == 2
    assert {"observed_data", "posterior", "sample_stats", "mle", "simulations", "forecast", "score"} <= set(tree)
    for group in tree.children.values():
        assert all({"long_name", "units"} <= set(each.attrs) for each in group.variables.values())
    assert tree["forecast"]["count"].dims == ("catalog", "horizon", "magnitude")


def test_kept_catalogs_give_back_their_counts(small_result):
    kept, forecast = small_result["simulations"], small_result["forecast"]
    catalog = np.repeat(np.arange(6000), kept["event_count"].values)
    chosen = (kept["time"].values < 7) & (kept["magnitude"].values >= 5)
    count = forecast["count"].sel(horizon="7d", magnitude=5).values
    assert np.array_equal(np.bincount(catalog[chosen], minlength=6000), count[:6000])
    assert (count == 0).any()
    assert forecast["probability"].sel(horizon="7d", magnitude=5) == (count > 0).mean()
    assert len(np.unique(kept["draw"])) == 240


def test_maps_are_nowhere_zero_and_agree_with_the_simulations(small_result):
    forecast, kept = small_result["forecast"], small_result["simulations"]
    assert (forecast["cell_probability"] > 0).all()
    assert (forecast["cell_probability"] <= forecast["cell_rate"]).all()
    gap = forecast["cell_rate"].sum(["latitude", "longitude"]) - forecast["expected_count"]
    assert (abs(gap) < 4 * forecast["expected_count_error"]).isel(magnitude=[0, 1]).all()
    cell = ((kept["latitude"].values - 31) // 0.25 * 20 + (kept["longitude"].values + 120) // 0.25).astype(int)
    catalog = np.repeat(np.arange(6000), kept["event_count"].values)
    hits = np.bincount(np.unique(catalog * 400 + cell) % 400, minlength=400)
    expected = 6000 * forecast["cell_probability"].sel(horizon="30d").isel(magnitude=0).values.ravel()
    assert np.mean((hits - expected) ** 2 / expected) < 1.3


def test_stages_run_one_by_one_equal_a_whole_run(small_result, client, tmp_path):
    with warnings.catch_warnings(action="error", category=EnsembleWarning):
        fitted = ensemble.run(small_job(), tmp_path / "s.zarr", client=client, stages=["fit"])
    assert "forecast" not in fitted.summary()
    with pytest.warns(EnsembleWarning, match="incomplete"):
        ensemble.open(tmp_path / "s.zarr")
    assert_same_bits(small_result.tree, ensemble.run(small_job(), tmp_path / "s.zarr", client=client).tree)
    assert client.status == "running"


def test_a_store_is_replaced_only_on_request(client, tmp_path):
    store = tmp_path / "s.zarr"
    ensemble.run(small_job(**QUICK), store, client=client)
    with pytest.raises(InputError, match="seed is 1 there and 2 here"):
        ensemble.run(small_job(**QUICK, seed=2), store, client=client)
    catalog = ensemble.read_catalog(small_job().catalog.path)
    with pytest.raises(InputError, match="events have changed"):
        ensemble.run(small_job(**QUICK), store, client=client, catalog=catalog.take(catalog.magnitude != 7.1))
    assert ensemble.open(store).summary()["complete"]
    replaced = ensemble.run(small_job(forecast=None, fit__method="mle"), store, client=client, overwrite=True)
    assert "forecast" not in replaced.tree


def test_a_folder_that_is_no_store_is_never_overwritten(tmp_path):
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(InputError, match="not a store"):
        ensemble.run(small_job(), tmp_path, overwrite=True)
    assert [each.name for each in tmp_path.iterdir()] == ["thesis.txt"]


def test_short_chains_and_runaways_are_reported(client, tmp_path):
    job = small_job(fit__draws=20, priors__branching_ratio=3.0, forecast__max_events=50, forecast__catalogs=300)
    with pytest.warns(EnsembleWarning) as caught:
        result = ensemble.run(job, tmp_path / "s.zarr", client=client)
    text = " ".join(str(each.message) for each in caught)
    assert all(words in text for words in ("NOT CONVERGED", "branching ratio is 1 or more", "stopped at 50"))
    forecast = result["forecast"]
    assert forecast.sizes["catalog"] == 300
    assert (forecast["count"].values[forecast["capped"].values, -1, 0] == 50).all()
    assert forecast.attrs["capped_catalogs"] == forecast["capped"].sum() > 0


@pytest.mark.parametrize(("end", "carried"), [("2019-07-07T01:00:00Z", True), ("2023-01-01", False)])
@pytest.mark.slow
def test_starting_from_an_earlier_fit_gives_the_same_posterior(small_result, client, tmp_path, end, carried):
    later = {"catalog__end": end, "forecast": None, "score": None}
    cold = ensemble.run(small_job(**later), tmp_path / "cold", client=client).summary()["parameters"]
    job = small_job(**later, fit__start_from=small_result.path)
    result = ensemble.run(job, tmp_path / "warm", client=client)
    assert ("carry_error" in result["sample_stats"].attrs) == carried
    for name, warm in result.summary()["parameters"].items():
        assert warm["median"] == pytest.approx(cold[name]["median"], abs=0.25 * cold[name]["sd"])
    with pytest.raises(InputError, match="no finished fit with this"):
        ensemble.run(ensemble.load_job(job, {"model.taper": False}), tmp_path / "other", client=client)


def test_draws_are_not_carried_over_to_other_bounds(client, tmp_path):
    def stats(lower, name, **more):
        prior = {"distribution": "uniform", "lower": lower, "upper": 3}
        job = small_job(model={"name": "poisson"}, priors__b_value=prior, forecast=None, score=None, **more)
        return ensemble.run(job, tmp_path / name, client=client)["sample_stats"].attrs

    stats(0.2, "first")
    assert stats(0.2, "same", fit__start_from=tmp_path / "first")["carry_error"] < 1e-3
    assert "carry_error" not in stats(0.19, "other", fit__start_from=tmp_path / "first")


@pytest.mark.parametrize("horizon", [1, 7, 30])
def test_the_ranges_after_ridgecrest_hold_what_happened(small_result, horizon):
    events = ensemble.read_catalog(ROOT / "data/socal-usgs.csv")
    days = (events.time[events.magnitude >= 4.295] - np.datetime64("2019-07-07")) / np.timedelta64(1, "D")
    quantiles = small_result["forecast"]["count_quantile"].isel(magnitude=0)
    low, high = quantiles.sel(horizon=f"{horizon}d", quantile=[0.025, 0.975]).values
    assert low <= ((days >= 0) & (days < horizon)).sum() <= high


def test_a_group_can_be_written_again_by_xarray(small_result, tmp_path):
    small_result["observed_data"].to_netcdf(tmp_path / "events.nc")
    with xr.open_dataset(tmp_path / "events.nc") as again:
        assert (again["time"].values == small_result.tree["observed_data"]["time"].values).all()
