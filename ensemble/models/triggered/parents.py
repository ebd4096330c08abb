"""The `Parentage` of an intensity that is a background plus a sum over a table of sources."""

from functools import partial

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.parentage import Parentage
from ensemble.kernels import drift_likelihood
from ensemble.kernels.drift import Rate
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources, Targets
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.triggered.kernels.pairs import rates_by_parent
from ensemble.models.triggered.pair_sum import triggered_rates


def parentage_of(
    observations: Observations,
    terms: tuple[Rate, Rate],
    earlier_background: Floats,
    coefficients: Coefficients,
    sources: Sources,
    events: Targets,
) -> Parentage:
    """`terms` are the aftershocks and the background at the fitted events, without their factors. Before those, the
    factors are 1, and the background in the sources' coordinates is `earlier_background`.

    The likelihood is a sum over all ways to give each event to one term, and so is linear in a term's rate at an event.
    Its logarithmic derivative by that rate is therefore the probability that the event is that term's, with the
    drifting factors integrated out given earlier and later events alike (Fisher's identity).
    """
    aftershocks, background = terms
    d_background = drift_likelihood.log_likelihood(aftershocks, background, True)[2]
    probability = np.where(aftershocks.at_events > 0, background.at_events * d_background.at_events, 1.0)
    earlier = triggered_rates(coefficients, sources, events.take(np.arange(observations.first_target)))
    earlier = 1 - earlier / (earlier + earlier_background).clip(1e-300)
    # A source at another time than its event's stands for earthquakes from a gap, or from before the catalog.
    parent = np.where(sources.time == observations.time[sources.event], 1 + sources.event, 0)
    rates = partial(rates_by_parent, coefficients, events, sources, parent)
    return Parentage(observations.events, observations.targets, np.append(earlier, probability.clip(0, 1)), rates)
