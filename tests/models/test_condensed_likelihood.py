from dataclasses import replace

import numpy as np
import pytest
from ensemble.models.triggered.kernels.aggregated import expected_aftershocks
from ensemble.models.triggered.merging import merge

from ensemble.inference.estimate import find_mode
from ensemble.models.triggered import aggregated
from tests import twins
from tests.models.test_etas import build, times_and_places
from tests.twins import BOX, TRUTH

WITH_SEQUENCES = TRUTH | {"sequence_boost": 1.5, "sequence_c": 0.02, "sequence_p": 1.2}


def observed(days, seed=1, **options):
    catalog = twins.simulate_etas(TRUTH, days, np.random.default_rng(seed), **options)
    return twins.observe(catalog, float(days), start=50.0)


def at_the_edge(estimate, seed):
    direction = np.random.default_rng(seed).normal(size=len(estimate.density.free))
    shift = estimate.mode.scale() @ (4.5 * direction / np.linalg.norm(direction))
    return estimate.density.values(estimate.mode.point.position + shift)


@pytest.fixture(scope="module")
def large():
    return find_mode(build(observed(36_000), {}, sequences=True, ruptures=True, background="uniform"))


def test_a_small_catalog_s_condensed_likelihood_is_the_plain_formula():
    observations = observed(700)
    estimate = find_mode(build(observations, background="uniform"))
    model, values = estimate.density.model, at_the_edge(estimate, 0)
    assert model.aggregated.targets.rows.dtype == np.float32
    plain = twins.etas_log_likelihood(observations, values, 1 / twins.box_area(*BOX))
    assert times_and_places(model, values) == pytest.approx(plain, abs=0.02)


def test_a_large_catalog_is_condensed_and_keeps_its_likelihood(large):
    model = large.density.model
    assert model.aggregated.sources.sources.size < model.history.sources.size / 20
    for seed in range(3):
        values = at_the_edge(large, seed)
        assert model.log_likelihood_value(values) == pytest.approx(model.exact_log_likelihood(values), abs=0.06)


def test_a_sample_of_the_targets_has_the_whole_likelihood_near_the_mode(large, monkeypatch):
    monkeypatch.setattr(aggregated, "_FEWEST_TARGETS", 0)
    monkeypatch.setattr(aggregated, "_TOLERANCE", np.inf)
    mode, edge = large.values, at_the_edge(large, 0)
    opposite = large.density.values(2 * large.mode.point.position - large.density.position(edge))
    model = large.density.model.for_sampler(mode, [edge, opposite])
    assert np.count_nonzero(model.aggregated.targets.weight) <= 4096 < model.observations.targets
    nearby = large.density.values((large.mode.point.position + large.density.position(at_the_edge(large, 1))) / 2)
    assert model.log_likelihood_value(mode) == pytest.approx(model.exact_log_likelihood(mode), abs=0.01)
    assert model.log_likelihood_value(nearby) == pytest.approx(model.exact_log_likelihood(nearby), abs=0.05)


def test_the_condensed_gradient_agrees_with_finite_differences(large):
    model = large.density.model
    targets = model.aggregated.targets
    in_double = model.aggregated._replace(targets=targets._replace(rows=targets.rows.astype(float)))
    density = replace(model, aggregated=in_double).density(priors=True)
    position = large.mode.point.position + 0.1
    steps = 1e-5 * np.eye(len(position))
    differences = [(density(position + step)[1] - density(position - step)[1]) / 2e-5 for step in steps]
    assert density(position).gradient == pytest.approx(differences, rel=1e-4, abs=2e-3)
    assert large.density(position).gradient == pytest.approx(differences, rel=1e-3, abs=0.02)


def test_a_search_takes_the_smooth_likelihood_again(large):
    model = large.density.model
    for other in (model.for_search(), model.advanced(model.observations)):
        assert other.aggregated is None


def test_merged_sources_have_the_plain_number_of_aftershocks():
    observations = observed(1200, shocks=[6.0])
    model, time = build(observations), observations.time

    def plain(values):
        spans = [twins.decay_integral(max(-t, 0), observations.duration - t, values) for t in time]
        productivity = values["k"] * np.exp(values["alpha"] * observations.excess)
        return np.sum(productivity * twins.box_shares(observations, values) * spans)

    merged = merge(model.history, model.coefficients(TRUTH), 0.5)
    assert merged.sources.size <= 8
    for values, error in [(TRUTH, 3e-5), (TRUTH | {"alpha": 1.4, "p": 1.15, "d": 3.0, "rho": 0.8}, 5e-4)]:
        number = expected_aftershocks(np.array(model.coefficients(values)), merged)[0]
        assert number == pytest.approx(plain(values), rel=error)


def test_merging_keeps_the_number_of_both_kinds_of_source_and_of_ruptures():
    model = build(observed(1200, shocks=[6.8]), sequences=True, ruptures=True)
    coefficients = model.coefficients(WITH_SEQUENCES)
    number = expected_aftershocks(np.array(coefficients), merge(model.history, coefficients, 0.5))[0]
    assert number == pytest.approx(model.expected_aftershocks(WITH_SEQUENCES), rel=3e-5)
