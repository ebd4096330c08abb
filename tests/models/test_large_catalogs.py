"""A very large catalog's sampled_sources, which workers hold. The limits are lowered, so that a small one stands in."""

import numpy as np
import pytest

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.models import sampled_sources
from ensemble.models.etas import EtasOptions
from ensemble.models.triggered import pair_sum
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.streams import Stream
from tests import twins
from tests.models.test_etas import BY_K, build
from tests.twins import SMOOTHED
from tests.twins_drift import DRIFT

OPTIONS = EtasOptions(name="etas", max_magnitude=7, ruptures=False)


def lower_limits(large=100, lists=4):
    before = sampled_sources.LARGE, sampled_sources._FEWEST_IN_A_PART
    sampled_sources.LARGE, sampled_sources._FEWEST_IN_A_PART = large, lists
    return before


@pytest.fixture
def limits():
    """They are put back afterwards."""
    before = sampled_sources.LARGE, sampled_sources._FEWEST_IN_A_PART
    yield
    lower_limits(*before)


@pytest.fixture
def too_many_to_anchor(monkeypatch):
    monkeypatch.setattr(pair_sum, "_MOST_ANCHORED", 0)


@pytest.fixture(scope="module")
def catalog():
    return twins.simulate_etas(SMOOTHED | {"mu": 3.0}, 1800, np.random.default_rng(6))


def test_shortlists_give_the_full_sums_within_their_noise(catalog, limits, too_many_to_anchor):
    observations = twins.observe(catalog, 1800.0)
    full = build(observations).subsampled(SMOOTHED)
    lower_limits()
    listed = build(observations).subsampled(SMOOTHED)
    assert max(listed.pair_sum.lists.map(lambda _, __, each: len(each.sources))) < observations.targets / 2
    assert listed.background.maps[0].at_targets == pytest.approx(full.background.maps[0].at_targets, rel=0.05)
    errors = listed.background_probability(SMOOTHED) - full.background_probability(SMOOTHED)
    assert abs(errors.mean()) < 5e-4 < errors.std() < 0.005
    derivatives = [model.log_likelihood(SMOOTHED)[1]["rho"] for model in (listed, full)]
    assert derivatives[0] == pytest.approx(derivatives[1], abs=0.1 * np.sqrt(observations.targets))

    moved = SMOOTHED | {"p": 1.12, "mu": 2.5}
    for name, slope in listed.log_likelihood(moved)[1].items():
        if name in moved:
            step = 1e-5 * moved[name]
            above, below = (listed.log_likelihood_value(moved | {name: moved[name] + x}) for x in (step, -step))
            assert slope == pytest.approx((above - below) / (2 * step), rel=1e-3, abs=1e-3), name


def test_lists_that_hold_every_source_give_the_full_sums_with_every_feature_in_a_real_catalog(
    limits, too_many_to_anchor
):
    settings = {"catalog.min_magnitude": 4.2, "model.incompleteness": True, "forecast.magnitudes": [5]}
    resolved = resolve(load_job(ROOT / "jobs/socal.toml", settings))
    full = resolved.job.model.build(resolved.observations, {})
    values = {each.name: each.first_guess() for each in full.parameters}
    expected, expected_gradient = full.log_likelihood(values)
    lower_limits()
    listed = resolved.job.model.build(resolved.observations, {}).subsampled(values)
    assert listed.pair_sum.lists is not None
    value, gradient = listed.log_likelihood(values)
    assert value == pytest.approx(expected, abs=0.01)
    assert gradient == pytest.approx(expected_gradient, rel=2e-3, abs=0.01)


@pytest.mark.slow
def test_a_fit_has_the_same_bits_however_many_workers_hold_the_lists(catalog, limits, client):
    fitter, priors = roles_of(OPTIONS, {}).fitter, BY_K | {"uniform_share": 0.9, "tau": 300.0, "drift_variance": 0.1}

    def model():
        return OPTIONS.build(twins.observe(catalog, 200.0), priors)

    def fit(cluster):
        return fitter.fit(model(), load_job({"fit": {"chains": 2, "draws": 100}}).fit, Stream(0), cluster)

    lower_limits()
    (before,) = client.run(lower_limits).values()
    try:
        cluster = Cluster(lambda: client, capacity=3)
        assert len(fitter.split(model(), cluster).pair_sum.lists._parts) > 1
        shared_out = fit(cluster)
    finally:
        client.run(lower_limits, *before)
    here = fit(Cluster())
    assert here.keys() == shared_out.keys() >= {"mle", "posterior", "background"}
    assert all(here[name].identical(shared_out[name]) for name in here)
    assert here["sample_stats"].attrs["likelihood_error"] < 0.5
    p = here["posterior"]["p"]
    assert float(p.mean()) == pytest.approx(SMOOTHED["p"], abs=4 * float(p.std()))


def test_anchored_lists_have_the_value_and_the_gradient_of_the_full_sum(catalog, limits):
    observations, values = twins.observe(catalog, 1800.0), SMOOTHED | DRIFT
    full = build(observations, background="uniform", sequences=True).log_likelihood(values)
    lower_limits()
    listed = build(observations, background="uniform", sequences=True).subsampled(values)
    errors = [
        np.abs([value - full[0], *(gradient[name] - full[1][name] for name in ("p", "rho"))])
        for value, gradient in (each.log_likelihood(values) for each in (listed, listed.refined(values)))
    ]
    assert (errors[1] < errors[0] / 20).all()


def test_the_mode_is_that_of_the_full_sum_even_if_the_lists_are_far_too_short(catalog, limits, monkeypatch):
    """Their correction is then large, and must neither level off nor go stale as the mode moves."""
    observations = twins.observe(catalog, 1800.0)
    full = find_mode(build(observations, background="uniform")).mode
    lower_limits()
    monkeypatch.setattr(pair_sum, "_LISTED_IF_ANCHORED", 60)
    monkeypatch.setattr(sampled_sources, "_PER_TARGET", 2)
    apart = find_mode(build(observations, background="uniform")).mode.point.position - full.point.position
    assert apart @ full.precision @ apart < 0.5**2
