from dataclasses import replace

import numpy as np
import pytest

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference.density import Density
from ensemble.inference.estimate import find_mode
from ensemble.inference.priors import LogNormal
from ensemble.job.resolve import resolve
from ensemble.kernels.boundary import region_shares
from ensemble.models.background import SmoothedBackground
from ensemble.models.etas import EtasOptions
from ensemble.models.triggered.groups import background_group
from ensemble.stages.likelihood_fitter import maximum_likelihood
from tests import twins
from tests.twins import BOX, SMOOTHED, TRUTH

PLAIN = {"sequences": False, "ruptures": False, "incompleteness": False, "location_error": 0.1}
BY_K = {"k": LogNormal(median=0.02, sigma=1)}


def build(observations, priors=BY_K, **options):
    return EtasOptions(name="etas", max_magnitude=7, **PLAIN | options).build(observations, priors)


def times_and_places(model, values):
    return model.log_likelihood(values)[0] - model.gutenberg_richter.log_likelihood(values["b_value"])[0]


@pytest.fixture(scope="module")
def observations():
    return twins.observe(twins.simulate_etas(TRUTH, 1000, np.random.default_rng(1)), 1000.0, start=200.0)


@pytest.mark.parametrize("change", [{}, {"p": 1.0}, {"p": 0.8, "rho": 2.0}, {"tau": np.inf}])
def test_the_likelihood_is_the_plain_formula(observations, change):
    values = TRUTH | change
    model = build(observations, background="uniform", taper=np.isfinite(values["tau"]).item()).subsampled(TRUTH)
    plain = twins.etas_log_likelihood(observations, values, 1 / twins.box_area(*BOX))
    assert times_and_places(model, values) == pytest.approx(plain, abs=2e-3)


def test_simultaneous_events_do_not_trigger_each_other():
    observations = twins.observe(twins.catalog_of([1, 1, 1 + 1e-5], 11, 45, [5, 4, 3]), 2.0)
    probability = background_group(build(observations, background="uniform"), [TRUTH])["probability"]
    assert probability[:2].values.tolist() == [1, 1]
    assert probability[2] < 1e-4


def test_the_dateline_is_an_ordinary_meridian(observations):
    events = observations.events
    moved = twins.catalog_of(events.time, events.longitude + 169, events.latitude, events.magnitude)
    across = build(twins.observe(moved, 1000.0, 200.0, (179, -179, 44, 45.5)))
    assert across.log_likelihood(SMOOTHED)[0] == pytest.approx(
        build(observations).log_likelihood(SMOOTHED)[0], abs=1e-6
    )


def test_the_branching_ratio_is_the_mean_number_of_direct_aftershocks(observations):
    ratio = build(observations).derive(TRUTH)["branching_ratio"]
    assert twins.productivity(ratio, TRUTH) == pytest.approx(TRUTH["k"], rel=1e-6)
    assert build(observations, {}).derive(TRUTH | {"branching_ratio": ratio})["k"] == pytest.approx(TRUTH["k"])


def test_the_magnitudes_likelihood_is_the_binned_truncated_law(observations):
    _, probability = twins.magnitude_law(1.2)
    bins = np.rint(observations.excess[observations.first_target :] * 10).astype(int)
    magnitudes = build(observations).gutenberg_richter
    assert magnitudes.log_likelihood(1.2)[0] == pytest.approx(np.log(probability[bins] / 0.1).sum())
    assert magnitudes.share_above(4.25, 1.2) == pytest.approx(probability[13:].sum())


def test_the_background_is_a_density_that_leaves_out_the_period_of_each_target(observations):
    maps = build(observations).adapted(SMOOTHED).background
    grid = observations.region.grid(0.005)
    lon, lat = (each.ravel() for each in np.meshgrid(grid.centres["longitude"], grid.centres["latitude"]))
    everywhere = twins.catalog_of(-1.0, lon, lat)
    assert maps.at(SMOOTHED, everywhere) @ grid.areas.ravel() == pytest.approx(1, abs=1e-3)
    smoothed = maps.maps[0]
    events = observations.events.take(slice(observations.first_target, None))
    is_last = observations.days(events.time) >= 2 / 3 * observations.duration
    earlier = SmoothedBackground.of(replace(observations, events=events.take(~is_last)), observations.region)
    held_out = earlier.weighted(smoothed.weight[~is_last]).at(events.take(is_last))
    assert smoothed.at_targets[is_last] == pytest.approx(held_out, rel=1e-9)
    assert smoothed.at(observations.events)[observations.first_target :] == pytest.approx(smoothed.at_targets)


@pytest.fixture(scope="module")
def socal():
    job = load_job(ROOT / "jobs/socal.toml", {f"model.{key}": value for key, value in PLAIN.items()})
    return find_mode(job.model.build(resolve(job).observations, {}))


@pytest.mark.parametrize("priors", [BY_K, {}])
def test_gradients_agree_with_finite_differences(socal, priors):
    values = socal.values | socal.density.model.derive(socal.values)
    density = Density(
        EtasOptions(name="etas", **PLAIN).build(socal.density.model.observations, priors).subsampled(values)
    )
    position = density.position(values) + 0.05
    steps = 1e-5 * np.eye(len(position))
    differences = [(density(position + step)[1] - density(position - step)[1]) / 2e-5 for step in steps]
    assert density(position).gradient == pytest.approx(differences, rel=1e-4, abs=2e-3)


def test_the_fast_likelihood_is_within_0_05_of_the_double_sum_across_the_posterior(socal):
    density, model = socal.density, socal.density.model
    observations, rng = model.observations, np.random.default_rng(2)
    for _ in range(2):
        direction = rng.normal(size=len(density.free))
        edge = 5.0 * direction / np.linalg.norm(direction)  # 99.5% of the posterior lies closer to the mode
        values = density.values(socal.mode.point.position + socal.mode.scale() @ edge)
        values |= model.derive(values)
        shares = region_shares(twins.width2(observations.excess, values), values["rho"], model.history.quadrature).share
        uniform = values["uniform_share"]
        background = (1 - uniform) * model.background.maps[0].at_targets + uniform / observations.region.area
        plain = twins.etas_log_likelihood(observations, values, background, shares)
        assert times_and_places(model, values) == pytest.approx(plain, abs=0.05)


def test_maximum_likelihood_finds_the_truth_within_its_errors():
    catalog = twins.simulate_etas(TRUTH, 15_000, np.random.default_rng(3))
    mode = find_mode(build(twins.observe(catalog, 15_000.0), {}, background="uniform"))
    mle = maximum_likelihood(mode.density.model, mode.values)
    scores = np.array([(mle[name] - value) / mle[f"{name}_standard_error"] for name, value in TRUTH.items()])
    assert np.abs(scores).max() < 3.3
    assert 0.15 < np.mean(scores**2) < 3
    assert mle["aic"] == pytest.approx(2 * 9 - 2 * float(mle["log_likelihood"]))


def test_a_smoothed_background_takes_no_aftershocks_from_a_catalog_whose_background_is_uniform():
    """A map that leaves out only the event itself has peaks at its relatives, and so raises mu."""
    observations = twins.observe(twins.simulate_etas(twins.TRUTH | {"mu": 0.5}, 4000, np.random.default_rng(3)), 4000.0)
    smoothed, uniform = (find_mode(build(observations, background=each)).values for each in ("smoothed", "uniform"))
    assert smoothed["mu"] == pytest.approx(uniform["mu"], rel=0.01)
    assert smoothed["uniform_share"] > 0.8
