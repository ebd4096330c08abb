from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ensemble.inference.priors import InverseGamma
from ensemble.models.hierarchical.gibbs import log_prior
from ensemble.models.hierarchical.kernels import autoregression, two_state
from ensemble.models.hierarchical.kernels.banded import log_determinant
from ensemble.models.hierarchical.kernels.censoring import draw_noise
from ensemble.models.hierarchical.markov import ConditionalFactor
from ensemble.models.hierarchical.parameterisation import JointParameterisation
from ensemble.models.hierarchical.system import State
from tests.models.hierarchical import twin


def example(shape=(3, 2, 2), steps=6, terms=twin.TERMS):
    empty, rng = twin.small_system(shape, steps, terms), np.random.default_rng(4)
    return *twin.simulate(empty, twin.draw_values(empty, rng), rng)[:2], rng


def gaussian(log_density, size):
    """The mean and covariance of a density whose logarithm is quadratic."""
    unit, origin = np.eye(size), log_density(np.zeros(size))
    single = np.array([log_density(each) for each in unit])
    precision = -np.array([[log_density(i + j) for j in unit] for i in unit]) + single + single[:, None] - origin
    covariance = np.linalg.inv(precision)
    return covariance @ (single - origin + np.diag(precision) / 2), covariance


def history_given_the_rest(system, state, term, cell, seen):
    def log_density(flat):
        series = state.fields[term].copy()
        series[..., cell] = flat.reshape(series.shape[:-1])
        changed = State(state.values, state.fields | {term: series})
        misfit = (seen - series.reshape(-1, *seen.shape)[0])[1:]
        squares = sum(np.vdot(z, z) for z in twin.shocks(system, changed).values())
        return -(squares + np.vdot(misfit, misfit) / state.noise_variance) / 2

    return gaussian(log_density, state.fields[term][..., cell].size)


@pytest.mark.parametrize(("term", "steps"), [("short_term", 2), ("short_term", 42), ("strain", 25), ("cycle", 11)])
def test_a_block_draw_has_the_mean_and_covariance_of_dense_algebra(term, steps):
    system, state, rng = example(steps=steps)
    noise, series = rng.normal(size=system.bound.shape), state.fields[term]
    cell = 0 if term == "short_term" else int(np.argmin(system.censored.sum(axis=0)))
    mean, covariance = history_given_the_rest(system, state, term, cell, noise + series.reshape(-1, *noise.shape)[0])

    def draw(seed, sign):
        """The cell's history, and the normal numbers that it was given."""
        drawn, left, normals = series.copy(), noise.copy(), (np.random.default_rng(seed), sign)
        white = np.random.default_rng(seed).standard_normal(series.size)
        if term == "short_term":
            transition = system.weights(state), system.lattice.offsets, *system.cell_priors["short_term_0"]
            variances = state.noise_variance, state.values["variance_short_term"]
            autoregression.draw_histories(drawn, left, *variances, *transition, normals, np.zeros((2, noise.size)))
            white = white[: len(noise)]
        else:
            two_state.draw_histories(system.dynamics(term, state), drawn, left, state.noise_variance, normals)
            white = white[cell :: system.lattice.size]
        assert (left - noise)[1:] == pytest.approx((series - drawn).reshape(-1, *noise.shape)[0, 1:])
        return drawn[..., cell].ravel(), white

    centre = draw(0, 0.0)[0]
    histories, whites = map(np.array, zip(*(draw(seed, 1.0) for seed in range(2 * len(mean))), strict=True))
    root = np.linalg.lstsq(whites, histories - centre)[0]
    assert centre == pytest.approx(mean, abs=1e-8)
    assert root.T @ root == pytest.approx(covariance, abs=1e-8)


@pytest.mark.parametrize("shape", [(3, 4, 1), (2, 3, 4), (1, 5, 1), (4, 1, 2)])
def test_the_markov_field_has_the_determinant_and_covariance_of_dense_algebra(shape):
    system, state, rng = example(shape)
    size, matrix = system.lattice.size, twin.precision(shape, state.values, "mu")
    couplings = system.couplings("mu", state)
    assert log_determinant(couplings, system.lattice.eigenvalues) == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert log_determinant(couplings * 0 + 0.6, system.lattice.eigenvalues) == -np.inf
    seen = rng.uniform(0, 5, size)
    joint = np.kron(np.ones((2, 2)), np.diag(seen))
    joint[:size, :size] += matrix / 0.7
    joint[size:, size:] += np.diag(system.cell_priors["mu_0"][1] ** -2.0)
    root = ConditionalFactor(system, "mu", state, 0.7, seen)
    found = [root.colour(root.whiten(each.reshape(2, size))).ravel() for each in np.eye(2 * size)]
    assert np.array(found) == pytest.approx(np.linalg.inv(joint))


@pytest.mark.parametrize("edge", [-6.0, -0.4, 0.0, 1.5])
def test_fictitious_magnitudes_are_normal_below_the_limit(edge):
    rng, shape = np.random.default_rng(1), (201, 100)
    noise, bound = np.full(shape, 2.0), np.full(shape, 2.0 + 0.7 * edge)
    draw_noise(noise, bound, np.ones(shape, np.uint8), 0.7, (rng, 1.0), rng)
    assert stats.kstest(noise[1:].ravel() / 0.7, stats.truncnorm(-np.inf, edge).cdf).pvalue > 0.01


@pytest.mark.parametrize("terms", [twin.TERMS, ("short_term",), ("mu", "strain"), ()])
def test_the_trajectory_follows_the_gradient_of_the_plain_posterior(terms):
    system, state, rng = example(terms=terms)
    parameterisation, reference = JointParameterisation(system), np.full(len(system.markov), 0.3)
    parameterisation.shocks.from_state(state)
    start = parameterisation.shocks.position.copy()
    shocks, move = rng.normal(size=start.shape), rng.normal(size=len(parameterisation.coordinates))
    fields = rng.normal(size=(len(reference), 2, system.lattice.size))

    def at(distance):
        trial = parameterisation.trial(state)
        parameterisation.shocks.position[:] = start + distance * shocks
        parameterisation.shift(trial, distance * move, distance * fields, reference)
        parameterisation.shocks.to_state(trial, whole=True)
        return trial

    def plain(trial):
        priors = sum(log_prior(each, trial.values[name]) for name, each in system.parameters.items())
        jacobian = sum(np.log(value) for name, value in trial.values.items() if name.startswith("variance"))
        squares = sum(np.vdot(z, z) for z in twin.shocks(system, trial).values())
        return priors + jacobian - squares / 2 + twin.log_likelihoods(system, trial).sum()

    for name, field in at(0.0).fields.items():
        assert field == pytest.approx(state.fields[name], abs=1e-5)
    rise = parameterisation.log_density(at(0.02)) - parameterisation.log_density(at(0.0))
    assert rise == pytest.approx(plain(at(0.02)) - plain(state), abs=1e-4)
    expected = (plain(at(1e-3)) - plain(at(-1e-3))) / 2e-3
    d_coordinates, d_fields = parameterisation.kick(at(0.0), 1.0, reference)
    found = (parameterisation.shocks.momentum - start) @ shocks + d_coordinates @ move + np.vdot(d_fields, fields)
    assert found == pytest.approx(expected, rel=1e-3)


def test_the_likelihood_holds_far_into_both_tails():
    system, state, _ = example(terms=())
    system = replace(system, bound=np.linspace(-30, 30, system.bound.size).reshape(system.bound.shape))
    shocks = JointParameterisation(system).shocks
    shocks.to_state(state, whole=True)
    assert shocks.log_density(state) == pytest.approx(twin.log_likelihoods(system, state).sum(), rel=1e-12)


def test_the_inverse_gamma_prior_is_scipys():
    ours, theirs = InverseGamma(shape=2.5, scale=0.3), stats.invgamma(2.5, scale=0.3)
    assert (ours.log_density(0.2)[0], ours.cdf(0.2)) == pytest.approx((theirs.logpdf(0.2), theirs.cdf(0.2)))
    assert ours.quantile(0.8) == pytest.approx(theirs.ppf(0.8))
