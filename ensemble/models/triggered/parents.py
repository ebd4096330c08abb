"""The `Parentage` of an intensity that is a background plus a sum over a table of sources."""

from functools import partial

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.parentage import Parentage
from ensemble.kernels import drift
from ensemble.kernels.drift import Rate
from ensemble.kernels.sources import Sources, Targets
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.triggered.kernels.pairs import rates_by_parent


def parentage_of(
    observations: Observations, terms: tuple[Rate, Rate], coefficients: Coefficients, sources: Sources, targets: Targets
) -> Parentage:
    """`terms` are the aftershocks and the background, without their factors.

    The likelihood is a sum over all ways to give each event to one term, and so is linear in a term's rate at an event.
    Its logarithmic derivative by that rate is therefore the probability that the event is that term's, with the
    drifting factors integrated out given earlier and later events alike (Fisher's identity).
    """
    aftershocks, background = terms
    d_background = drift.log_likelihood(aftershocks, background, True)[2]
    probability = np.where(aftershocks.at_events > 0, background.at_events * d_background.at_events, 1.0)
    # A source at another time than its event's stands for earthquakes from a gap, or from before the catalog.
    parent = np.where(sources.time == observations.time[sources.event], 1 + sources.event, 0)
    rates = partial(rates_by_parent, coefficients, targets, sources, parent)
    return Parentage(observations.events, probability.clip(0, 1), rates)
