"""The posterior of a sequence, in the coordinates in which its prior is normal."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, borrowing_call, inline, kernel
from ensemble.kernels.normal import quantile, tail
from ensemble.models.aftershocks.kernels.likelihood import Scratch, log_likelihood, scratch_for
from ensemble.models.aftershocks.kernels.records import Constants, Events, Parameters
from ensemble.models.aftershocks.kernels.tables import Tables, tabulate

LOGARITHMIC = "branching_odds", "major_factor", "mu", "size", "scatter"
"""Their coordinates are their logarithms. That of `lag` is the normal score of its prior; the others are plain."""
LAG_MEDIAN = 2 / 1440
LAG_SIGMA = 2.2
"""The lag's prior is lognormal, cut off at the time since the file's last event."""


class PosteriorData(NamedTuple):
    tables: Tables
    mean: Floats
    whitening: Floats
    """Of the prior: the inverse of its covariance's lower Cholesky factor."""
    scratch: Scratch


@inline
def _normal_cdf(z: float) -> float:
    return tail(z) if z < 0 else 1 - tail(z)


@borrowing_call
def parameters_at(position: Floats, max_lag: float) -> Parameters:
    lag = 0.0
    if max_lag > 0:
        share = _normal_cdf(position[14]) * _normal_cdf(log(max_lag / LAG_MEDIAN) / LAG_SIGMA)
        lag = min(max_lag, LAG_MEDIAN * exp(LAG_SIGMA * quantile(share)))
    return Parameters(
        productivity=position[0],
        p=position[1],
        branching_odds=exp(position[2]),
        major_factor=exp(position[3]),
        low_b_value=position[4],
        b_value=position[5],
        blind_magnitude=position[6],
        mu=exp(position[7]),
        size=exp(position[8]),
        scatter=exp(position[9]),
        stretch_east=position[10],
        stretch_northeast=position[11],
        offset_east=position[12],
        offset_north=position[13],
        lag=lag,
    )


@kernel
def parameter_rows(positions: Floats, max_lag: float) -> Floats:
    """The `Parameters` at each position, as rows."""
    rows = np.empty(positions.shape)
    for draw in range(len(positions)):
        for n, value in enumerate(parameters_at(positions[draw], max_lag)):
            rows[draw, n] = value
    return rows


@kernel
def log_density(posterior: PosteriorData, position: Floats, gradient: Floats) -> float:
    """Up to a constant. It has no gradient."""
    return _log_density(posterior, position)


@borrowing_call
def _log_density(posterior: PosteriorData, position: Floats) -> float:
    squares = 0.0
    for row in range(len(position)):
        score = 0.0
        for column in range(row + 1):
            score += posterior.whitening[row, column] * (position[column] - posterior.mean[column])
        squares += score * score
    if not squares < 1e4:
        return -math.inf
    events = posterior.tables.events
    parameters = parameters_at(position, events.duration - events.recorded_until)
    return log_likelihood(parameters, posterior.tables, posterior.scratch) - squares / 2


@kernel
def mean_log_likelihood(positions: Floats, events: Events, constants: Constants) -> float:
    tables = tabulate(events, constants, np.empty(0))
    scratch, total = scratch_for(tables), 0.0
    for draw in range(len(positions)):
        parameters = parameters_at(positions[draw], events.duration - events.recorded_until)
        total += log_likelihood(parameters, tables, scratch)
    return total / len(positions)
