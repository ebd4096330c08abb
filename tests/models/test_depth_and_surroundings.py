"""etas with depths, and with earthquakes around its region."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble.catalog.surroundings import events_around
from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.inference.estimate import find_mode
from tests import twins, twins_triggered
from tests.models.test_etas import build, times_and_places
from tests.models.test_etas_features import assert_gradient_is_right, own_values
from tests.models.test_simulation import first_generation, simulate
from tests.twins import BOX, TRUTH
from tests.twins_drift import DRIFT

DEEP = twins.SMOOTHED | DRIFT | {"depth_effect": -1.2}
WIDE = (9.0, 13.0, 43.0, 46.5)


def depth_factor(depth):
    return (np.clip(depth, 35, 300) / 35) ** DEEP["depth_effect"]


def with_slab(days, seed):
    """Depths are uniform down to 200 km."""
    events = twins.simulate_etas(
        TRUTH | {"k": 0.04, "mu": 0.3}, days, np.random.default_rng(seed), depth_factor=lambda z: depth_factor(10 * z)
    )
    return twins.observe(replace(events, depth=10 * events.depth), float(days))


def test_the_likelihood_with_depths_is_the_plain_formula():
    observations = with_slab(400, 0)
    model = build(observations, background="uniform", sequences=True, ruptures=True)
    plain = twins_triggered.full_etas_filter(observations, DEEP, depth_factor(observations.events.depth))
    assert times_and_places(model, DEEP) == pytest.approx(plain.log_likelihood, abs=5e-3)
    assert_gradient_is_right(model, own_values(model, DEEP))


def test_the_effect_of_depth_is_recovered():
    found = find_mode(build(with_slab(10_000, 1), background="uniform")).values
    assert found["depth_effect"] == pytest.approx(DEEP["depth_effect"], abs=0.15)
    assert found["k"] == pytest.approx(0.04, rel=0.25)


@pytest.fixture(scope="module")
def crust_and_slab():
    """The west is 5 to 8 km deep, or else at a default depth; the east 180 to 220 km. Last comes an M 6.5 there."""
    rng = np.random.default_rng(0)
    longitude = np.append(rng.normal(np.tile([10.4, 11.6], 150), 0.03), 11.6)
    shallow = np.where(np.arange(301) % 4, rng.uniform(5, 8, 301), 33.0)
    depth = np.where(longitude > 11, np.append(rng.uniform(180, 220, 300), 200), shallow)
    events = twins.catalog_of(np.arange(301.0), longitude, rng.normal(45, 0.03, 301), [3.0] * 300 + [6.5], depth)
    return twins.observe(events, 300.01)


def test_simulated_events_lie_at_the_depth_of_their_origin_and_never_at_a_default_one(crust_and_slab):
    batch = simulate(build(crust_and_slab), DEEP | {"mu": 1.0, "uniform_share": 0.0, "rho": 2.0}, 5.0, 1000)
    in_the_east = np.abs(batch.longitude - 11.6) < 0.2
    # The uniform part of the background puts a few shallow events there, and those have eight times the aftershocks.
    for origin, share in ((BACKGROUND, 0.97), (DIRECT, 0.97), (LATER, 0.9)):
        assert np.mean(batch.depth[in_the_east & (batch.origin == origin)] > 100) > share
    # Each later generation takes one more step from there.
    in_the_west = batch.depth[(np.abs(batch.longitude - 10.4) < 0.2) & (batch.origin == BACKGROUND)]
    assert np.quantile(in_the_west, 0.97) < 15
    assert batch.depth.min() >= crust_and_slab.events.depth.min()


def test_deep_simulated_events_have_fewer_aftershocks(crust_and_slab):
    model, values = build(crust_and_slab), DEEP | {"mu": 1e-9, "alpha": 0.5, "k": 0.01, "rho": 2.0}

    def later_per_direct(effect):
        batch = simulate(model, values | {"depth_effect": effect}, 5.0, 400_000)
        batch = batch.where(batch.longitude > 11)
        return (batch.origin == LATER).sum() / (batch.origin == DIRECT).sum()

    assert later_per_direct(-1.2) / later_per_direct(0.0) == pytest.approx(depth_factor(200), rel=0.25)


def test_default_depths_alone_are_as_good_as_none(crust_and_slab):
    events = replace(crust_and_slab.events, depth=np.resize([10.0, 33.0, 35.0], 301))
    model = build(replace(crust_and_slab, events=events))
    assert "depth_effect" not in [each.name for each in model.parameters]
    assert simulate(model, DEEP, 1.0, 10).depth is None


def surrounded(events, end):
    observations = twins.observe(events, end)
    return replace(observations, surroundings=events_around(events, observations, None))


def test_events_outside_trigger_as_the_plain_formula_says():
    events = twins.simulate_etas(TRUTH | {"mu": 0.4}, 400, np.random.default_rng(2), box=WIDE, shocks=[6.8] * 4)
    observations, everything = surrounded(events, 400.0), twins.observe(events, 400.0, box=WIDE)
    longitude, latitude = np.clip(events.longitude, *BOX[:2]), np.clip(events.latitude, *BOX[2:])
    distance = np.sqrt(twins.chord2(events.longitude, events.latitude, longitude, latitude))
    reach = distance < np.maximum(15, 2 * 10 ** (0.59 * events.magnitude - 2.44))
    assert (reach & (distance > 15)).any()
    assert not reach.all()
    rows = [
        (time, x, y, TRUTH["k"] * np.exp(TRUTH["alpha"] * excess), twins.width2(excess, TRUTH), 0, np.inf)
        for time, x, y, excess in np.array([events.time, events.longitude, events.latitude, everything.excess]).T[reach]
    ]
    (rate, expected), (background, waits) = twins_triggered.etas_terms(observations, TRUTH, rows)
    plain = np.log(rate + background).sum() - expected.sum() - waits.sum()
    assert times_and_places(build(observations, background="uniform"), TRUTH) == pytest.approx(plain, abs=5e-3)


def test_a_large_event_outside_and_its_cascade_reach_the_region_as_if_that_were_wider():
    events = twins.catalog_of([1.0, 9.9], [11.0, 9.9], 45.0, [3.0, 7.0])
    values, observations = TRUTH | {"mu": 1e-9, "k": 0.025, "rho": 1.5, "d": 10.0}, surrounded(events, 10.0)
    model = build(observations, background="uniform")
    batch = simulate(model, values, 10.0, 10_000)
    assert observations.region.contains(batch.longitude, batch.latitude).all()
    wide = simulate(build(twins.observe(events, 10.0, box=WIDE), background="uniform"), values, 10.0, 10_000, seed=1)
    wide = wide.where(observations.region.contains(wide.longitude, wide.latitude))
    assert wide.sizes.mean() > 2
    assert batch.sizes.mean() == pytest.approx(wide.sizes.mean(), rel=0.05)
    direct = batch.where(batch.origin == DIRECT).sizes
    mapped = first_generation(model, values, 10.0, observations.region.grid(0.1)).sum()
    assert direct.mean() == pytest.approx(mapped, abs=3.5 * stats.sem(direct) + 0.01 * mapped)


def test_by_default_a_large_event_next_door_raises_the_forecast_also_from_the_store(tmp_path):
    inside = twins.simulate_etas(TRUTH, 1000, np.random.default_rng(5))
    columns = zip((inside.time, inside.longitude, inside.latitude, inside.magnitude), (999.9, 9.95, 45, 7), strict=True)
    catalog = {"time_unit": "days", "region": list(BOX), "end": 1000, "gaps": []}
    forecast = {"horizons": ["1d"], "catalogs": 500}
    job = {"catalog": catalog, "fit": {"method": "mle"}, "forecast": forecast}
    calm, raised = (
        ensemble.run(job, tmp_path / f"{n}.zarr", catalog=events, workers=1)
        for n, events in enumerate((inside, twins.catalog_of(*(np.append(*each) for each in columns))))
    )
    assert raised["forecast"]["expected_count"][0, 0] > 5 * calm["forecast"]["expected_count"][0, 0]
    again = ensemble.open(raised.path).forecast(**forecast, workers=1)
    assert np.array_equal(again["forecast"]["count"], raised["forecast"]["count"])
