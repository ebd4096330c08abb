"""temporal-etas: calibration on catalogs simulated from the prior, generation by generation in NumPy."""

import numpy as np

from ensemble.inference.priors import Gamma, Normal, Uniform
from tests import twins
from tests.models.test_temporal_etas import build, observe
from tests.studies.calibration import assert_calibrated, ranks

SHARED = dict(
    mu=Gamma(shape=6, rate=100),
    branching_ratio=Gamma(shape=8, rate=16),
    alpha=Gamma(shape=12, rate=9),
    b_value=Normal(mean=1, sd=0.12),
)
DECAYS = {
    "omori": dict(c=Gamma(shape=1.35, rate=34.3), p=Uniform(lower=0.8, upper=2)),
    "exponential": dict(decay_rate=Gamma(shape=2, rate=2)),
}
DAYS, LIFETIME = 1000.0, 36525.0


def simulate(v, rng):
    sizes, chances = twins.magnitude_law(v["b_value"])
    parents, time, excess = rng.uniform(0, DAYS, rng.poisson(v["mu"] * DAYS)), [], []
    while len(parents) and len(time) < 3000:
        own = rng.choice(sizes, len(parents), p=chances)
        time, excess = [*time, *parents], [*excess, *own]
        mean = v["branching_ratio"] * np.exp(v["alpha"] * own) / (chances @ np.exp(v["alpha"] * sizes))
        parents = np.repeat(parents, rng.poisson(mean))
        if "p" in v:
            ends = np.array([v["c"], v["c"] + LIFETIME]) ** (1 - v["p"])
            parents = parents + rng.uniform(*np.sort(ends), len(parents)) ** (1 / (1 - v["p"])) - v["c"]
        else:
            parents = parents + rng.exponential(1 / v["decay_rate"], len(parents))
        parents = parents[parents < DAYS]
    return None if len(parents) or not time else observe(time, 3 + np.array(excess), DAYS)


def replicate(seed, decay):
    rng, priors, data = np.random.default_rng(seed), SHARED | DECAYS[decay], None
    # Choosing catalogs by their size alone leaves the ranks uniform.
    while data is None:
        truth = {name: prior.quantile(rng.random()) for name, prior in priors.items()}
        data = simulate(truth, rng)
    return ranks(build(data, priors, decay=decay), truth, seed)


def main(fits=300):
    for decay in DECAYS:
        assert_calibrated([replicate(seed, decay) for seed in range(fits)])
