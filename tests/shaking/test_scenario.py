"""`ensemble.scenario`, the kinds of event, and the default ground and models."""

import math

import numpy as np
import pandas as pd
import pytest

import ensemble
from ensemble import InputError
from ensemble.catalog.tectonics import SLAB, event_kinds, slab_orientation
from ensemble.shaking.equations import PGA, PGV, Scenarios
from ensemble.shaking.ground_motion import DEFAULT_BRANCH, evaluate
from ensemble.shaking.site_conditions import LEARNED
from tests.shaking.made import BOORE, SUBDUCTION, forecast_of, moments, points_at, shaking_of
from tests.shaking.records import SETS, compared, learn_conditions, ratios, read_records

SITES = pd.DataFrame({"lon": [-117.67, -118.24, 23.7], "lat": [35.62, 34.05, 38], "Vs30": [np.nan, 333, np.nan]})
RIDGECREST = dict(magnitude=6.4, longitude=-117.5, latitude=35.7, depth=10)


@pytest.mark.parametrize(
    ("longitude", "latitude", "depth", "kind"),
    [
        pytest.param(135.018, 34.583, 21.9, "crust", id="Kobe 1995"),
        pytest.param(130.754, 32.791, 10, "crust", id="Kumamoto 2016"),
        pytest.param(23.605, 38.119, 10, "crust", id="Athens 1999"),
        pytest.param(142.373, 38.297, 29, "interface", id="Tohoku 2011"),
        pytest.param(-72.898, -36.122, 22.9, "interface", id="Maule 2010"),
        pytest.param(-122.727, 47.149, 51.8, "slab", id="Nisqually 2001"),
        pytest.param(-98.489, 18.55, 48, "slab", id="Puebla 2017"),
        pytest.param(-77.93, 37.94, 6, "stable", id="Mineral 2011"),
    ],
)
def test_famous_earthquakes_have_their_known_kinds(longitude, latitude, depth, kind):
    motion = ensemble.scenario(7, longitude, latitude, depth, measure="pga")
    assert motion.attrs["kind"] == kind
    assert motion["site_probability"].max() > 0.1


def test_aftershocks_at_the_depth_of_puebla_are_in_the_slab_also_where_that_is_flat():
    east, north = np.random.default_rng(1).uniform(-0.5, 0.5, (2, 200))
    assert set(event_kinds(-98.489 + east, 18.55 + north, np.full(200, 48.0))) == {SLAB}


def test_the_slab_dips_as_the_faults_of_tohoku_and_maule_did():
    """Their moment tensors have strikes of 203° and 19°, and dips of 10° and 18°: to the west, and to the east."""
    strike, dip = slab_orientation(np.array([142.373, -72.898]), np.array([38.297, -36.122]))
    assert strike == pytest.approx([23, 19], abs=15)
    assert dip == pytest.approx([-10, 18], abs=10)


def test_a_scenario_is_a_forecast_of_that_earthquake_alone():
    motion = ensemble.scenario(**RIDGECREST, sites=SITES[:2], vs30=500)
    forecast = forecast_of([1] * 4000, **RIDGECREST)
    found = shaking_of(forecast, points_at(SITES["lon"][:2], SITES["lat"][:2], [500, 333]), ground_motion=None)
    assert motion["site_probability"].dims == ("level", "site")
    assert motion["site_probability"].values == pytest.approx(found.probability[0], rel=0.02)


def test_a_sites_own_vs30_wins_and_the_others_get_a_map_or_the_typical_value():
    motion = ensemble.scenario(**RIDGECREST, sites=SITES)
    with np.load(ensemble.bundled.DATA / "vs30/southern-california.npz") as file:
        mapped = file["vs30"][np.abs(file["latitude"] - 35.62).argmin(), np.abs(file["longitude"] + 117.67).argmin()]
    assert motion["site_vs30"].values == pytest.approx([400 * (mapped / 400) ** 0.65, 333, 400], rel=0.07)
    assert motion["site_vs30_source"].values.tolist() == [1, 0, 2]
    assert motion["site"].values.tolist() == ["0", "1", "2"]
    assert motion["level"].values.tolist() == [4.5, 5.5, 6.5]


@pytest.mark.parametrize("period", [PGA, PGV, 0.3, 10.0])
def test_every_kind_has_every_measure_and_it_grows_smoothly_from_m3(period):
    for model in DEFAULT_BRANCH.by_kind:
        mean, _ = evaluate(model, period, Scenarios(np.arange(3, 7.01, 0.1), np.array(60.0), np.array(400.0), 55.0))
        assert -0.02 < np.diff(mean).min() < np.diff(mean).max() < 0.4
        assert mean[20] - mean[0] > 3  # from M 3 to M 5, by a factor of 20 or more


def test_the_defaults_are_the_published_models_where_those_hold():
    crust, interface, slab, _ = DEFAULT_BRANCH.by_kind

    def mean(model, magnitude):
        return evaluate(model, PGA, Scenarios(np.array(magnitude), np.array(80.0), np.array(400.0), 60.0)).mean

    def published(name, magnitude, depth=None):
        return moments(name, "pga", magnitude, 80, 400, depth)[0]

    assert mean(crust, 7.2) == pytest.approx(published(BOORE, 7.2))
    assert mean(crust, 5.2) == pytest.approx(published(BOORE, 5.2) - 0.38)
    assert mean(interface, 6.1) == pytest.approx(published(SUBDUCTION, 6.1))
    assert mean(interface, 4.5) == pytest.approx(published(BOORE, 4.5))
    assert mean(slab, 5.1) == pytest.approx(published(SUBDUCTION, 5.1, 60))
    assert mean(slab, 4.0) == pytest.approx(published(SUBDUCTION, 5, 60) + published(BOORE, 4) - published(BOORE, 5))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"magnitude": math.nan}, "magnitude is nan"),
        ({"latitude": -117.5}, "latitude is -117.5"),
        ({"depth": 10_000}, "depth is 10000"),
        ({"level": 6}, "Did you mean 'levels'"),
        ({"sites": []}, "no sites"),
        ({"sites": SITES[["lon"]]}, "needs one column latitude"),
        ({"sites": SITES.assign(lat=[1, np.nan, 2])}, "row 1: latitude is ''"),
        ({"sites": SITES.iloc[np.zeros(300_000, int)]}, "over 100,000 sites"),
        ({"measure": "pga", "levels": "VI"}, "levels"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        ensemble.scenario(**RIDGECREST | keys)


@pytest.mark.reference
def test_the_default_ground_is_that_of_the_stations(reference):
    records = pd.concat([read_records(reference / "reference", name) for name in SETS])
    assert learn_conditions(records) == pytest.approx(LEARNED, rel=0.02)


@pytest.mark.reference
def test_new_zealands_larger_earthquakes_shook_as_often_as_is_said(reference):
    records = read_records(reference / "reference", "new-zealand")
    found = ratios(compared(records[records["magnitude"] >= 5.75]))
    assert found["observed"].min() > 50
    assert found["ratio"].between(0.8, 1.25).all(), found
