"""What a fit of `aftershocks` stores of its sequence: its prior, how it has gone, and how it compares with others."""

import math

import numpy as np
import xarray as xr

from ensemble.catalog.mainshocks import Mainshock
from ensemble.core.fitted import FittedModel
from ensemble.inference.draws import spaced
from ensemble.kernels.arrays import logs
from ensemble.kernels.sphere import positions
from ensemble.models.aftershocks.covariates import NAMES
from ensemble.models.aftershocks.kernels.likelihood import recorded_rates
from ensemble.models.aftershocks.kernels.records import Constants
from ensemble.models.aftershocks.kernels.tables import tabulate
from ensemble.models.aftershocks.model import Aftershocks, record_of
from ensemble.models.aftershocks.priors import PastSequences
from ensemble.models.aftershocks.sequence_source import USUAL_DEPTH
from ensemble.models.aftershocks.zones import focus_group
from ensemble.variables import dataset, places, variable

_TESTED_BELOW = 1.05  # magnitude units below the smallest past mainshock
_TIMES = 40
_DRAWS = 200
_FIRST_TIME = 1e-3  # days
_LEVELS = 0.025, 0.5, 0.975
_SIMILAR = 30
_DEPTH_KM, _DEPTH_OFFSET = 110.0, 20.0
"""Two sequences are as unlike as if so many km apart, if their depths plus the offset differ by a factor of e."""


def sequence_group(model: Aftershocks, smallest: float) -> xr.Dataset:
    """The priors were learned from mainshocks of the magnitude `smallest` or more."""
    group = focus_group(model.focus, model.observations).assign(
        parameter=variable("parameter", list(NAMES), "parameter"),
        constant=variable("constant", list(Constants._fields), "constant"),
        constant_value=variable("constant", np.array(model.constants), "what all sequences share"),
        prior_mean=variable("parameter", model.prior.mean, "of the logarithm, for a lognormal parameter"),
        prior_covariance=variable(("parameter", "other_parameter"), model.prior.covariance, "likewise"),
    )
    magnitude = model.focus.mainshock.magnitude
    if magnitude < smallest - _TESTED_BELOW:
        caution = (
            f"The mainshock, M {magnitude:.1f}, is far smaller than those that the priors were learned from, of "
            f"M {smallest:g} or more. Learn priors from this network's catalog, or use `ensemble forecast`."
        )
        group.attrs["warnings"] = [*group.attrs.get("warnings", ()), caution]
    return group


def so_far_group(fitted: FittedModel[Aftershocks]) -> xr.Dataset:
    """The running number of events in the model's area, as recorded and as the fit expects it."""
    model = fitted.model
    duration = model.events.duration
    first = min(_FIRST_TIME, duration / 10)
    times = np.array([min(duration, first * (duration / first) ** (n / (_TIMES - 1))) for n in range(_TIMES)])
    tables = tabulate(model.events, model.constants, times)
    at = np.searchsorted(np.append(tables.spans.start, duration), times)
    running = [
        np.append(0.0, np.cumsum(recorded_rates(record_of(each), tables)[2]))[at]
        for each in spaced(fitted.draws, _DRAWS)
    ]
    recorded = np.searchsorted(model.events.time[model.events.time > 0], times, side="right")
    return dataset(
        days=variable("days", times, "time after the mainshock", "day"),
        quantile=variable("quantile", np.array(_LEVELS), "probability level"),
        recorded=variable("days", recorded, "events so far"),
        fitted=variable(("quantile", "days"), np.quantile(running, _LEVELS, axis=0), "integral of the fitted rate"),
    )


def similar_group(mainshock: Mainshock, past: PastSequences) -> xr.Dataset:
    """The past sequences that are nearest in place and depth, of those that had ended before the mainshock."""
    past = past.ended_by(mainshock.time)
    xyz = positions(np.append(mainshock.longitude, past.longitude), np.append(mainshock.latitude, past.latitude))
    depths = np.append(USUAL_DEPTH if math.isnan(mainshock.depth) else mainshock.depth, past.depth)
    points = np.vstack([xyz, _DEPTH_KM * logs(_DEPTH_OFFSET + depths.clip(0))])
    distances = np.sqrt(np.square(points[:, 1:] - points[:, :1]).sum(axis=0))
    nearest = np.argsort(distances, kind="stable")[:_SIMILAR]
    past = past.take(nearest)
    return dataset(
        time=variable("sequence", past.time, "origin time", "UTC"),
        **places("sequence", past.longitude, past.latitude),
        depth=variable("sequence", past.depth, "depth", "km"),
        magnitude=variable("sequence", past.magnitude, "magnitude of the mainshock"),
        distance=variable("sequence", distances[nearest], "from this mainshock, with a term for depth", "km"),
        productivity=variable("sequence", past.estimate[:, NAMES.index("productivity")], "posterior mean"),
        p=variable("sequence", past.estimate[:, NAMES.index("p")], "posterior mean"),
    )
