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
"""The lag's prior is lognormal, cut off at the silence that ends the file."""


class Posterior(NamedTuple):
    tables: Tables
    mean: Floats
    whitening: Floats
    """Of the prior: the inverse of its covariance's lower Cholesky factor."""
    scratch: Scratch


@kernel
def posterior_of(tables: Tables, mean: Floats, whitening: Floats) -> Posterior:
    return Posterior(tables, mean, whitening, scratch_for(tables))


@inline
def _normal_cdf(z: float) -> float:
    return tail(z) if z < 0 else 1 - tail(z)


@borrowing_call
def parameters_at(position: Floats, silence: float) -> Parameters:
    lag = 0.0
    if silence > 0:
        share = _normal_cdf(position[14]) * _normal_cdf(log(silence / LAG_MEDIAN) / LAG_SIGMA)
        lag = min(silence, LAG_MEDIAN * exp(LAG_SIGMA * quantile(share)))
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
def parameter_rows(positions: Floats, silence: float) -> Floats:
    """The `Parameters` at each position, as rows."""
    rows = np.empty(positions.shape)
    for draw in range(len(positions)):
        for n, value in enumerate(parameters_at(positions[draw], silence)):
            rows[draw, n] = value
    return rows


@borrowing_call
def log_density(position: Floats, posterior: Posterior) -> float:
    """Up to a constant."""
    squares = 0.0
    for row in range(len(position)):
        score = 0.0
        for column in range(row + 1):
            score += posterior.whitening[row, column] * (position[column] - posterior.mean[column])
        squares += score * score
    if not squares < 1e4:
        return -math.inf
    events = posterior.tables.events
    parameters = parameters_at(position, events.duration - events.last_news)
    return log_likelihood(parameters, posterior.tables, posterior.scratch) - squares / 2


@kernel
def mean_log_likelihood(positions: Floats, events: Events, constants: Constants) -> float:
    tables = tabulate(events, constants, np.empty(0))
    scratch, total = scratch_for(tables), 0.0
    for draw in range(len(positions)):
        parameters = parameters_at(positions[draw], events.duration - events.last_news)
        total += log_likelihood(parameters, tables, scratch)
    return total / len(positions)
