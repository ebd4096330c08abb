"""On the bundled jobs, no search from dispersed starts finds a higher maximum than the one that is reported.

The searches are SciPy's simplex, from draws of the priors. They share only the likelihood with the package.
"""

import math

import numpy as np
from scipy import optimize

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference.estimate import find_mode
from ensemble.inference.laplace import laplace
from ensemble.job.resolve import resolve
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.posterior import Posterior
from ensemble.models.aftershocks.reasenberg_jones import A_GRID
from ensemble.models.renewal import fitting as renewal
from ensemble.stages.likelihood_fitter import maximum_likelihood
from ensemble.stages.models import roles_of
from ensemble.streams import Stream
from tests.benchmarks.harness import show

NO_PRIORS = {"priors": None}
LIKELIHOODS = {
    "corinth": ("corinth", {}),
    "corinth-poisson": ("corinth-poisson", {}),
    "corinth, times only": ("corinth", NO_PRIORS | {"model.marks": "none"}),
    "corinth, poisson": ("corinth", NO_PRIORS | {"model": {"name": "poisson"}}),
    "taiwan": ("taiwan", NO_PRIORS),
    "taiwan, exponential": ("taiwan", NO_PRIORS | {"model.decay": "exponential"}),
    "taiwan-early": ("taiwan-early", {}),
}


def model_of(name, settings=None):
    resolved = resolve(load_job(ROOT / f"jobs/{name}.toml", settings or {}))
    return roles_of(resolved.job.model, resolved.job.priors).build(resolved.observations)


def simplex(function, start, tolerance=1e-7, evaluations=1500):
    """The highest value found. A second run frees a simplex that has collapsed on an edge."""
    for _ in range(2):
        options = {"xatol": math.inf, "fatol": tolerance, "maxfev": evaluations, "adaptive": len(start) > 2}
        options["initial_simplex"] = np.vstack([start, start + 0.3 * np.eye(len(start))])
        found = optimize.minimize(lambda x: -max(function(x), -1e300), start, method="Nelder-Mead", options=options)
        start = found.x
    return -found.fun


def dispersed_maxima(parameters, log_likelihood, starts, **options):
    free = [each for each in parameters if not each.fixed]
    fixed = {each.name: each.first_guess() for each in parameters if each.fixed}

    def function(position):
        try:
            values = {each.name: each.limits.constrain(z)[0] for each, z in zip(free, position.tolist(), strict=True)}
            possible = all(each.limits.contains(values[each.name]) for each in free)
            value = log_likelihood(fixed | values) if possible else -math.inf
        except OverflowError:
            return -math.inf
        return value if math.isfinite(value) else -math.inf

    rng, maxima = np.random.default_rng(0), []
    while len(maxima) < starts:
        start = np.array([each.limits.unconstrain(each.prior_quantile(rng.uniform(0.01, 0.99))) for each in free])
        if function(start) > -math.inf:
            maxima.append(simplex(function, start, **options))
    return np.array(maxima)


def of_likelihood(model, starts):
    """The package's maximum, and those from the starts."""
    reported = maximum_likelihood(model, find_mode(model).values)
    ours = model.log_likelihood({each.name: float(reported[each.name]) for each in model.parameters})[0]
    if not (getattr(model, "limited", False) and not model.parameters[-1].fixed):
        return ours, dispersed_maxima(model.parameters, lambda values: model.log_likelihood(values)[0], starts)

    def above_the_constraint(values):
        """A simplex cannot slide along the edge of what is possible, so x0 is counted from that edge."""
        history = model.form.history
        least = max(0.0, (history.release.cumsum() - values["c"] * history.time).max())
        return model.log_likelihood(values | {"x0": least + values["x0"]})[0]

    return ours, dispersed_maxima(model.parameters, above_the_constraint, starts)


def of_renewal(model, starts):
    """Every search has the same random numbers, which are not those of the package's own."""
    reported = renewal.maximum_likelihood(model, None, Stream(1))
    likelihood = model.marginal(1024, Stream(2))

    def function(values):
        return likelihood.log_likelihood(values)[0]

    ours = function({each.name: float(reported[each.name]) for each in model.parameters})
    return ours, dispersed_maxima(model.parameters, function, starts, tolerance=1e-4, evaluations=100)


def of_reasenberg_jones(model, starts):
    """It reports a posterior on a grid, whose best node is beside the mode."""
    a, p, c = model.parameters
    exposure = model.exposure(c.first_guess(), p.first_guess())

    def function(values):
        return (
            math.log(10) * values["a"] * len(model.counted)
            - 10 ** values["a"] * exposure
            + a.distribution.log_density(values["a"])[0]
        )

    return function({"a": A_GRID[model.grid_posterior.argmax()]}), dispersed_maxima([a], function, starts)


def of_aftershocks(model, starts):
    """It reports no maximum. Here the mode is sought from where its chains begin, and from draws of the prior."""
    posterior, rng = Posterior.of(model.tables, model.prior), np.random.default_rng(0)
    mean, root, whitening = posterior.prior

    def log_posterior(scores):
        """Of the prior's standard normal scores."""
        if np.abs(scores).max() > 20:
            return -1e9
        (row,) = posterior.parameters_at((mean + root @ scores)[None])
        value = model.log_likelihood(dict(zip(Parameters._fields, row.tolist(), strict=True)))[0] - scores @ scores / 2
        return value if math.isfinite(value) else -1e9

    def climb(scores):
        return -optimize.minimize(lambda scores: -log_posterior(scores), scores, tol=1e-3).fun

    ours = climb(whitening @ (laplace(posterior.target(), posterior.prior, rng).centre - mean))
    return ours, np.array([climb(rng.standard_normal(len(root))) for _ in range(starts)])


def check(name, found, tolerance):
    ours, maxima = found
    reached = (maxima > ours - max(tolerance, 0.01)).sum()
    show(name, f"{ours:.4f}; best start {maxima.max() - ours:+.1e}; {reached} of {len(maxima)} reach it")
    assert maxima.max() < ours + tolerance
    assert reached, "the searches are too weak to tell"


def main(starts=20):
    for name, job in LIKELIHOODS.items():
        check(name, of_likelihood(model_of(*job), starts), 1e-4)
    check("parkfield", of_renewal(model_of("parkfield"), starts), 1e-4)
    check("wrightwood", of_renewal(model_of("wrightwood"), starts), 0.01)  # the filter's noise
    check("nepal", of_aftershocks(model_of("nepal"), starts), 0.01)
    generic = model_of("nepal", {"model.name": "reasenberg-jones"})
    check("nepal, reasenberg-jones", of_reasenberg_jones(generic, starts), 0.005)  # half a step of its grid
