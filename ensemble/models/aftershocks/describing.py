"""What the report shows of a fitted sequence: how it has gone so far, and how it compares with others."""

import math

import numpy as np
import xarray as xr

from ensemble.core.fitted import FittedModel
from ensemble.inference.draws import spaced
from ensemble.kernels.sphere import positions
from ensemble.models.aftershocks.covariates import NAMES
from ensemble.models.aftershocks.kernels.kriging import nearest
from ensemble.models.aftershocks.kernels.likelihood import recorded_rates
from ensemble.models.aftershocks.kernels.survey import depth_levels
from ensemble.models.aftershocks.kernels.tables import tabulate
from ensemble.models.aftershocks.learned import LearnedPriors
from ensemble.models.aftershocks.model import Aftershocks, record_of
from ensemble.models.aftershocks.sequence_source import USUAL_DEPTH
from ensemble.variables import dataset, places, variable

_TIMES = 40
_DRAWS = 200
_FIRST_TIME = 1e-3  # days
_SIMILAR = 30
_LEVELS = 0.025, 0.5, 0.975


def history_group(fitted: FittedModel[Aftershocks]) -> xr.Dataset:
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


def sequence_group(fitted: FittedModel[Aftershocks], learned: LearnedPriors) -> xr.Dataset:
    """The past sequences that are nearest in place and depth, of those that had ended before the mainshock."""
    mainshock = fitted.model.focus.mainshock
    depth = USUAL_DEPTH if math.isnan(mainshock.depth) else mainshock.depth
    xyz = positions(np.array([mainshock.longitude]), np.array([mainshock.latitude]))
    point = np.append(xyz, depth_levels(np.array([depth])))[None].copy()
    rows, distances = nearest(point, 0, learned.points, learned.ended_by(mainshock.time))
    past = learned.past.take(rows[:_SIMILAR])
    return dataset(
        time=variable("sequence", past.time, "origin time", "UTC"),
        **places("sequence", past.longitude, past.latitude),
        depth=variable("sequence", past.depth, "depth", "km"),
        magnitude=variable("sequence", past.magnitude, "magnitude of the mainshock"),
        distance=variable("sequence", distances[:_SIMILAR], "from this mainshock, with a term for depth", "km"),
        productivity=variable("sequence", past.estimate[:, NAMES.index("productivity")], "posterior mean"),
        p=variable("sequence", past.estimate[:, NAMES.index("p")], "posterior mean"),
    )
