"""Whether truths look like posterior draws.

A *table* is of one fit: for each quantity, the truth and then KEPT draws. If the posterior is right, its rows are
exchangeable (Talts et al., 2018).
"""

import numpy as np
from scipy import stats

from ensemble.inference.estimate import find_mode
from ensemble.inference.groups import draws_of
from ensemble.inference.settings import FitTable
from ensemble.models.triggered.background_maps import UNIFORM_SHARE
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import sample_posterior
from ensemble.streams import Stream
from tests.studies.calibration import KEPT, uniformity

LIMIT = 3.0
"""Of `dispersion`. A right posterior passes 997 times in 1,000."""
STRETCH = 1.5
LOG_LIKELIHOOD = "log_likelihood"


def table_of(model, truth, seed):
    """By the default fitter. The log-likelihood notices errors that the margins hide."""
    estimate = find_mode(model)
    groups = sample_posterior(estimate, FitTable(chains=1, draws=3 * KEPT), Stream(seed), Cluster())
    names = [each.name for each in estimate.density.free]
    fixed = {name: value for name, value in estimate.values.items() if name not in names}
    rows = [fixed | {name: row[name] for name in names if name in truth} for row in (truth, *draws_of(groups)[::3])]
    table = {name: np.array([row[name] for row in rows]) for name in names if name in truth}
    if len(table) < len(names):
        return table
    return table | {LOG_LIKELIHOOD: np.array([estimate.density.model.log_likelihood_value(row) for row in rows])}


def from_prior(parameters, rng):
    """The share of a smoothed background that is uniform has no true value: it depends on the fitted epicentres."""
    kept = [each for each in parameters if each != UNIFORM_SHARE]
    return {each.name: each.first_guess() if each.fixed else each.prior_quantile(rng.random()) for each in kept}


def stretched(table, factor):
    """With the draws so many times as far from their median, and without the log-likelihood."""
    columns = {name: column for name, column in table.items() if name != LOG_LIKELIHOOD}
    for name, column in columns.items():
        median = np.median(column[1:])
        columns[name] = np.append(column[0], median + factor * (column[1:] - median))
    return columns


def dispersion(tables, factor=1.0):
    """A normal score of how far the truths' ranks lie from the middle. It is below 0 if posteriors are too wide.

    Each row of a table could as well have been the truth. That gives the statistic's exact mean and variance, however
    the quantities are correlated.
    """
    total = variance = 0.0
    for table in tables:
        ranks = stats.rankdata(list(stretched(table, factor).values()), axis=1)
        distance = np.abs(ranks - (KEPT + 2) / 2).mean(axis=0)
        total += distance[0] - distance.mean()
        variance += distance.var()
    return total / np.sqrt(variance)


def p_values(tables):
    """For each quantity, of the test that the truth's rank is uniform. Ties are broken at random."""
    rng = np.random.default_rng(0)

    def rank(column):
        return np.sum(column[1:] < column[0]) + rng.integers(np.sum(column == column[0]))

    return uniformity([{name: rank(column) for name, column in table.items()} for table in tables])


def faults(tables, factor=1.0):
    """What is wrong with the posteriors, once they are stretched by a factor."""
    found = []
    if abs(score := dispersion(tables, factor)) > LIMIT:
        found.append("too wide" if score < 0 else "too narrow")
    by_name = p_values(tables if factor == 1 else [stretched(each, factor) for each in tables])
    return found + [f"{name} is not uniform" for name, p in by_name.items() if p < 0.003 / len(by_name)]


def bias(tables, name):
    """How far the posteriors lie above the truths, in standard deviations: the mean normal score of the ranks."""
    return np.mean([stats.norm.ppf((np.sum(each[name][1:] > each[name][0]) + 0.5) / (KEPT + 1)) for each in tables])


def coverage(tables, name=None):
    """The share of truths in 90% intervals: those that leave out 2 ranks at one end, and 3 at the other."""
    columns = [column for table in tables for key, column in stretched(table, 1.0).items() if name in (None, key)]
    return np.mean([2 <= np.sum(column[1:] < column[0]) <= KEPT - 3 for column in columns])
