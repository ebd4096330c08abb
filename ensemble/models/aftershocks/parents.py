"""The `Parentage` of a sequence: its mainshock, the other events in its area, and the background."""

from functools import partial

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.parentage import Parentage
from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.kernels.likelihood import recorded_rates
from ensemble.models.aftershocks.kernels.parents import secondary_rates
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.tables import Tables
from ensemble.models.aftershocks.sequence_source import SequenceSource
from ensemble.models.aftershocks.zones import mainshock_row


def sequence_parentage(observations: Observations, parameters: Parameters, tables: Tables) -> Parentage:
    """The intensity is a sum of three terms, so each is what is left when the others are switched off."""
    events, mainshock = tables.events, mainshock_row(observations)
    rows = SequenceSource(observations.events).source_rows(mainshock, events.threshold, events.radius, events.duration)
    place = int(np.searchsorted(rows, mainshock))
    whole, triggered, direct = (
        recorded_rates(each, tables)[1]
        for each in (parameters, parameters._replace(mu=0.0), parameters._replace(mu=0.0, branching_odds=0.0))
    )
    rates = partial(_parent_rates, parameters, tables, direct / triggered, place)
    with_mainshock = observations.events.take(np.insert(rows, place, mainshock))
    return Parentage(with_mainshock, len(whole), 1 - triggered / whole, rates)


def _parent_rates(parameters: Parameters, tables: Tables, direct_share: Floats, mainshock: int, begin: int) -> Floats:
    rates = secondary_rates(parameters, tables, begin)
    direct_share = direct_share[begin:][: rates.shape[1]]
    rates *= (1 - direct_share) / rates.sum(axis=0).clip(1e-300)
    return np.insert(rates, [0, mainshock], [np.zeros(len(direct_share)), direct_share], axis=0)
