"""Backtests of sequences, and the scores of whole count distributions."""

import json

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble.catalog.mainshocks import isolated_mainshocks
from ensemble.catalog.region import distances
from ensemble.scoring.count_scores import count_scores, coverage
from tests.models.aftershocks.world import NEPAL, asia, run, world

AFTER = {"min_magnitude": 6.6, "max_depth": 70, "lags": ["1h", "1d"], "horizons": ["1d", "30d"]}
TABLES = {
    "fit": {"draws": 200},
    "backtest": {"end": "2015-06-20", "magnitudes": [5, 6], "catalogs": 500, "mainshocks": AFTER},
}


def test_scores_of_counts_are_those_of_their_definitions():
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, 1500)
    scaled, scores = np.log1p(counts), count_scores(counts, 10)
    assert scores.log_score == pytest.approx(np.log(0.999 * np.mean((counts >= 8) & (counts < 13)) + 0.001 / 16))
    assert scores.crps == pytest.approx(
        np.abs(scaled - np.log(11)).mean() - np.abs(scaled - scaled[:, None]).mean() / 2
    )
    assert scores[2:] == (np.mean(counts < 10), np.mean(counts <= 10))
    assert count_scores(counts, 5000).log_score == pytest.approx(np.log(0.001 / 16))


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_a_right_forecast_of_small_counts_has_the_stated_coverage(level):
    count, truth = np.arange(30), stats.poisson(0.4)
    assert coverage(truth.cdf(count - 1), truth.cdf(count), level) @ truth.pmf(count) == pytest.approx(level)


def test_the_world_has_280_isolated_mainshocks_and_1113_issues_in_the_2010s():
    events = world()
    last = events.time[-1] - np.timedelta64(37, "D")
    alone = [
        days
        for row, days in isolated_mainshocks(events, 6.45)
        if np.datetime64("2010") <= events.time[row] <= last
        and events.depth[row] <= 70
        and events.magnitude[row] >= 6.5
    ]
    issues = np.array(alone)[:, None] > [1 / 24, 0.25, 1, 7]
    assert (issues.any(axis=1).sum(), issues.sum()) == (280, 1113)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtests")
    return [
        run(folder / f"{name}.zarr", asia(), {"end": "2013-01-01"}, name, **TABLES)
        for name in ("aftershocks", "reasenberg-jones")
    ]


def test_each_issue_is_set_beside_the_events_in_its_own_zone(stores):
    backtest, events = stores[0]["backtest"], asia().to_dataframe()
    assert backtest["mainshock_magnitude"].values[-2:].tolist() == [7.8, 7.8]
    assert backtest["lag"].values[-2:].tolist() == [1 / 24, 1]
    issued = backtest["mainshock_time"].values[-1] + np.timedelta64(1, "D")
    before = events[(events["time"] > backtest["mainshock_time"].values[-1]) & (events["time"] < issued)]
    before = before[distances(before["longitude"], before["latitude"], 84.731, 28.231) < 145.2]
    after = events[(events["time"] >= issued) & (events["time"] < issued + np.timedelta64(30, "D"))]
    after = after[
        distances(after["longitude"], after["latitude"], before["longitude"].mean(), before["latitude"].mean()) < 145.2
    ]
    assert backtest["observed"].values[-1, -1].tolist() == [(after["magnitude"] >= level).sum() for level in (5, 6)]
    assert "not wholly out of sample" in " ".join(stores[0].summary()["warnings"])


def test_a_uniform_zone_gains_nothing_and_the_learned_maps_do(stores):
    ours, uniform = (each.summary()["mainshock_backtest"]["spatial_gain"]["mean"] for each in stores)
    assert abs(uniform) < 0.25
    assert ours > 0.5


def test_two_such_backtests_are_compared_and_reported(stores, command):
    code, out, _ = command("compare", "--backtests", "--json", *(each.path for each in stores))
    scores = [each["backtest"]["log_score"].values[..., 0].mean() for each in stores]
    assert code == 0
    assert json.loads(out)["rows"][0]["mean"] == pytest.approx(scores[0] - scores[1])
    assert "Backtest after mainshocks" in stores[1].report().read_text()


def test_a_regional_model_can_be_issued_after_mainshocks_too(stores, tmp_path):
    limits = {"end": "2013-01-01", "min_magnitude": 5, "region": [70, 110, 20, 40]}
    tables = {"fit": {"method": "mle"}, "backtest": TABLES["backtest"] | {"cell": 1}}
    backtest = run(tmp_path / "s.zarr", asia(), limits, "poisson", **tables)["backtest"]
    assert backtest["observed"].values[-1].tolist() == stores[0]["backtest"]["observed"].values[-1].tolist()
    assert backtest["log_score"].mean() < stores[0]["backtest"]["log_score"].mean() - 2


def test_a_daily_backtest_of_one_sequence_fits_each_day_anew(tmp_path):
    tables = {"fit": {"draws": 200}, "backtest": {"end": "2015-05-02T06:11:26Z", "catalogs": 10_000, "cell": 1}}
    backtest = run(tmp_path / "s.zarr", asia(), NEPAL, **tables)["backtest"].isel(magnitude=0)
    last = run(
        tmp_path / "last.zarr",
        asia(),
        NEPAL | {"end": "2015-05-01T06:11:26Z"},
        forecast={"catalogs": 10_000, "horizons": "1d", "cell": 1},
    )
    assert backtest["expected_count"][-1] == pytest.approx(last.chance(4.5).expected_count, rel=0.2)


def test_only_what_the_catalog_recorded_is_scored(tmp_path):
    backtest = {"end": "2030-01-01", "catalogs": 100, "mainshocks": AFTER | {"min_magnitude": 7.5, "lags": "1h"}}
    events = asia().take(asia().time < np.datetime64("2015-05-10"))
    limits = {"end": "2008-01-01", "gaps": [{"start": "2008-05-20", "end": "2008-05-21"}]}
    found = run(tmp_path / "s.zarr", events, limits, "reasenberg-jones", backtest=backtest)["backtest"]
    years = found["mainshock_time"].dt.year.values.tolist()
    assert years
    assert not {2008, 2015} & set(years)
    assert found["magnitude"][0] >= 4.5
    with pytest.raises(ensemble.InputError, match="below the catalog's 4"):
        run(tmp_path / "t.zarr", events, limits, "reasenberg-jones", backtest=backtest | {"magnitudes": [3]})


def test_a_test_without_mainshocks_says_so(tmp_path):
    tables = {"backtest": TABLES["backtest"] | {"mainshocks": {"min_magnitude": 9}}}
    with pytest.raises(ensemble.InputError, match="no mainshock of M 9"):
        run(tmp_path / "s.zarr", asia(), {"end": "2013-01-01"}, "reasenberg-jones", **tables)
