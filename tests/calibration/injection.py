"""`temporal-etas` at a well, with its default priors, on catalogs from a plain simulator."""

import numpy as np
import pandas as pd

import ensemble
from ensemble.core.model import with_derived
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.models.temporal_etas import TemporalEtasOptions
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import sample_posterior
from ensemble.stages.pumping_plans import finds_injection
from ensemble.streams import Purpose, Stream
from tests import twins_injection as twin
from tests.calibration.checks import from_prior, table_of

DAYS = 5.0


def model_of(events):
    return TemporalEtasOptions(name="temporal-etas").build(twin.observed(events, twin.ONE_WELL, DAYS), {})


def at_a_well(seed):
    """To keep catalogs by their size is to choose by the data, which leaves the posterior as it is."""
    rng, events, model = np.random.default_rng(seed), np.empty((2, 0)), model_of(np.ones((2, 1)))
    while events.shape[1] < 30:
        truth = from_prior(model.parameters, rng)
        events = twin.simulate(twin.ONE_WELL, with_derived(model, truth), DAYS, rng, most=600)
    return table_of(model_of(events), truth, seed)


def finds_an_unrelated_flow(seed, **settings):
    """Clustered tectonic events, beside a well that is opened, turned and closed at random."""
    rng, days = np.random.default_rng(seed), 100.0
    values = {"mu": rng.uniform(0.5, 3), "branching_ratio": rng.uniform(0.2, 0.8), "alpha": rng.uniform(1, 2)}
    values |= {"c": 0.01, "p": 1.15, "b_value": 1.0}
    clock = {"start": 0.0, "end": days, "time_unit": "days", "min_magnitude": 1.0}
    events = ensemble.simulate("temporal-etas", values, seed=seed, **clock)
    time = np.sort(rng.uniform(0, days, 10))
    rates = rng.uniform(200, 3000, 10) * np.append(1, rng.random(9) < 0.6)
    flow = pd.DataFrame({"time": time, "flow_m3_per_day": rates})
    _, groups = posterior_of(events, {"catalog": {"injection": flow, "hold_flow": True, **clock}, "fit": settings})
    return finds_injection(groups["posterior"]["induced_share"].to_numpy())


def posterior_of(events, tables):
    """The model and the draws of `ensemble.fit`, without the time that its store and its other groups take."""
    resolved = resolve(ensemble.load_job(tables), events)
    model = resolved.job.model.build(resolved.observations, resolved.job.priors)
    return model, sample_posterior(find_mode(model), resolved.job.fit, Stream(1) / Purpose.FIT, Cluster())
