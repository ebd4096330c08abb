"""Simulation-based calibration of the sequence's sampler, under the bundled priors and with the twin's catalogs."""

import numpy as np

from ensemble.inference import crank_nicolson
from ensemble.models.aftershocks.covariates import BackgroundRate, Covariates
from ensemble.models.aftershocks.kernels.likelihood import log_likelihood_once
from ensemble.models.aftershocks.kernels.posterior import LAG_MEDIAN, LAG_SIGMA, parameter_rows
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.tables import tabulate
from ensemble.models.aftershocks.posterior import Posterior
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models.learned_priors import read_priors
from ensemble.streams import Stream
from tests.models.aftershocks.twin import Twin, events_of
from tests.studies.calibration import KEPT


def truth_and_draws(seed, magnitude=7.2, duration=2.0):
    """As rows of the parameters and the log-likelihood, the truth first."""
    rng, learned = np.random.default_rng(seed), read_priors(None).priors
    prior = learned.prior(Covariates(magnitude, 15.0, 4.5, 0, BackgroundRate(-4.3, 0.0), "SZ-GENERIC"))
    position = np.append(rng.multivariate_normal(*prior), 0.0)
    lag = np.inf
    while lag > duration:
        lag = LAG_MEDIAN * np.exp(LAG_SIGMA * rng.standard_normal())
    truth = Parameters(*parameter_rows(position[None], 0.0)[0].tolist())._replace(lag=lag)
    before = events_of([-3.0], [5.0], [-8.0], [5.6], mainshock=magnitude, duration=duration)
    rows = Twin(truth, before, learned.constants).simulate(0.0, duration - lag, rng, missing=True)
    columns = np.vstack([[-3.0, 5.0, -8.0, 5.6], rows]).T
    events = events_of(*columns, mainshock=magnitude, duration=duration, recorded_until=max(0.0, float(columns[0, -1])))
    tables = tabulate(events, learned.constants, np.empty(0))
    posterior = Posterior.of(tables, prior)
    _, (chain,) = crank_nicolson.sample(
        posterior, posterior.prior, 1, 4 * KEPT, Stream(seed), Cluster(), parameters_at=posterior.parameters_at
    )
    values = [truth, *map(Parameters._make, posterior.parameters_at(chain.positions[::4]).tolist())]
    return np.array([[*each, log_likelihood_once(each, tables)] for each in values])
