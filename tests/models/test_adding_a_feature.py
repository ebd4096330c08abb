"""The code of docs/adding-a-feature.md, as a module that workers import."""

import importlib
import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble.core.batch import DIRECT
from ensemble.inference.estimate import find_mode
from ensemble.models import sampled_sources
from ensemble.models.etas.posterior import log_posterior
from tests import twins, twins_triggered
from tests.models import test_etas, test_etas_features
from tests.models.test_etas import BY_K, PLAIN, times_and_places
from tests.models.test_etas_features import assert_gradient_is_right, with_offset
from tests.models.test_simulation import simulate
from tests.test_docs import ROOT, blocks

ETA = 1.2
TRUTH = test_etas_features.TRUTH | {"eta": ETA}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feature")
    (folder / "depth_etas.py").write_text("\n\n".join(blocks(ROOT / "docs/adding-a-feature.md", "python")))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield folder
    sys.modules.pop("depth_etas", None)


@pytest.fixture(scope="module")
def build(folder):
    table = importlib.import_module("depth_etas").DepthEtas

    def build(observations, **options):
        keys = {"name": "depth_etas:DepthEtas", "depth_scale": 10, "max_magnitude": 7, "background": "uniform"}
        return table(**keys | PLAIN | options).build(observations, BY_K)

    return build


def plain_factor(depth, fitted_depth):
    return np.exp(-ETA * (depth - fitted_depth.mean()) / 10)


def catalog_with_depths(values, days, seed, shocks=()):
    def factor(depth):
        return plain_factor(depth, np.linspace(0, 20, 10_001))

    return twins.simulate_etas(values, days, np.random.default_rng(seed), shocks=shocks, depth_factor=factor)


@pytest.fixture(scope="module")
def observations():
    return twins.observe(catalog_with_depths(TRUTH | {"mu": 0.25}, 1200, 3, [6.8, 6.0, 5.6]), 1200.0, start=100.0)


def test_the_likelihood_is_the_plain_formula(build, observations):
    depth, model = observations.events.depth, build(observations, sequences=True, ruptures=True)
    assert model.history.sources.size > len(depth) + 20
    plain = twins_triggered.full_etas_filter(observations, TRUTH, plain_factor(depth, depth)).log_likelihood
    assert times_and_places(model, TRUTH) == pytest.approx(plain, abs=5e-3)
    assert abs(times_and_places(model, TRUTH | {"eta": 0.0}) - plain) > 5
    rates = model.at(TRUTH).rates(since=0.0)
    assert np.log(rates.local).sum() - rates.integral[-1] == pytest.approx(plain, abs=0.02)


def test_without_its_key_the_model_is_etas(build, observations):
    model, etas = build(observations, depth_scale=None), test_etas.build(observations, background="uniform")
    assert model.log_likelihood(TRUTH) == etas.log_likelihood(TRUTH)


def test_the_gradient_agrees_with_finite_differences(build, observations):
    model = with_offset(build(observations, **test_etas_features.ALL), 3.2)
    assert not model.pair_sum.keeps_everything
    assert_gradient_is_right(model, TRUTH)


def test_chains_stay_compiled(build, observations):
    density, mode = find_mode(build(observations, sequences=True))
    position, gradient = mode.point.position + 0.05, np.zeros(len(density.free))
    assert log_posterior(density.target().data, position, gradient) == pytest.approx(density(position)[1], abs=2e-3)
    assert gradient == pytest.approx(density(position).gradient, rel=1e-3, abs=2e-3)


@pytest.mark.parametrize("large", [sampled_sources.LARGE, 100])
def test_the_fast_likelihood_follows_the_full_one_in_the_new_parameter(build, observations, large, monkeypatch):
    monkeypatch.setattr(sampled_sources, "LARGE", large)
    full = with_offset(build(observations, **test_etas_features.ALL), 3.2)
    fast = full.subsampled(TRUTH)
    assert fast.log_likelihood(TRUTH)[1]["eta"] == pytest.approx(full.log_likelihood(TRUTH)[1]["eta"], abs=1e-6)
    moved = TRUTH | {"eta": ETA + 0.3}
    assert fast.log_likelihood_value(moved) == pytest.approx(full.log_likelihood_value(moved), abs=0.05)


def test_simulations_and_maps_have_the_expected_direct_aftershocks(build):
    depth = np.array([2.0, 18.0])
    two_shocks = replace(twins.catalog_of([9.5, 9.5], [10.5, 11.5], 44.75, 6.0), depth=depth)
    model, values = build(twins.observe(two_shocks, 10.0)), TRUTH | {"gamma": 0.0, "rho": 3.0}
    usual = values["k"] * np.exp(3 * values["alpha"]) * twins.decay_integral(0.5, 7.5, values)
    expected = usual * plain_factor(depth, depth)

    batch = simulate(model, values, 7.0, 5000)
    counted = np.bincount(batch.longitude[batch.origin == DIRECT] > 11)
    assert stats.chi2.sf(((counted - 5000 * expected) ** 2 / (5000 * expected)).sum(), 2) > 0.001
    mapped = model.first_generation(DIRECT, [values], np.array([7.0]), model.observations.region.grid(1.0))
    assert mapped.sum(axis=(0, 1)) == pytest.approx(expected, rel=0.01)


def test_the_mode_is_near_0_when_depth_does_not_matter(build):
    catalog = twins.simulate_etas(twins.TRUTH, 8000, np.random.default_rng(1), depth_factor=np.ones_like)
    assert abs(find_mode(build(twins.observe(catalog, 8000.0))).values["eta"]) < 0.25


@pytest.mark.slow
def test_a_job_recovers_the_parameter_and_forecasts(folder, tmp_path):
    job = {
        "catalog": {"time_unit": "days", "start": 0, "end": 8000, "min_magnitude": 3.0, "region": twins.BOX},
        "model": {"name": "depth_etas:DepthEtas", "depth_scale": 10, "background": "uniform"} | PLAIN,
        "fit": {"chains": 2, "draws": 1000},
        "forecast": {"horizons": ["30d"], "magnitudes": [3], "catalogs": 2000},
    }
    catalog = catalog_with_depths(twins.TRUTH, 8000, 2)
    result = ensemble.run(job, tmp_path / "depth.zarr", catalog=catalog, workers=1, progress=False)
    eta = result["posterior"]["eta"]
    assert float(eta.std()) < 0.15
    assert float(eta.mean()) == pytest.approx(ETA, abs=3 * float(eta.std()))
    assert result["sample_stats"].attrs["likelihood_error"] < 0.1
    assert stats.spearmanr(result["depth"]["factor"], result["observed_data"]["depth"]).statistic < -0.999
    assert 0.7 < float(result["forecast"]["count"].mean()) / (30 * len(catalog) / 8000) < 1.3
