"""`reasenberg-jones` against the USGS's own output, and against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ensemble
from ensemble.models.aftershocks.regimes import REGIMES
from tests.exports.usgs_specification import assert_follows_the_specification
from tests.models.aftershocks.world import NEPAL, NEPAL_ZONE, asia, run

MODEL = {"name": "reasenberg-jones", "regime": "ANSR-DEEPCON", "zone": NEPAL_ZONE}


@pytest.fixture(scope="module")
def nepal(tmp_path_factory):
    forecast = {"catalogs": 40_000, "keep_catalogs": 2000, "horizons": ["1d", "7d", "365d"]}
    # The catalogs then use each draw once.
    return run(tmp_path_factory.mktemp("nepal") / "s.zarr", asia(), NEPAL, MODEL, forecast=forecast, fit={"draws": 400})


def test_nepal_after_three_days_is_the_usgss_own_result(nepal):
    a = nepal.summary()["parameters"]["a"]
    assert nepal["sequence"]["counted_events"].item() == 28
    assert (a["mean"], a["sd"]) == pytest.approx((-2.330, 0.0811), abs=5e-4)


def test_counts_are_a_mixture_of_poisson_distributions_also_below_the_threshold(nepal):
    a, weights, forecast = nepal["sequence"]["a"].values, nepal["sequence"]["a_probability"].values, nepal["forecast"]
    for horizon, days in zip(forecast["horizon"].values, forecast["horizon_days"].values, strict=True):
        integral = ((3 + days + 0.018) ** 0.02 - (3 + 0.018) ** 0.02) / 0.02
        for magnitude in (3, 4, 5, 6, 7):
            counts = np.sort(forecast["count"].sel(horizon=horizon, magnitude=magnitude).values)
            at = np.unique(counts[::400])
            exact = stats.poisson.cdf(at[:, None], 10 ** (a + 7.8 - magnitude) * integral) @ weights
            assert np.searchsorted(counts, at, side="right") / len(counts) == pytest.approx(exact, abs=0.015)
        larger = forecast["larger_probability"].sel(horizon=horizon).item()
        assert larger == pytest.approx(1 - np.exp(-(10**a) * integral) @ weights, abs=3.5 * np.sqrt(larger / 40_000))


def test_events_are_uniform_in_the_zone(nepal):
    inner = nepal.chance(4.6, near=NEPAL_ZONE["center"], radius=NEPAL_ZONE["radius_km"] / 2)
    assert inner.expected_count == pytest.approx(nepal.chance(4.6).expected_count / 4, rel=0.03)


def test_before_three_hours_the_prior_stands(tmp_path):
    early = run(tmp_path / "s.zarr", asia(), NEPAL | {"end": "2015-04-25T09:00Z"}, MODEL).summary()["parameters"]["a"]
    spread = np.sqrt(0.49**2 + 250**2 / 10**7.8)
    prior = stats.truncnorm((-4.505 + 2.13) / spread, (-0.495 + 2.13) / spread, -2.13, spread)
    assert (early["mean"], early["sd"]) == pytest.approx((prior.mean(), prior.std()), abs=0.003)


def test_its_usgs_json_has_the_parameters_that_the_event_page_shows(nepal, tmp_path):
    document = json.loads(nepal.export("usgs-json", tmp_path / "f.json").read_text())
    assert_follows_the_specification(document)
    expected = {"b": 1, "magMain": 7.8, "p": 0.98, "c": 0.018, "Mcat": 4.6, "F": 0.5, "G": 0.25, "H": 1}
    assert document["model"]["parameters"].items() >= (expected | {"regionRadius": 145.2112}).items()


def test_an_unknown_regime_lists_the_known_ones():
    with pytest.raises(ensemble.InputError, match=r"unknown regime 'SZ'.*SZ-GENERIC"):
        ensemble.load_job({"model": MODEL | {"regime": "SZ"}})


@pytest.mark.reference
def test_the_regimes_are_the_usgss(reference):
    table = pd.read_csv(reference / "reference/usgs-generic-rj.csv", index_col="regime")
    assert {name: {key: getattr(each, key) for key in table} for name, each in REGIMES.items()} == table.to_dict(
        "index"
    )
