"""etas: calibration on catalogs simulated from the prior by the plain NumPy twin."""

import numpy as np
from scipy import stats

from ensemble.inference.priors import LogNormal, Normal
from tests import twins
from tests.models.test_etas import build
from tests.studies.calibration import assert_calibrated, ranks

LOGNORMAL = dict(mu=(0.05, 0.4), branching_ratio=(0.6, 0.3), c=(0.01, 1), tau=(300, 1), d=(4, 1), rho=(0.7, 0.4))
NORMAL = dict(alpha=(1.3, 0.4), p=(1.1, 0.15), gamma=(0.8, 0.4), b_value=(1.0, 0.15))
PRIORS = {name: LogNormal(median=m, sigma=s) for name, (m, s) in LOGNORMAL.items()}
PRIORS |= {name: Normal(mean=m, sd=s) for name, (m, s) in NORMAL.items()}


def replicate(seed, days):
    rng, catalog = np.random.default_rng(seed), None
    # Choosing catalogs by their size alone leaves the ranks uniform.
    while not catalog:
        truth = {name: rng.lognormal(np.log(m), s) for name, (m, s) in LOGNORMAL.items()}
        truth |= {n: stats.truncnorm.rvs(-m / s, np.inf, m, s, random_state=rng) for n, (m, s) in NORMAL.items()}
        values = truth | {"k": twins.productivity(truth["branching_ratio"], truth)}
        catalog = twins.simulate_etas(values, days, rng, most=2000)
    return ranks(build(twins.observe(catalog, days), PRIORS, background="uniform"), truth, seed)


def main(fits=200):
    """Half have some tens of events and need local moves; half have hundreds and use the subsampled likelihood."""
    assert_calibrated([replicate(seed, 5000.0 if seed % 2 else 400.0) for seed in range(fits)])
