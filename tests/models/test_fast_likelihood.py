"""The likelihood that chains use: a sample of the pairs, and an expansion of the sources' shares in the region."""

import numpy as np
import pytest

from ensemble.inference.estimate import find_mode
from ensemble.models.etas.posterior import log_posterior
from tests import twins
from tests.models.test_etas import build, times_and_places
from tests.twins import BOX, TRUTH


def observed(days, seed=1, **options):
    catalog = twins.simulate_etas(TRUTH, days, np.random.default_rng(seed), **options)
    return twins.observe(catalog, float(days), start=50.0)


def at_the_edge(estimate, seed):
    direction = np.random.default_rng(seed).normal(size=len(estimate.density.free))
    shift = estimate.mode.scale() @ (4.5 * direction / np.linalg.norm(direction))
    return estimate.density.values(estimate.mode.point.position + shift)


@pytest.fixture(scope="module")
def large():
    """With fewer events than are expanded by default, which is quicker and no easier."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ensemble.models.triggered.likelihood._FEWEST_EXPANDED", 2000)
        return find_mode(build(observed(20_000), {}, sequences=True, ruptures=True, background="uniform"))


def test_a_small_catalog_s_fast_likelihood_is_the_plain_formula():
    observations = observed(700)
    estimate = find_mode(build(observations, background="uniform"))
    model, values = estimate.density.model, at_the_edge(estimate, 0)
    plain = twins.etas_log_likelihood(observations, values, 1 / twins.box_area(*BOX))
    assert times_and_places(model, values) == pytest.approx(plain, abs=0.02)


def test_a_large_catalog_is_subsampled_and_expanded_and_keeps_its_likelihood(large):
    model = large.density.model
    assert len(model.expansion.terms)
    assert not model.pair_sum.keeps_everything
    for seed in range(3):
        values = at_the_edge(large, seed)
        assert model.log_likelihood_value(values) == pytest.approx(model.exact_log_likelihood(values), abs=0.06)


def test_its_gradient_agrees_with_finite_differences_and_with_the_compiled_one(large):
    density, position = large.density, large.mode.point.position + 0.1
    steps = 1e-5 * np.eye(len(position))
    differences = [(density(position + step)[1] - density(position - step)[1]) / 2e-5 for step in steps]
    assert density(position).gradient == pytest.approx(differences, rel=1e-4, abs=2e-3)
    gradient = np.zeros(len(position))
    assert log_posterior(density.target().data, position, gradient) == pytest.approx(density(position)[1], abs=0.01)
    assert gradient == pytest.approx(differences, rel=1e-3, abs=0.02)


def test_the_expansion_has_the_number_of_aftershocks_across_the_posterior(large):
    model = large.density.model
    for seed in range(3):
        values = at_the_edge(large, seed)
        exact = model.for_search().expected_aftershocks(values)
        assert model.expected_aftershocks(values) == pytest.approx(exact, rel=3e-5)


def test_a_search_and_a_later_catalog_take_the_exact_shares_again(large):
    model = large.density.model
    for other in (model.for_search(), model.advanced(model.observations)):
        assert not len(other.expansion.terms)
