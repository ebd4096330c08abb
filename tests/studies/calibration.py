"""Simulation-based calibration (Talts et al., 2018): the truth's rank among posterior draws is uniform."""

import numpy as np
from scipy import stats

from ensemble.inference import mcmc
from ensemble.inference.estimate import find_mode
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream

KEPT = 49


def ranks(model, truth, seed):
    """Of each free parameter, and of the log-likelihood, which notices errors that the margins hide."""
    mode = find_mode(model)
    density = mode.density
    _, (chain,) = mcmc.sample(density, mode.mode, 1, 3 * KEPT, Stream(seed), Cluster())
    rows = [density.values(position) for position in chain.positions[::3]] + [truth]
    table = {each.name: [row[each.name] for row in rows] for each in density.free}
    table["log_likelihood"] = [density.model.log_likelihood(row)[0] for row in rows]
    return {name: int(np.sum(np.array(column[:-1]) < column[-1])) for name, column in table.items()}


def uniformity(all_ranks):
    """For each quantity, the p-value of a Kolmogorov-Smirnov test, with ties spread at random."""
    rng = np.random.default_rng(0)
    spread = {name: [(each[name] + rng.random()) / (KEPT + 1) for each in all_ranks] for name in all_ranks[0]}
    return {name: stats.kstest(values, "uniform").pvalue for name, values in spread.items()}


def assert_calibrated(all_ranks):
    p_values = uniformity(all_ranks)
    print(f"  {len(all_ranks)} fits; p-values:", ", ".join(f"{name} {p:.2f}" for name, p in p_values.items()))
    assert min(p_values.values()) > 0.01 / len(p_values)
