"""Coordinates for posteriors near a bound."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from ensemble.errors import FitError
from ensemble.inference import mcmc
from ensemble.inference.density import Likelihood
from ensemble.inference.diagnostics import diagnose, has_converged
from ensemble.inference.estimate import find_mode
from ensemble.inference.evidence import bridge
from ensemble.inference.parameters import Parameter
from ensemble.inference.priors import LogNormal, Normal, Uniform
from ensemble.inference.soundness import check_chains, check_subsample
from ensemble.inference.truncated import for_sampling
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream


@dataclass
class Ridge(Likelihood):
    """x is normal about `centre`, y follows it closely, and z follows it loosely near a bound of its own."""

    centre: float
    parameters = (
        Parameter("y", "", "", Normal(mean=0, sd=1e4)),
        Parameter("x", "", "", Uniform(lower=0, upper=1)),
        Parameter("z", "", "", Uniform(lower=0, upper=50)),
    )

    def log_likelihood(self, values):
        x, y, z = (values["x"] - self.centre) / 0.05, (values["y"] - values["x"]) / 0.005, values["z"] - values["x"]
        return -(x * x + y * y + z * z) / 2, {"x": -x / 0.05 + y / 0.005 + z, "y": -y / 0.005, "z": -z}


@pytest.mark.parametrize("centre", [0.9, 1.0, 1.4])
def test_a_posterior_that_presses_on_a_bound_is_sampled_as_quadrature_gives_it(centre):
    density, mode = for_sampling(find_mode(Ridge(centre)))
    assert len(density.truncation.room) == 2
    at = np.array([0.7, -1.1, 0.4])
    differences = [(density(at + h).log_density - density(at - h).log_density) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert density(at).gradient == pytest.approx(differences, rel=1e-4, abs=1e-5)
    assert density.position(density.values(at)) == pytest.approx(at)

    sampler, chains = mcmc.sample(density, mode, 4, 1000, Stream(1), Cluster())
    x = np.array([[density.values(position)["x"] for position in chain.positions] for chain in chains])
    assert has_converged(**diagnose(x))
    grid = np.linspace(0, 1, 100_001)
    height = np.exp(-(((grid - centre) / 0.05) ** 2) / 2) * stats.norm.cdf(grid)
    cdf = np.cumsum(height) / height.sum()
    assert (
        stats.kstest(x.ravel(), lambda at: np.interp(at, grid, cdf)).statistic < 1.95 / diagnose(x)["ess_bulk"] ** 0.5
    )
    exact = np.log(height.mean() * 0.005 / 1e4 * np.sqrt(2 * np.pi) / 50)
    assert bridge(density, sampler.proposal, chains, Stream(2), Cluster()).log_evidence == pytest.approx(
        exact, abs=0.03
    )


def test_a_parameter_that_is_free_to_reach_both_its_bounds_meets_no_wall():
    class Slope(Likelihood):
        parameters = (Parameter("x", "", "", Uniform(lower=0, upper=1)),)

        def log_likelihood(self, values):
            return 0.3 * values["x"], {"x": 0.3}

    density, mode = for_sampling(find_mode(Slope()))
    at = np.array([-1.3])
    difference = (density(at + 1e-6).log_density - density(at - 1e-6).log_density) / 2e-6
    assert density(at).gradient == pytest.approx([difference], rel=1e-5)
    assert density.position(density.values(at)) == pytest.approx(at)
    _, (chain,) = mcmc.sample(density, mode, 1, 2000, Stream(1), Cluster())
    assert not chain.diverging.any()
    x = [density.values(position)["x"] for position in chain.positions[::2]]
    assert stats.kstest(x, lambda at: np.expm1(0.3 * at) / np.expm1(0.3)).pvalue > 0.001


class Taper(Likelihood):
    """The data bound a time scale from below, and hardly from above."""

    parameters = (Parameter("tau", "", "", LogNormal(median=3000, sigma=1.5)),)

    def log_likelihood(self, values):
        rate = 3000 / values["tau"]
        return 6 * math.log(rate + 0.3) - 6 * rate, {"tau": (6 - 6 / (rate + 0.3)) * rate / values["tau"]}


def test_a_skewed_scale_gets_a_power_and_is_sampled_as_quadrature_gives_it():
    density, mode = for_sampling(find_mode(Taper()))
    assert -1 < density.truncation.power[0] < -0.2
    at = np.array([0.8])
    difference = (density(at + 1e-6).log_density - density(at - 1e-6).log_density) / 2e-6
    assert density(at).gradient == pytest.approx([difference], rel=1e-4)
    assert density.position(density.values(at)) == pytest.approx(at)

    sampler, chains = mcmc.sample(density, mode, 4, 1000, Stream(1), Cluster())
    grid = np.linspace(-4, 10, 100_001)
    height = stats.norm.pdf(grid, scale=1.5) * (np.exp(-grid) + 0.3) ** 6 * np.exp(-6 * np.exp(-grid))
    x = np.log([[density.values(position)["tau"] / 3000 for position in chain.positions] for chain in chains])
    distance = stats.kstest(x.ravel(), lambda at: np.interp(at, grid, np.cumsum(height) / height.sum())).statistic
    assert distance < 1.95 / diagnose(x)["ess_bulk"] ** 0.5
    evidence = bridge(density, sampler.proposal, chains, Stream(2), Cluster())
    assert evidence.log_evidence == pytest.approx(np.log(14 * height.mean()), abs=0.03)


def test_a_posterior_far_from_its_bounds_keeps_its_coordinates():
    model = Ridge(0.5)
    model.parameters = (*model.parameters[:2], Parameter("z", "", "", Normal(mean=0, sd=5)))
    estimate = find_mode(model)
    assert for_sampling(estimate) is estimate


class Cliff(Likelihood):
    """Standard normal, but impossible above 1."""

    parameters = (Parameter("x", "", "", Normal(mean=0, sd=1)),)

    def log_likelihood(self, values):
        return (0.0 if values["x"] < 1 else -np.inf), {"x": 0.0}


def test_trajectories_that_fall_off_a_cliff_are_counted_as_divergent():
    _, (chain,) = mcmc.sample(*find_mode(Cliff()), 1, 500, Stream(1), Cluster())
    assert 0.02 < chain.diverging.mean() < 0.4
    assert (chain.acceptance[chain.diverging] < 1).all()
    check_chains([chain])
    with pytest.raises(FitError, match="chain 1 does not move"):
        check_chains([chain, chain._replace(acceptance=np.zeros(500))])


def test_a_fast_likelihood_that_is_far_off_is_refused():
    class Rough(Cliff):
        subsamples = True

        def log_likelihood(self, values):
            return 0.0, {"x": 0.0}

        def exact_log_likelihood(self, values):
            return -20 * values["x"] ** 2

    with pytest.raises(FitError, match="fast likelihood is off by 10"):
        check_subsample(find_mode(Rough()))
