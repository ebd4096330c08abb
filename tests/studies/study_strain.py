"""marked: how often the Bayes factor favours strain, on clustered catalogs without it and with it."""

import math

import numpy as np

from ensemble.inference.estimate import find_mode
from ensemble.inference.settings import FitTable
from ensemble.models.marked import MarkedOptions
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import sample_posterior
from ensemble.streams import Stream
from tests import twins
from tests.twins_triggered import Marked

SQUARE, DAYS = (0.0, 2.0, 0.0, 2.0), 3000.0
STRONG = dict(mu=0.14, beta1=0.1, beta2=1.0, beta3=1.2, beta4=0.01, beta5=400.0, b_value=1.0)
STRONG |= dict(beta6=0.04, beta7=0.5, beta8=1.5)
CLUSTERED = dict(mu=0.06, beta1=0.04, beta2=1.5, beta3=1.1, beta4=0.01, beta5=400.0)
"""About 70% of the events are aftershocks, as in Southern California."""
SAMPLING = FitTable(chains=1, draws=250, evidence=True)


def without_strain(seed, days=2000.0):
    """Generation by generation. The background has three patches of unequal size, and a uniform fifth."""
    rng, v = np.random.default_rng(seed), CLUSTERED
    sizes, probabilities = twins.magnitude_law(1.0)
    count = rng.poisson(v["mu"] * days)
    patch = rng.choice(3, count, p=[0.6, 0.3, 0.1])
    place = rng.uniform(0.3, 1.7, (3, 2))[patch] + rng.normal(0, 0.25, (count, 2))
    place = np.where(rng.random((count, 1)) < 0.2, rng.uniform(0, 2, (count, 2)), place)
    time, generations = rng.uniform(0, days, count), []
    late, early = (np.array([3652.5, 0.0]) + v["beta4"]) ** (1 - v["beta3"])
    while len(time):
        kept = (time < days) & ((place > 0) & (place < 2)).all(axis=1)
        time, place = time[kept], place[kept]
        magnitude = np.round(3 + rng.choice(sizes, len(time), p=probabilities), 1)
        generations.append(np.column_stack([time, place, magnitude]))
        mean = v["beta1"] * np.exp(v["beta2"] * magnitude) * np.pi / v["beta5"] * (early - late) / (v["beta3"] - 1)
        parent = np.arange(len(time)).repeat(rng.poisson(mean))
        time = time[parent] + rng.uniform(late, early, len(parent)) ** (1 / (1 - v["beta3"])) - v["beta4"]
        place = place[parent] + rng.normal(0, np.sqrt(0.5 / v["beta5"]), (len(parent), 2))
    events = np.vstack(generations)
    return twins.observe(twins.catalog_of(*events[events[:, 0].argsort()].T), days, box=SQUARE)


def with_strain(seed):
    return twins.observe(Marked(STRONG, 0.2).simulate(DAYS, np.random.default_rng(seed)), DAYS, box=SQUARE)


def fit(observations, seed, **options):
    """With default priors and no rate map. Cells are 0.125 degrees wide, as in the bundled job."""
    options = {"cells": 16, "max_magnitude": 7} | options
    model = MarkedOptions(name="marked", background="counts", **options).build(observations, {"b_value": 1.0})
    return sample_posterior(find_mode(model), SAMPLING, Stream(seed), Cluster())


def log_evidence(groups):
    return float(groups["evidence"]["log_evidence"])


def log_bayes_factor(observations, seed, **options):
    """For strain."""
    return log_evidence(fit(observations, seed, strain="gaussian", **options)) - log_evidence(fit(observations, seed))


def favoured(label, catalogs, **options):
    """The number of catalogs whose Bayes factor for strain is above 3."""
    found = np.array([log_bayes_factor(each, seed, **options) for seed, each in enumerate(catalogs)])
    count, events = int((found > math.log(3)).sum()), np.median([each.targets for each in catalogs])
    low, median, high = np.quantile(found, [0, 0.5, 1])
    print(f"  {label}: above 3 in {count} of {len(found)} catalogs, of a median {events:.0f} events;", end=" ")
    print(f"log Bayes factors {low:.1f} to {high:.1f}, median {median:.1f}", flush=True)
    return count


def main():
    clustered = [without_strain(seed) for seed in range(100)]
    assert favoured("no strain", clustered) <= 5
    assert favoured("strong strain", [with_strain(seed) for seed in range(10)]) >= 9
