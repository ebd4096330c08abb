"""The compiled posterior of etas against the one in Python, whose likelihood is tested against the plain formula."""

import numpy as np
import pytest
from scipy import special

from ensemble.inference.compiled import compiled_form, values_and_log_priors
from ensemble.inference.estimate import find_mode
from ensemble.inference.priors import Gamma, Uniform
from ensemble.inference.truncated import for_sampling
from ensemble.kernels import normal
from ensemble.kernels.etas_density import evaluate_etas
from tests import twins
from tests.models.test_etas import BY_K, build

CASES = {
    "default": ({}, {"sequences": True}),
    "by k": (BY_K, {"sequences": True}),
    "no taper": ({"alpha": 1.3, "d": Gamma(shape=2, rate=1)}, {"taper": False}),
    "fixed boost": ({"sequence_boost": 2.0, "b_value": 1.0}, {"sequences": True}),
}


@pytest.fixture(scope="module")
def observations():
    return twins.observe(twins.simulate_etas(twins.TRUTH, 500, np.random.default_rng(1)), 500.0)


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_density_has_the_value_and_gradient_of_its_twin(observations, case):
    priors, options = CASES[case]
    estimate = find_mode(build(observations, priors, **options))
    truncated = for_sampling(estimate)
    assert truncated is not estimate
    for density, mode in (estimate, truncated):
        size = len(density.free)
        positions = mode.point.position + np.random.default_rng(0).normal(size=(20, size)) @ mode.scale(0.1).T
        target = compiled_form(density).target.data
        for position, values, log_prior in zip(positions, *values_and_log_priors(density, positions), strict=True):
            gradient, twin = np.zeros(size), density(position)
            parts = evaluate_etas(target, position, np.empty(len(target.coordinates.fixed)), gradient)
            assert sum(parts) == pytest.approx(twin.log_density, abs=1e-3)  # the pairs are in single precision
            assert gradient == pytest.approx(twin.gradient, rel=1e-3, abs=1e-3)
            assert values == pytest.approx(density.values(position), rel=1e-9)
            assert log_prior == pytest.approx(density.log_prior(position), abs=1e-9)
        assert sum(evaluate_etas(target, np.full(size, 800.0), np.empty(14), np.zeros(size))) == -np.inf


def test_a_prior_that_the_kernel_does_not_know_is_left_to_python(observations):
    model = build(observations, {"branching_ratio": Uniform(lower=0, upper=1)}, sequences=True)
    assert compiled_form(find_mode(model).density) is None


def test_the_normal_log_cdf_and_its_inverse_are_scipy_s():
    for z in (-300.0, -40.0, -11.5, -3.0, -1e-3, 0.0, 0.4, 5.0, 12.0, 30.0):
        assert normal.log_cdf(z) == pytest.approx(special.log_ndtr(z), rel=1e-11, abs=0)
        assert normal.quantile_of_log(special.log_ndtr(z)) == pytest.approx(z, abs=1e-10)
