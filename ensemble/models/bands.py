"""A rate through time, summarised over the posterior."""

from collections.abc import Sequence

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.variables import Variable, variable

QUANTILES = (0.05, 0.1, 0.25, 0.75, 0.9, 0.95)
_EVEN = 500
_EVENTS = 300


def curve_times(observations: Observations) -> Floats:
    """Days since the start: evenly spaced, and at and just after the largest events, where a rate jumps."""
    first, duration = observations.first_target, observations.duration
    largest = np.argsort(observations.excess[first:], kind="stable")[-_EVENTS:]
    jumps = observations.time[first:][largest]
    after = np.minimum(jumps + min(1e-4, 1e-6 * duration), duration)
    return np.unique(np.concatenate([np.linspace(0, duration, _EVEN), jumps, after]))


def mean_values(draws: Sequence[Values]) -> Values:
    return {name: float(np.mean([values[name] for values in draws])) for name in draws[0]}


def band_variables(
    dims: Sequence[str], curves: Floats, plug_in: Floats, mle: Floats, units: str
) -> dict[str, Variable]:
    """`curves` has one row for each posterior draw. A single row is the maximum-likelihood estimate again."""
    variables = {"mle": variable(dims, mle, "rate at the maximum-likelihood estimate", units)}
    if len(curves) == 1:
        return variables
    return variables | {
        "average": variable(dims, curves.mean(axis=0), "posterior mean of the rate", units),
        "plug_in": variable(dims, plug_in, "rate at the parameters' posterior means", units),
        "band": variable(("level", *dims), np.quantile(curves, QUANTILES, axis=0), "quantile of the rate", units),
        "level": variable("level", np.array(QUANTILES), "probability level"),
    }
