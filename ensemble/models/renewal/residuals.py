"""Residuals of a record whose dates are uncertain."""

import numpy as np

from ensemble.core.fitted import FittedModel
from ensemble.core.model import PointProcess
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.models.renewal.filters import assimilate
from ensemble.models.renewal.model import Renewal
from ensemble.runtime.streams import Stream
from ensemble.scoring.score import FEWEST_WAITS, residuals_group
from ensemble.stages.roles import RunContext
from ensemble.stages.scoring import IntensityScorer

_PARTICLES = 4096  # at most


class RenewalScorer(IntensityScorer):
    def residuals(self, fitted: FittedModel[PointProcess], context: RunContext) -> Groups:
        return context.cluster.call(rescaled_dates, context.cluster.share(fitted.model), fitted.medians)


def rescaled_dates(model: Renewal, values: Values) -> Groups:
    """Each wait is -log of the probability of a later stated date, given the stated dates before it.

    Under the model these are exponential, whatever the errors. With exact dates they are the integrated hazard.
    """
    record = model.record
    if len(record.dates) <= FEWEST_WAITS:
        return {}
    distribution = model.family.distribution(values)
    particles = min(model.options.particles, _PARTICLES) if record.spread.any() else 1
    rng = Stream(0).generator()
    state = assimilate(distribution, record.part(slice(1)), particles, rng)
    waits = []
    for event in range(1, len(record.dates)):
        # The stated date is later if the true one is later than this date plus its error.
        levels = (rng.permutation(particles) + 0.5) / particles
        shifted = state._replace(dates=state.dates - record.error_quantiles(event, levels))
        waits.append(-shifted.log_survival(distribution, float(record.dates[event])))
        state = assimilate(distribution, record.part(slice(event + 1)), particles, rng, earlier=state)
        if state.collapsed_at is not None:
            return {}  # /filter warns of it
    observations = model.observations
    times = observations.events.time[model.rows]
    return {"residuals": residuals_group(times, np.cumsum(waits), observations.time_units)}
