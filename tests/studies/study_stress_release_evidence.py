"""stress-release: how often its Bayes factor against Poisson is above 3, without stress release and with it."""

import numpy as np

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference import mcmc
from ensemble.inference.estimate import find_mode
from ensemble.inference.evidence import bridge
from ensemble.models.stress_release import StressReleaseOptions
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream
from tests.benchmarks.harness import show
from tests.studies.study_stress_release import observe, thin

YEARS = 59.0
STRONG = dict(a=-4.0, b=0.6, c=2.5, gamma=2.3, x0=8.0)
PAPER = load_job(ROOT / "jobs/corinth.toml").priors
FORMS = {"marked, the paper's priors": ({}, PAPER), "marked": ({}, {}), "times only": ({"marks": "none"}, {})}


def poisson_catalog(seed):
    """As long as Corinth's, with 20 to 100 events on average, and magnitudes of b = 1 up to 8."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(20 * 5 ** rng.random())
    excess = -np.log10(rng.uniform(1e-3, 1, count))
    return observe(np.sort(rng.uniform(0, YEARS, count)), excess, np.ones(count), YEARS)


def strong_catalog(seed):
    """An event of M 6 divides the rate by 30."""
    return observe(*np.array(thin(STRONG, 0.0, YEARS, np.random.default_rng(seed))).T, YEARS)


def build(observations, options, priors):
    return StressReleaseOptions(name="stress-release", **options).build(observations, priors)


def log_evidence(model, seed):
    density, mode = find_mode(model)
    sampler, chains = mcmc.sample(density, mode, 1, 500, Stream(seed), Cluster())
    return bridge(density, sampler.proposal, chains, Stream(seed) / 99, Cluster()).log_evidence


def log_poisson_evidence(model):
    """By quadrature over the model's own priors, of a constant rate and of magnitudes without a limit."""
    history, priors = model.form.history, {each.name: each for each in model.parameters}

    def log_mean(parameter, log_likelihood, lower, upper):
        grid = np.linspace(lower, upper, 600)
        terms = np.array([log_likelihood(x) + parameter.distribution.log_density(x)[0] for x in grid.tolist()])
        return terms.max() + np.log(np.exp(terms - terms.max()).sum() * (grid[1] - grid[0]) / parameter.prior_mass)

    count = len(history.time)
    total = log_mean(priors["a"], lambda a: count * a - np.exp(a) * history.duration, -6, 4)
    if model.magnitudes is not None:
        return total + log_mean(priors["b_value"], lambda b: model.magnitudes.log_likelihood(b)[0], 0.11, 2.5)
    return total + log_mean(priors["gamma"], lambda g: count * np.log(g) - g * history.excess.sum(), 0.01, 12)


def log_bayes_factor(observations, options, priors, seed):
    model = build(observations, options, priors)
    return log_evidence(model, seed) - log_poisson_evidence(model)


def log_bayes_factors(catalog, form, number):
    return np.array([log_bayes_factor(catalog(seed), *FORMS[form], seed) for seed in range(number)])


def main(catalogs=100):
    for form in FORMS:
        without = log_bayes_factors(poisson_catalog, form, catalogs)
        strong = log_bayes_factors(strong_catalog, form, catalogs // 5)
        for name, each in (("Poisson", without), ("strong", strong)):
            above = f"{(each > np.log(3)).sum()} of {len(each)} above 3"
            factors = np.exp(each)
            show(f"{form}: {name}", f"{above}; median {np.median(factors):.2g}, mean {factors.mean():.2g}")
        assert (without > np.log(3)).mean() <= 0.05
        if not FORMS[form][1]:  # the paper's priors rule out so strong a release: they put b near 0.012
            assert (strong > np.log(3)).mean() >= 0.9
