"""The group /residuals: the fitted events on the model's own clock."""

from typing import Any

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.evaluate.score import poisson_check
from ensemble.inference.groups import draws_of, medians
from ensemble.job.tables import Job
from ensemble.models.base import Adaptive, Advances, Model
from ensemble.store.variables import dataset, variable

_MOST_PAIRS = 100_000_000


def in_sample(model: Model, job: Job, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Rescaled times (Ogata, 1988) of the targets after the first; in a large catalog, of the latest ones."""
    observations = model.observations
    first = max(observations.first_target, len(observations.events) - max(100, _MOST_PAIRS // len(observations.events)))
    later = observations.events.time[observations.time > observations.time[first]]
    if len(later) < 3:
        return {}
    known: Any = groups | {"observed_data": xr.Dataset({"time": ("event", observations.events.time)})}
    fitted: Any = model.restored(known) if isinstance(model, Adaptive) else model
    before = observations.until(later[0])
    try:
        early: Any = fitted.advanced(before) if isinstance(fitted, Advances) else job.model.build(before, job.priors)
    except InputError:
        return {}  # the model cannot be stated on so few events
    rescaled = early.rates(medians(fitted, draws_of(groups)), observations).integral[:-1]
    time = variable("event", later[len(later) - len(rescaled) :], "origin time", observations.time_units)
    meaning = "integral of the rate up to the event"
    check = poisson_check(np.diff(rescaled))
    return {"residuals": dataset(check, time=time, rescaled_time=variable("event", rescaled, meaning))}
