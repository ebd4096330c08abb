"""The compiled posterior of etas against the one in Python, whose likelihood is tested against the plain formula."""

import numpy as np
import pytest
from scipy import special

from ensemble.inference.estimate import find_mode
from ensemble.inference.priors import Gamma, Uniform
from ensemble.inference.truncated import for_sampling
from ensemble.kernels import normal
from ensemble.models.etas.posterior import log_posterior
from tests import twins
from tests.models.test_etas import BY_K, build

CASES = {
    "default": ({}, {"sequences": True}),
    "by k": (BY_K, {"sequences": True}),
    "no taper": ({"alpha": 1.3, "d": Gamma(shape=2, rate=1)}, {"taper": False}),
    "the background's drift": (
        {"drift_memory": 50.0, "b_value": 1.0, "background_variance": Gamma(shape=2, rate=10)},
        {"sequences": True, "background": "uniform"},
    ),
    "a covariate": ({}, {"sequences": True, "earlier_parent": True, "ruptures": True, "incompleteness": True}),
    "uniform under the bound": ({"branching_ratio": Uniform(lower=0, upper=1)}, {"sequences": True}),
}


@pytest.fixture(scope="module")
def observations():
    return twins.observe(twins.simulate_etas(twins.TRUTH, 500, np.random.default_rng(1)), 500.0)


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_density_has_the_value_and_gradient_of_its_twin(observations, case):
    priors, options = CASES[case]
    estimate = find_mode(build(observations, priors, **options))
    truncated = for_sampling(estimate)
    assert truncated is not estimate or case == "by k"
    for density, mode in (estimate, truncated):
        size = len(density.free)
        positions = mode.point.position + np.random.default_rng(0).normal(size=(20, size)) @ mode.scale(0.1).T
        posterior = density.target().data
        for position in positions:
            gradient, twin = np.zeros(size), density(position)
            # The pairs are in single precision.
            assert log_posterior(posterior, position, gradient) == pytest.approx(twin.log_density, abs=1e-3)
            assert gradient == pytest.approx(twin.gradient, rel=1e-3, abs=1e-3)
        assert log_posterior(posterior, np.full(size, 800.0), np.zeros(size)) == -np.inf


def test_the_normal_log_cdf_and_its_inverse_are_scipy_s():
    for z in (-300.0, -40.0, -11.5, -3.0, -1e-3, 0.0, 0.4, 5.0, 12.0, 30.0):
        assert normal.log_cdf(z) == pytest.approx(special.log_ndtr(z), rel=1e-11, abs=0)
        assert normal.quantile_of_log(special.log_ndtr(z)) == pytest.approx(z, abs=1e-10)
