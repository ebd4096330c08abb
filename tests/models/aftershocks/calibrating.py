"""Simulation-based calibration of the sequence's sampler, under the bundled priors and with the twin's catalogs."""

from types import SimpleNamespace

import numpy as np

from ensemble.inference.settings import FitTable
from ensemble.models.aftershocks.covariates import History, Setting
from ensemble.models.aftershocks.kernels.likelihood import log_likelihood_once
from ensemble.models.aftershocks.kernels.posterior import LAG_MEDIAN, LAG_SIGMA, parameter_rows
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.tables import tabulate
from ensemble.models.aftershocks.stored import read_priors
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models.aftershocks import sample
from ensemble.streams import Stream
from tests.models.aftershocks.twin import Twin, events_of
from tests.studies.calibration import KEPT


def truth_and_draws(seed, magnitude=7.2, duration=2.0):
    """As rows of the parameters and the log-likelihood, the truth first."""
    rng, learned = np.random.default_rng(seed), read_priors(None).priors
    setting = Setting(np.zeros(4), magnitude, 15.0, 4.5, 150.0, 0.0, History(1, 0, 0.1, 0.1), History(1, 1, 1, 1))
    prior = learned.given_field(setting, np.zeros(14), learned.field_variance / 2)
    position = np.append(rng.multivariate_normal(*prior), 0.0)
    lag = np.inf
    while lag > duration:
        lag = LAG_MEDIAN * np.exp(LAG_SIGMA * rng.standard_normal())
    truth = Parameters(*parameter_rows(position[None], 0.0)[0].tolist())._replace(lag=lag)
    before = events_of([-3.0], [5.0], [-8.0], [5.6], mainshock=magnitude, duration=duration)
    rows = Twin(truth, before, learned.constants).simulate(0.0, duration - lag, rng, missing=True)
    columns = np.vstack([[-3.0, 5.0, -8.0, 5.6], rows]).T
    events = events_of(*columns, mainshock=magnitude, duration=duration, last_news=max(0.0, float(columns[0, -1])))
    tables = tabulate(events, learned.constants, np.empty(0))
    model = SimpleNamespace(tables=tables, prior=prior)
    (chain,) = sample(model, FitTable(chains=1, draws=4 * KEPT), Stream(seed), Cluster())
    values = [
        truth,
        *(
            Parameters(*row)
            for row in parameter_rows(chain["positions"][::4].copy(), duration - events.last_news).tolist()
        ),
    ]
    return np.array([[*each, log_likelihood_once(each, tables)] for each in values])
