"""`ensemble learn`, on catalogs whose sequences were simulated from known priors."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ensemble
from ensemble.models.aftershocks.covariates import NAMES, BackgroundRate, Covariates
from ensemble.models.aftershocks.regimes import regime_at
from ensemble.stages.models.learned_priors import BUNDLED, BUNDLED_LOCAL, read_priors
from ensemble.store.migrations import migrated_priors
from tests.models.aftershocks.twin import CONSTANTS, VALUES, Twin, events_of
from tests.models.aftershocks.world import RELEASED_PRIORS, run

LONGITUDE = -150.0
"""In the Pacific, far from any real sequence."""
PRODUCTIVITY = -1.1


def catalog(count=24):
    """Mainshocks of M 7."""
    rng, parts = np.random.default_rng(0), []
    for n in range(count):
        values = VALUES._replace(productivity=rng.normal(PRODUCTIVITY, 0.1), branching_odds=0.1, mu=1e-4)
        rows = Twin(values, events_of(radius=120.0), CONSTANTS).simulate(0.0, 60.0, rng, missing=True)
        time, x, y, magnitude = np.vstack([[0, 0, 0, 7.0], rows[rows[:, 3] < 7]]).T
        dates = pd.Timestamp("1990-01-01") + pd.to_timedelta(200 * n + time, "D")
        parts.append(
            pd.DataFrame(
                {
                    "time": dates,
                    "longitude": LONGITUDE + x / 111.2,
                    "latitude": y / 111.2,
                    "depth": 10,
                    "mag": magnitude,
                }
            )
        )
    return pd.concat(parts)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    from ensemble.cli import main

    folder = tmp_path_factory.mktemp("learned")
    catalog().to_csv(folder / "events.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(
            ["learn", str(folder / "events.csv"), "-o", str(folder / "priors.zarr"), "--min-mainshock=7", "--workers=1"]
        )
    return folder / "priors.zarr"


def productivity(priors, depth=10.0, regime="SOR-GENERIC"):
    """The prior's mean and standard deviation, for an M 7."""
    mean, covariance = priors.prior(Covariates(7.0, depth, 4.5, 0, BackgroundRate(-6.0, 0.0), regime))
    return mean[0], np.sqrt(covariance[0, 0])


def test_refined_priors_find_the_networks_productivity_and_are_narrower(learned):
    (mean, sd), (usual_mean, usual_sd) = (productivity(read_priors(each).priors) for each in (learned, None))
    assert mean == pytest.approx(PRODUCTIVITY, abs=0.2)
    assert usual_mean < PRODUCTIVITY - 0.4
    assert sd < 0.95 * usual_sd


def test_a_job_uses_the_priors_that_it_names(learned, tmp_path):
    mainshock = pd.DataFrame([{"time": "2030-01-01", "longitude": LONGITUDE, "latitude": 0.0, "depth": 10, "mag": 7.0}])
    result = run(tmp_path / "s.zarr", mainshock, {}, {"name": "aftershocks", "learned": learned}, fit={"draws": 10})
    assert result["sequence"]["prior_mean"].values[0] == productivity(read_priors(learned).priors)[0]
    assert (result["similar_sequences"]["distance"] < 1).sum() == 24


def test_refined_priors_have_seen_all_that_the_bundled_ones_have(learned):
    assert read_priors(learned).seen_until == read_priors(None).seen_until > np.datetime64("2019-12-31")


def test_learning_on_a_cluster_gives_the_same_bits(client, command, tmp_path):
    catalog(6).to_csv(tmp_path / "events.csv", index=False)
    for name, where in (("here", "--workers=1"), ("there", f"--scheduler={client.scheduler.address}")):
        arguments = tmp_path / "events.csv", "--min-mainshock=7", "--from-scratch", "-o", tmp_path / name, where
        assert command("learn", *arguments)[0] == 0
    assert read_priors(tmp_path / "here").checksum == read_priors(tmp_path / "there").checksum


def test_nothing_is_overwritten_unasked_and_damage_is_noticed(learned, command, tmp_path):
    events = learned.with_name("events.csv")
    assert "--overwrite" in command("learn", events, "-o", learned)[2]
    assert "something other than" in command("learn", events, "-o", tmp_path, "--overwrite")[2]
    assert (
        "needs at least 5"
        in command("learn", events, "-o", tmp_path / "few.zarr", "--end=1990-06-01", "--min-mainshock=7")[2]
    )
    copy = tmp_path / "copy.zarr"
    table = xr.load_dataset(learned, engine="zarr", consolidated=False)
    table.assign(coefficient=2 * table["coefficient"]).to_zarr(copy, consolidated=False)
    with pytest.raises(ensemble.InputError, match="damaged"):
        read_priors(copy)


def test_the_bundled_priors_rest_on_all_years_and_know_that_deep_sequences_are_weak():
    table = xr.load_dataset(BUNDLED, engine="zarr", consolidated=False)
    assert table.attrs["last_event"].startswith("2019-12-31")
    priors = read_priors(None).priors
    shallow, deep = (productivity(priors, depth, "SZ-GENERIC")[0] for depth in (20.0, 200.0))
    assert shallow > deep + 0.7
    assert shallow > productivity(priors, 20.0, "ANSR-OCEANBD")[0] + 0.3


@pytest.mark.parametrize(("threshold", "store"), [(2.5, BUNDLED_LOCAL), (3.5, BUNDLED_LOCAL), (4.0, BUNDLED)])
def test_a_low_threshold_gets_the_priors_of_local_networks(tmp_path, threshold, store):
    mainshock = pd.DataFrame([{"time": "2030-01-01", "longitude": 13.0, "latitude": 42.0, "depth": 10, "mag": 5.5}])
    default, named = (
        run(tmp_path / name, mainshock, {"min_magnitude": threshold}, {"name": "aftershocks"} | keys, fit={"draws": 10})
        for name, keys in (("default.zarr", {}), ("named.zarr", {"learned": store}))
    )
    xr.testing.assert_equal(default["sequence"], named["sequence"])
    assert default["similar_sequences"].sizes["sequence"] == 30


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The priors that version 0.2.0 bundled, as it wrote them with their last 420 sequences."""
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(RELEASED_PRIORS, folder)
    return folder / "priors.zarr"


def test_priors_with_fields_and_a_history_keep_the_mean_and_variance_of_those_terms(released):
    old, new = xr.load_dataset(released, engine="zarr", consolidated=False), read_priors(released).priors
    slopes, history = old["coefficient"].values[:, 8:].copy(), old["history"].values[-400:].astype(float)
    slopes[[NAMES.index("low_b_value"), NAMES.index("b_value")], [2, 3]] += 1
    variance, value, noise = (old[f"field_{name}"].values for name in ("variance", "value", "noise"))
    fields = np.average(value, axis=0, weights=1 / (noise + variance)) * (variance > 0)
    intercept = old["coefficient"].values[:, 0] + fields + slopes @ history.mean(axis=0)
    covariance = old["covariance"].values + np.diag(variance) + slopes @ np.cov(history.T, bias=True) @ slopes.T
    assert new.coefficients[:, 0] == pytest.approx(intercept, abs=1e-6)
    assert new.covariance == pytest.approx(covariance, abs=1e-6)
    assert (new.coefficients[:, 1:8] == old["coefficient"].values[:, 1:8]).all()
    assert (new.coefficients[:, 8:] == 0).all()
    assert (new.past.estimate == old["estimate"].values).all()
    # Over real mainshocks, learning anew without those terms comes to much the same.
    settings = list(zip(new.past.depth, map(regime_at, new.past.longitude, new.past.latitude), strict=True))
    migrated, relearned = (
        np.mean([productivity(each, depth, regime) for depth, regime in settings], axis=0)
        for each in (new, read_priors(None).priors)
    )
    assert migrated == pytest.approx(relearned, abs=0.1)


def test_such_priors_are_averaged_over_their_own_network_if_they_refine_the_bundled_ones(released):
    old = xr.load_dataset(released, engine="zarr", consolidated=False)
    old["magnitude"][:10], old["field_value"][:10, 0], old["history"][:10] = 4.0, -0.7, 0.0
    assert migrated_priors(old)["coefficient"][0, 0] == pytest.approx(old["coefficient"][0, 0].item() - 0.7)


def test_a_job_names_such_priors_as_the_stores_of_their_version_do(released):
    job = ensemble.load_job({"model": {"name": "aftershocks", "learned": released}})
    assert job.recorded()["model"]["learned"] == "priors.zarr (checksum 3988b63e0512)"
