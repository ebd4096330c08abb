import numpy as np
import pytest
from scipy import stats

from ensemble.inference.groups import posterior_group
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Gamma, InverseGamma, LogNormal, Normal, Uniform
from ensemble.report.plots.posterior import marginal


def shown(prior, limits, draws):
    return marginal(posterior_group([Parameter("x", "x", "1", prior, limits)], {"x": draws.reshape(2, -1)})["x"])


@pytest.mark.parametrize(
    ("prior", "limits", "density", "low", "high"),
    [
        (Normal(mean=0, sd=1), Range(), stats.norm.pdf, 6, 7),
        (Normal(mean=1, sd=2), Range(0, 3), stats.truncnorm(-0.5, 1, 1, 2).pdf, 0, 3),
        (LogNormal(median=1, sigma=2, upper=1), Range(), lambda x: 2 * stats.lognorm.pdf(x, 2), 0.9, 1),
        (Gamma(shape=0.36, scale=0.83), Range(), stats.gamma(0.36, scale=0.83).pdf, 0, 4),
        (InverseGamma(shape=2, scale=0.01), Range(), stats.invgamma(2, scale=0.01).pdf, 0.01, 0.5),
        (Uniform(lower=0, upper=100), Range(), stats.uniform(0, 100).pdf, 0, 1),
    ],
)
def test_the_prior_is_its_own_density_and_is_seen_across_the_whole_posterior(prior, limits, density, low, high):
    curves = shown(prior, limits, np.random.default_rng(0).uniform(low, high, 2000))
    assert curves.prior_heights / curves.magnification == pytest.approx(density(curves.prior_values), rel=1e-6)
    assert np.ptp(curves.prior_values) > 0.99 * np.ptp(curves.edges)
    assert curves.prior_heights.max() >= 0.15 * curves.heights.max()
    assert ("×" in curves.prior_label) == (curves.magnification != 1)


@pytest.mark.parametrize("steps", [12, 45])
def test_draws_from_a_grid_make_no_comb(steps):
    curves = shown(Normal(mean=0, sd=1), Range(), np.tile(np.round(-2.5 + 0.01 * np.arange(steps), 2), 100))
    assert curves.heights[:-1] == pytest.approx(100 / steps)
