"""The group /intervals: the fitted law of the time between events, beside the record's own intervals."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ensemble.inference.draws import spaced
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.models.renewal.kernels.intervals import log_densities
from ensemble.models.renewal.model import Renewal
from ensemble.variables import dataset, variable

_DRAWS = 1000
_POINTS = 200
_LEVELS = (0.025, 0.5, 0.975)


def intervals_group(model: Renewal, draws: Sequence[Values]) -> xr.Dataset:
    record, unit = model.record, model.unit
    stated = np.diff(record.dates)
    quiet = model.issue_time - record.dates[-1] if model.has_end else np.nan
    mean = model.family.describe(model.medians(draws))["mean_interval"]
    reach = max(3 * mean, 1.1 * float(np.nanmax([*stated, quiet, 0.0])))
    lengths = reach * np.arange(1, _POINTS + 1) / _POINTS
    densities = np.array(
        [exps(log_densities(model.family.distribution(each), lengths)) for each in spaced(draws, _DRAWS)]
    )
    return dataset(
        length=variable("length", lengths, "time between events", unit),
        density=variable("length", densities.mean(axis=0), "predictive density of an interval", f"1/{unit}"),
        density_quantile=variable(
            ("length", "quantile"), np.quantile(densities, _LEVELS, axis=0).T, "over the parameters", f"1/{unit}"
        ),
        quantile=variable("quantile", list(_LEVELS), "level"),
        stated=variable("interval", stated, "time between successive stated dates", unit),
        open_interval=variable((), quiet, "time from the last stated date to catalog.end", unit),
    )
