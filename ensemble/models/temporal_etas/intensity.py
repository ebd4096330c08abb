"""The posterior predictive intensity, with its bands and the plug-in estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.draws import spaced
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.models.bands import band_variables, curve_times, mean_values
from ensemble.models.temporal_etas.kernels import INTENSITY
from ensemble.models.temporal_etas.model import TemporalEtas, TimePoints
from ensemble.variables import dataset, variable

if TYPE_CHECKING:
    import xarray as xr

_DRAWS = 500
_DRAWS_PER_TASK = 125


def intensity_group(model: TemporalEtas, draws: Sequence[Values], mle: Values, executor: Executor) -> "xr.Dataset":
    data = model.observations
    days = curve_times(model.observations)
    chosen = [mean_values(draws), mle, *spaced(draws, _DRAWS)]
    tasks = [
        (executor.share(model), chosen[at : at + _DRAWS_PER_TASK], days)
        for at in range(0, len(chosen), _DRAWS_PER_TASK)
    ]
    plug_in, at_mle, *curves = np.concatenate(list(executor.map(_intensities, tasks)))
    return dataset(
        time=variable("time", data.timestamp(days), "time", data.time_units),
        **band_variables(["time"], np.array(curves), plug_in, at_mle, "1/day"),
    )


def _intensities(model: TemporalEtas, draws: Sequence[Values], days: Floats) -> Floats:
    timeline = TimePoints.of(model.observations, days)
    return np.array([model.path(values, timeline)[INTENSITY, timeline.probes] for values in draws])
