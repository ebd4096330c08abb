"""`ensemble learn`, on catalogs whose sequences were simulated from known priors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ensemble
from ensemble.models.aftershocks.covariates import NAMES
from ensemble.models.aftershocks.stored import BUNDLED, read_priors
from tests.models.aftershocks.twin import CONSTANTS, VALUES, Twin, events_of
from tests.models.aftershocks.world import run

WEST, EAST = -150.0, -120.0
"""Two spots in the Pacific, far from any real sequence."""
TRUTH = {WEST: -1.0, EAST: -2.0}


def catalog(count=40):
    """Mainshocks of M 7, at the two spots in turn."""
    rng, parts = np.random.default_rng(0), []
    for n in range(count):
        longitude = (WEST, EAST)[n % 2]
        values = VALUES._replace(productivity=rng.normal(TRUTH[longitude], 0.1), branching_odds=0.1, mu=1e-4)
        rows = Twin(values, events_of(radius=120.0), CONSTANTS).simulate(0.0, 60.0, rng, missing=True)
        time, x, y, magnitude = np.vstack([[0, 0, 0, 7.0], rows[rows[:, 3] < 7]]).T
        dates = pd.Timestamp("1990-01-01") + pd.to_timedelta(200 * n + time, "D")
        parts.append(
            pd.DataFrame(
                {
                    "time": dates,
                    "longitude": longitude + x / 111.2,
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


def prior_of(path, longitude, learned=None, time="2030-01-01"):
    mainshock = pd.DataFrame([{"time": time, "longitude": longitude, "latitude": 0.0, "depth": 10, "mag": 7.0}])
    model = {"name": "aftershocks", "learned": learned}
    sequence, n = run(path, mainshock, {}, model, fit={"draws": 10})["sequence"], NAMES.index("productivity")
    return sequence["prior_mean"].values[n], np.sqrt(sequence["prior_covariance"].values[n, n])


@pytest.mark.slow
def test_refined_priors_find_each_places_productivity_and_are_narrower_there(learned, tmp_path):
    for longitude, truth in TRUTH.items():
        mean, spread = prior_of(tmp_path / f"{longitude}.zarr", longitude, learned)
        assert mean == pytest.approx(truth, abs=0.2)
        assert spread < 0.85 * prior_of(tmp_path / f"{longitude}-bundled.zarr", longitude)[1]


def test_refined_priors_have_seen_all_that_the_bundled_ones_have(learned):
    assert read_priors(learned).seen_until == read_priors(None).seen_until > np.datetime64("2019-12-31")


def test_a_sequence_never_informs_the_field_of_an_earlier_one(learned, tmp_path):
    west, east = (prior_of(tmp_path / f"{each}.zarr", each, learned, "1989-01-01")[0] for each in TRUTH)
    assert abs(west - east) < 0.4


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


def test_the_bundled_priors_rest_on_all_years_and_know_deep_and_oceanic_sequences_are_weak(tmp_path):
    table = xr.load_dataset(BUNDLED, engine="zarr", consolidated=False)
    assert table.attrs["last_event"].startswith("2019-12-31")

    def productivity(name, longitude, latitude, depth):
        mainshock = pd.DataFrame(
            [{"time": "2030-01-01", "longitude": longitude, "latitude": latitude, "depth": depth, "mag": 7.0}]
        )
        return run(tmp_path / name, mainshock, {}, fit={"draws": 10})["sequence"]["prior_mean"].values[0]

    vanuatu = productivity("shallow", 166.5, -13.0, 20)
    assert vanuatu > productivity("deep", 167.3, -13.0, 200) + 0.7
    assert vanuatu > productivity("transform", -18.0, 0.0, 10) + 0.5
