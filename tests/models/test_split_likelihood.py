"""A very large catalog's likelihood, split over workers. The limits are lowered, so that a small one stands in."""

from unittest import mock

import numpy as np
import pytest
from ensemble.stages.models.split_likelihood import SplitTriggered, split

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference.density import Density
from ensemble.inference.optimisers import precision_at
from ensemble.inference.priors import LogNormal
from ensemble.job.resolve import resolve
from ensemble.models import shortlists
from ensemble.models.etas import EtasOptions
from ensemble.models.triggered import parts
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.streams import Stream
from tests import twins
from tests.twins import TRUTH

OPTIONS = EtasOptions(name="etas", max_magnitude=7, ruptures=False, sequences=False)


def lower_limits(large=100, blocks=16):
    before = shortlists.LARGE, parts.BLOCKS_IN_A_PART
    shortlists.LARGE, parts.BLOCKS_IN_A_PART = large, blocks
    return before


@pytest.fixture(scope="module")
def observations():
    return twins.observe(twins.simulate_etas(TRUTH | {"mu": 3.0}, 700, np.random.default_rng(6)), 700.0)


@pytest.fixture
def model(observations):
    before = lower_limits()
    yield OPTIONS.build(observations, {"k": LogNormal(median=0.02, sigma=2)})
    lower_limits(*before)


def test_the_parts_add_up_to_the_whole(model):
    assert parts.part_count(model.observations.targets) > 3
    whole, in_parts = (
        each.subsampled(TRUTH).adapted(TRUTH).subsampled(TRUTH) for each in (model, split(model, Cluster()))
    )
    assert in_parts.background.at_targets == pytest.approx(whole.background.at_targets, rel=1e-5)
    (value, gradient), (expected, expected_gradient) = in_parts.log_likelihood(TRUTH), whole.log_likelihood(TRUTH)
    assert value == pytest.approx(expected, abs=0.01)
    assert gradient == pytest.approx(expected_gradient, rel=1e-3, abs=0.01)
    moved = TRUTH | {"p": TRUTH["p"] + 0.02, "mu": 2.5}
    assert in_parts.exact_log_likelihood(moved) == pytest.approx(whole.exact_log_likelihood(moved), abs=0.01)
    for name, slope in in_parts.log_likelihood(moved)[1].items():
        step = 1e-6 * moved[name]
        above, below = (in_parts.log_likelihood_value(moved | {name: moved[name] + x}) for x in (step, -step))
        assert slope == pytest.approx((above - below) / (2 * step), rel=1e-3, abs=1e-3), name


def test_they_do_with_ruptures_sequences_and_missed_events_in_a_real_catalog(model):
    settings = {"catalog.min_magnitude": 3.8, "model.incompleteness": True, "forecast.magnitudes": [4]}
    resolved = resolve(load_job(ROOT / "jobs/socal.toml", settings))
    real = resolved.job.model.build(resolved.observations, {})
    values = {each.name: each.first_guess() for each in real.parameters}
    value, gradient = split(real, Cluster()).subsampled(values).log_likelihood(values)
    expected, expected_gradient = real.log_likelihood(values)
    assert value == pytest.approx(expected, abs=0.01)
    assert gradient == pytest.approx(expected_gradient, rel=2e-3, abs=0.01)


def test_a_hessian_takes_one_round_of_messages_and_equals_that_of_many_rounds(model, monkeypatch):
    density = Density(split(model, Cluster()).subsampled(TRUTH))
    point = density(density.position(TRUTH))
    with mock.patch.object(Cluster, "ask", autospec=True, side_effect=Cluster.ask) as ask:
        at_once = precision_at(density, point)
        assert ask.call_count == 1
        density.model.subsample.prefetched.clear()
        monkeypatch.setattr(SplitTriggered, "prefetch", lambda *_: None)
        assert np.array_equal(precision_at(density, point), at_once)
        assert ask.call_count == 1 + 2 * len(point.position)


@pytest.mark.slow
def test_a_fit_has_the_same_bits_however_many_workers_hold_the_parts(model, client):
    def fit(cluster):
        return roles_of(OPTIONS, {}).fitter.fit(
            model, load_job({"fit": {"chains": 2, "draws": 100}}).fit, Stream(0), cluster
        )

    (before,) = client.run(lower_limits).values()
    try:
        shared_out = fit(Cluster(lambda: client, capacity=3))
    finally:
        client.run(lower_limits, *before)
    here = fit(Cluster())
    assert here.keys() == shared_out.keys() >= {"mle", "posterior", "background"}
    assert all(here[name].identical(shared_out[name]) for name in here)
    assert here["sample_stats"].attrs["likelihood_error"] < 0.5
    assert float(here["posterior"]["p"].mean()) == pytest.approx(
        TRUTH["p"], abs=4 * float(here["posterior"]["p"].std())
    )
