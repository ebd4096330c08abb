"""Every sampler against distributions that are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal, stats

from ensemble.inference import crank_nicolson, mcmc
from ensemble.inference.density import Density, Likelihood
from ensemble.inference.diagnostics import diagnose, has_converged
from ensemble.inference.laplace import laplace
from ensemble.inference.optimisers import newton
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Gamma, InverseGamma, LogNormal, Normal, Uniform
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Sampler
from ensemble.inference.targets import TargetDensity
from ensemble.inference.warmup import Tuning
from ensemble.kernels.jit import kernel
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream

LAWS = [
    (Normal(mean=1, sd=2), Range(), stats.norm(1, 2)),
    (Normal(mean=1, sd=2), Range(0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (Normal(mean=1, sd=2, upper=2), Range(), stats.truncnorm(-np.inf, 0.5, 1, 2)),
    (LogNormal(median=3, sigma=0.7), Range(), stats.lognorm(0.7, scale=3)),
    (Gamma(shape=0.6, rate=4), Range(0), stats.gamma(0.6, scale=0.25)),
    (Uniform(lower=-1, upper=4), Range(0, 10), stats.uniform(0, 4)),
]


@dataclass
class NoData(Likelihood):
    parameters: list

    def log_likelihood(self, values):
        return 0.0, dict.fromkeys(values, 0.0)


@dataclass
class Banana(Likelihood):
    """x is standard normal, and y given x is normal about x^2."""

    gradient: bool
    parameters = (
        Parameter("x", "", "", Normal(mean=0, sd=1)),
        Parameter("y", "", "", Normal(mean=0, sd=1e4)),
    )

    def log_likelihood(self, values):
        gap = (values["y"] - values["x"] ** 2) / 0.5
        return -gap * gap / 2, {"x": 4 * gap * values["x"], "y": -2 * gap} if self.gradient else None


def sample(model, draws):
    density = Density(model)
    peak = newton(density, density.position({each.name: each.first_guess() for each in model.parameters}))
    sampler, chains = mcmc.sample(density, peak, 2, draws, Stream(4), Cluster())
    return sampler, np.array([[list(density.values(x).values()) for x in chain.positions] for chain in chains])


def sample_by_crank_nicolson(model, draws):
    density = Density(model).without_gradient()
    wide = StudentTProposal.of(np.zeros(len(density.free)), 9 * np.eye(len(density.free)))
    sampler, chains = crank_nicolson.sample(density, wide, 2, draws, Stream(4), Cluster(), parameters_at=np.array)
    values = [density.values_and_log_priors(chain.positions)[0] for chain in chains]
    return sampler, np.array([[list(draw.values()) for draw in chain] for chain in values])


def assert_follows(draws, law):
    worth = diagnose(draws)["ess_bulk"]
    assert worth > 300
    assert stats.kstest(draws.ravel(), law.cdf).statistic < 1.95 / np.sqrt(worth)


@pytest.mark.parametrize(("prior", "limits", "law"), LAWS)
def test_a_truncated_prior_is_normalised_and_is_what_the_chains_draw(prior, limits, law):
    parameter = Parameter("x", "", "", prior, limits)
    density, z = Density(NoData([parameter])), np.linspace(-30, 30, 3001)
    assert sum(np.exp(density(np.array([each]))[1]) for each in z) * 0.02 == pytest.approx(1, abs=1e-5)
    assert parameter.prior_quantile(0.3) == pytest.approx(law.ppf(0.3))
    slope = (density(np.array([0.3 + 1e-6]))[1] - density(np.array([0.3 - 1e-6]))[1]) / 2e-6
    assert density(np.array([0.3])).gradient[0] == pytest.approx(slope, rel=1e-5)
    assert_follows(sample(density.model, 2000)[1][..., 0], law)


@pytest.mark.parametrize("shape", [0.05, 0.6, 1.0, 5.29, 80.0, 4000.0])
def test_gamma_priors_have_scipy_s_density_and_distribution_function(shape):
    pairs = [
        (Gamma(shape=shape, rate=3), stats.gamma(shape, scale=1 / 3)),
        (InverseGamma(shape=shape, scale=2), stats.invgamma(shape, scale=2)),
    ]
    for ours, theirs in pairs:
        for x in theirs.ppf([1e-9, 0.01, 0.3, 0.5, 0.7, 0.9, 0.999]).tolist():
            assert ours.cdf(x) == pytest.approx(theirs.cdf(x), rel=1e-9)
            assert ours.log_density(x)[0] == pytest.approx(theirs.logpdf(x), rel=1e-9, abs=1e-9)
        assert (ours.cdf(0), ours.cdf(np.inf)) == (0, 1)


@pytest.mark.parametrize("gradient", [True, False])
def test_local_moves_sample_a_curved_ridge(gradient):
    sampler, draws = sample(Banana(gradient), 1500)
    assert sampler.step_size > 0
    assert_follows(draws[..., 0], stats.norm())
    assert_follows(draws[..., 1] - draws[..., 0] ** 2, stats.norm(0, 0.5))


@pytest.mark.parametrize(("prior", "limits", "law"), [LAWS[1], LAWS[4]])
def test_crank_nicolson_moves_draw_a_skewed_prior(prior, limits, law):
    assert_follows(sample_by_crank_nicolson(NoData([Parameter("x", "", "", prior, limits)]), 600)[1][..., 0], law)


@kernel
def ridge(data, position, gradient):
    """As `Banana`, with y's standard deviation as the data."""
    return -(position[0] ** 2 + ((position[1] - position[0] ** 2) / data[0]) ** 2) / 2


class Ridge:
    def target(self):
        return TargetDensity.compiled(ridge, (0.5,))


WIDE = StudentTProposal.of(np.zeros(2), 9 * np.eye(2))


def ridge_draws(draws):
    sampler, chains = crank_nicolson.sample(Ridge(), WIDE, 4, draws, Stream(4), Cluster(), parameters_at=np.array)
    return sampler, np.moveaxis([chain.positions for chain in chains], 2, 0)


def test_crank_nicolson_moves_sample_a_curved_ridge():
    x, y = ridge_draws(5000)[1]
    assert_follows(x, stats.norm())
    assert_follows(y - x**2, stats.norm(0, 0.5))


def test_crank_nicolson_chains_that_stick_are_run_again_with_finer_steps(monkeypatch):
    narrow = StudentTProposal.of(np.zeros(2), 0.2 * np.eye(2))
    monkeypatch.setattr(crank_nicolson, "warm_up", lambda *_: Tuning(Sampler(narrow, 1.0, 30), np.zeros((1, 2))))
    assert not has_converged(**diagnose(ridge_draws(999)[1][1]))
    sampler, (x, y) = ridge_draws(1000)
    assert sampler.step_size < 1
    assert has_converged(**diagnose(y))
    assert_follows(x, stats.norm())


def test_a_crank_nicolson_warm_up_is_the_same_compiled_and_as_python():
    targets = Ridge().target(), TargetDensity(ridge.py_func, [0.5])
    fast, slow = (crank_nicolson.warm_up(each, WIDE, np.random.default_rng(1)) for each in targets)
    assert (targets[0].is_compiled, targets[1].is_compiled) == (True, False)
    assert fast.starts == pytest.approx(slow.starts, rel=1e-6)
    assert fast.sampler[1:] == pytest.approx(slow.sampler[1:], rel=1e-6)


def test_laplaces_approximation_of_a_normal_density_is_that_density():
    mean, covariance = np.array([1.0, -2.0]), np.array([[0.04, 0.05], [0.05, 0.09]])
    law = stats.multivariate_normal(mean, covariance)
    found = laplace(TargetDensity(lambda _, x, gradient: law.logpdf(x), None), WIDE, np.random.default_rng(0))
    assert found.centre == pytest.approx(mean)
    assert found.scale @ found.scale.T == pytest.approx(covariance)


@pytest.mark.parametrize("sample", [sample, sample_by_crank_nicolson])
def test_more_draws_leave_the_first_ones_as_they_were(sample):
    model = NoData([Parameter("x", "", "", Normal(mean=0, sd=1))])
    assert np.array_equal(sample(model, 300)[1], sample(model, 600)[1][:, :300])


def test_diagnostics_tell_good_chains_from_bad():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    assert diagnose(draws)["ess_bulk"] == pytest.approx(4000, rel=0.1)
    assert has_converged(**diagnose(draws))
    assert has_converged(**diagnose(draws[:1]))
    for bad in (
        draws + np.eye(4, 1) / 2,
        draws * [[3], [1], [1], [1]],
        draws.cumsum(axis=1),
        0 * draws,
    ):
        assert not has_converged(**diagnose(bad))


@pytest.mark.parametrize("shape", [(4, 1000), (2, 251), (3, 9), (4, 4), (1, 400)])
@pytest.mark.parametrize("memory", [-0.6, 0.0, 0.95, 1.0])
def test_diagnostics_are_those_of_arviz(shape, memory):
    from arviz_stats.base import array_stats

    draws = signal.lfilter([1.0], [1.0, -memory], np.random.default_rng(1).normal(size=shape)).round(1)
    theirs = {
        "r_hat": array_stats.rhat(draws if len(draws) > 1 else draws.reshape(2, -1), method="rank"),
        "ess_bulk": array_stats.ess(draws, method="bulk"),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
    }
    assert diagnose(draws) == pytest.approx({name: float(each) for name, each in theirs.items()}, rel=1e-9)
