"""marked takes its ruptures from the same module as etas, in its own flat coordinates."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble.core.batch import DIRECT, LATER
from tests import twins, twins_triggered
from tests.models.test_etas import times_and_places
from tests.models.test_etas_features import assert_gradient_is_right
from tests.models.test_simulation import first_generation, simulate
from tests.studies import study_marked
from tests.studies.study_marked import SQUARE, TRUTH

SHOCK = 900.0
NORTH = 60.0  # where a degree of longitude is half as long


@pytest.fixture(scope="module")
def observations():
    """An M 6.8 at the western end of its aftershocks, and other events all over the square."""
    rng = np.random.default_rng(0)
    aftershocks = SHOCK + np.geomspace(0.01, 25, 70), rng.uniform(0.05, 0.6, 70), rng.normal(1.0, 0.02, 70), 3.3
    others = rng.uniform(0, 1000, 120), *rng.uniform(0, 2, (2, 120)), 3.1
    columns = [np.broadcast_arrays(*part) for part in (([SHOCK], 0.05, 1.0, 6.8), aftershocks, others)]
    catalog = twins.catalog_of(*np.hstack(columns))
    return twins.observe(replace(catalog, depth=rng.uniform(0, 15, len(catalog))), 1000.0, box=SQUARE)


@pytest.fixture
def trace(tmp_path):
    """It starts outside the region."""
    line = {"type": "LineString", "coordinates": [[-0.1, 1.0], [0.7, 1.0]]}
    (tmp_path / "r.json").write_text(json.dumps({"type": "Feature", "geometry": line, "properties": {"time": SHOCK}}))
    return tmp_path / "r.json"


def build(observations, **options):
    return study_marked.build(observations, **{"strain": "none", "ruptures": True} | options)


@pytest.mark.parametrize("memory_years", [10, 0.002])
@pytest.mark.parametrize("traced", [False, True])
def test_the_likelihood_is_the_plain_formula(observations, trace, traced, memory_years):
    model = build(observations, ruptures=trace if traced else True, memory_years=memory_years)
    along = [(-0.1 + 0.8 * (n + 0.5) / 32, 1.0) for n in range(32)] if traced else None
    plain = twins_triggered.marked_ruptures_log_likelihood(observations, TRUTH, 365.25 * memory_years, along)
    assert times_and_places(model, TRUTH) == pytest.approx(plain, abs=0.02)
    assert times_and_places(build(observations, ruptures=False, memory_years=memory_years), TRUTH) < plain - 10
    rates = model.at(TRUTH).rates(since=0.0)
    assert np.log(rates.local).sum() - rates.integral[-1] == pytest.approx(plain, abs=0.02)


@pytest.mark.parametrize("options", [{"strain": "gaussian"}, {"depth": True, "only_smaller": True}])
def test_gradients_agree_with_finite_differences(observations, options):
    assert_gradient_is_right(build(observations, priors={}, **options), TRUTH | {"beta1": 0.02})


def test_the_aftershock_radius_is_in_km():
    def sources(east, north):
        """After an M 6, whose radius is 25 km."""
        catalog = twins.catalog_of(range(1, 6), [1, *[1 + east] * 4], [NORTH, *[NORTH + north] * 4], [6, 3, 3, 3, 3])
        return build(twins.observe(catalog, 10.0, box=(0, 2, 59, 61)), rate_map=None).history.sources.size

    assert sources(0.4, 0) == 5 + 1 + 4  # 22 km away
    assert sources(0, 0.4) == 5  # 44 km away


@pytest.mark.parametrize("depth", [False, True])
def test_simulated_aftershocks_follow_a_given_rupture(observations, trace, depth):
    just_after = observations.until(SHOCK + 0.001)
    values = TRUTH | {"beta1": 3.0 if depth else 0.1}
    batch = simulate(build(just_after, ruptures=trace, depth=depth), values, 1.0, 2000)
    direct = batch.origin == DIRECT
    # A tenth lies at the epicentre, at 0.05. The rest is uniform on [-0.1, 0.7], and is seen east of 0.
    beyond = 0.9 * 0.4 / 0.8 / (0.9 * 0.7 / 0.8 + 0.1 * stats.norm.cdf(0.05 * np.sqrt(2 * TRUTH["beta5"])))
    assert (batch.longitude[direct] > 0.3).mean() == pytest.approx(beyond, abs=0.02)
    if depth:
        assert np.median(batch.depth[direct]) == pytest.approx(just_after.events.depth[-1], abs=2.0)


def test_the_first_generation_of_a_learned_rupture_falls_where_its_integral_says(observations):
    model, grid = build(observations.until(SHOCK + 2)), observations.region.grid(0.2)
    batch = simulate(model, TRUTH, 30.0, 10_000)
    first = batch.origin != LATER
    counted = np.bincount(grid.locate(batch.longitude[first], batch.latitude[first]), minlength=100)
    expected = 10_000 * first_generation(model, TRUTH, 30.0, grid)
    assert stats.chi2.sf(((counted - expected) ** 2 / expected).sum(), 100) > 0.001
    assert np.median(batch.longitude[batch.origin == DIRECT]) > 0.2


@pytest.mark.parametrize(("keys", "dumped"), [({}, False), ({"ruptures": False}, False), ({"ruptures": True}, True)])
def test_a_job_records_the_key_which_is_off_by_default(keys, dumped):
    job = ensemble.load_job({"model": {"name": "marked"} | keys})
    assert job.model_dump(mode="json")["model"].get("ruptures") is dumped
    assert ensemble.load_job(job).model.ruptures is bool(dumped)
