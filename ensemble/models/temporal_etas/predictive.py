"""The intensity with parameters from the data up to each time only: Fan and Kuo's (2004) Fig. 5."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.executor import Executor
from ensemble.inference.estimate import maximise
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.models.bands import curve_times
from ensemble.models.temporal_etas.kernels import INTENSITY
from ensemble.models.temporal_etas.model import TemporalEtas, TimePoints
from ensemble.variables import dataset, variable

_MOST_RENEWALS = 200
_RENEWALS_PER_TASK = 25
_FEWEST_EVENTS = 10  # for a maximum of the likelihood


class Known(NamedTuple):
    """What is known just after an event."""

    events: int
    """How many have happened, history included."""
    draws: Sequence[Values]
    """Of the posterior then."""


def predictive_group(model: TemporalEtas, after_each: Sequence[Known], executor: Executor) -> xr.Dataset:
    """Estimates are renewed after each event, or in a long catalog after every few, and hold until the next."""
    data = model.observations
    renewals = after_each[:: -(-len(after_each) // _MOST_RENEWALS)]
    days = curve_times(data)
    days = days[days > data.time[renewals[0].events - 1]]
    spans = np.split(days, np.searchsorted(days, [data.time[each.events - 1] for each in renewals[1:]], side="right"))
    pieces = [(known, span) for known, span in zip(renewals, spans, strict=True) if len(span)]
    tasks = [
        (executor.share(model), pieces[at : at + _RENEWALS_PER_TASK])
        for at in range(0, len(pieces), _RENEWALS_PER_TASK)
    ]
    average, mle = np.concatenate([np.empty((2, 0)), *executor.map(_intensities, tasks, "Refitting")], axis=1)
    return dataset(
        time=variable("time", data.timestamp(days), "time", data.time_units),
        average=variable("time", average, "posterior mean of the rate, given the events before", "1/day"),
        mle=variable("time", mle, "rate at the maximum of the likelihood of the events before", "1/day"),
    )


def _intensities(model: TemporalEtas, pieces: Sequence[tuple[Known, Floats]]) -> Floats:
    """The two curves, shaped (2, time)."""
    columns = []
    for known, days in pieces:
        timeline = TimePoints.of(model.observations, days)
        timeline = timeline.head(int(timeline.probes[-1]) + 1)
        curves = np.array([model.path(values, timeline)[INTENSITY, timeline.probes] for values in known.draws])
        at_mle = np.full(len(days), np.nan)
        so_far = model.through(known.events)
        if so_far.observations.targets >= _FEWEST_EVENTS:
            estimate = maximise(so_far, so_far.medians(known.draws), priors=False)
            at_mle = model.path(estimate.values, timeline)[INTENSITY, timeline.probes]
        columns.append([curves.mean(axis=0), at_mle])
    return np.concatenate(columns, axis=1)
