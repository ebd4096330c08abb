"""`reasenberg-jones` against the USGS's own output, and against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ensemble
from ensemble.bundled import DATA
from ensemble.job.resolve import resolve
from ensemble.models.aftershocks.regimes import regime_at
from tests.exports.usgs_specification import assert_follows_the_specification
from tests.models.aftershocks.world import NEPAL, NEPAL_ZONE, asia, run, world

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


WORLD = 4.6, 0.5, 0.25, 1


@pytest.mark.parametrize(
    ("longitude", "latitude", "regime", "completeness"),
    [
        pytest.param(84.73, 28.23, "ANSR-DEEPCON", WORLD, id="Nepal 2015"),
        pytest.param(-116.44, 34.2, "CAL-SCSN", (3, 1, 4.5, 0.75), id="Landers 1992"),
        pytest.param(-117.6, 35.77, "CAL-HYDROTHERMAL", (3, 1, 4.5, 0.75), id="Ridgecrest 2019"),
        pytest.param(-122.31, 38.22, "CAL-NCSS", (3, 1, 4.5, 0.75), id="Napa 2014"),
        pytest.param(-124.69, 40.65, "CAL-MENDOCINO", (3, 1, 4.5, 0.75), id="Ferndale 2010"),
        pytest.param(-155.0, 19.32, "ANSR-HOTSPOT", (3, 1, 4.5, 0.75), id="Kilauea 2018"),
        pytest.param(-77.93, 37.94, "SCR-GENERIC", (3.5, 0.5, 0.25, 1), id="Mineral 2011"),
        pytest.param(178.65, 51.15, "SZ-GENERIC", (3.5, 1, 4.5, 0.75), id="Rat Islands 2003"),
    ],
)
def test_the_defaults_are_the_usgss_for_the_place(longitude, latitude, regime, completeness):
    events = {"time": ["2019-01-01", "2019-01-02"], "longitude": longitude, "latitude": latitude, "mag": [6.5, 2.9]}
    resolved = resolve(ensemble.load_job({"model": {"name": "reasenberg-jones"}}), pd.DataFrame(events))
    assert resolved.job.model.regime == regime == regime_at(longitude % 360, latitude)
    assert resolved.job.model.build(resolved.observations, {}).completeness == completeness


def test_outside_california_the_worlds_large_earthquakes_have_the_regime_of_the_usgss_map():
    runs = pd.read_csv(DATA / "usgs-tectonic-regimes.csv.xz")
    codes, names = pd.factorize(runs["regime"])
    starts = (7201 * runs["row"] + runs["first_column"]).to_numpy()
    grid = np.repeat(codes.astype(np.int8), np.diff(starts, append=3601 * 7201)).reshape(3601, 7201)
    events = world().take(world().magnitude >= 7)
    places = [*zip(events.longitude.tolist(), events.latitude.tolist(), strict=True), (-180, 90), (179.999, -90)]
    for longitude, latitude in places:
        if not (-126 < longitude < -114 and 32 < latitude < 43):
            node = grid[int(20 * (latitude + 90) + 0.5), int(20 * (longitude + 180) + 0.5)]
            assert regime_at(longitude, latitude) == names[node]
