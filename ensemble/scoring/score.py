"""The log-likelihood per event of what happened after the fit, split into when and where."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ensemble.catalog.observations import Observations
from ensemble.core.model import PointProcess, Rates
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.scoring.outcomes import zone_variables
from ensemble.variables import dataset, variable

FEWEST_WAITS = 2
"""For residuals."""


def score(
    model: PointProcess, draws: Sequence[Values], later: Observations, magnitude: float | None = None
) -> xr.Dataset:
    """Scores at the parameters' medians. The history grows through the test; nothing else is refitted.

    A window without events has no score per event. Its log-likelihood is minus `expected_events`.
    With a `magnitude`, smaller events are history alone.
    """
    events = later.events.take(later.time >= model.observations.duration)
    if magnitude is None:
        rates = model.rates(model.medians(draws), later)
    else:
        scored = events.magnitude > magnitude - 1e-9
        events, rates = events.take(scored), model.rates_above(magnitude, model.medians(draws), later).at(scored)
    assert rates is not None
    parts = _event_scores(rates) if len(events) else {}
    return dataset(
        None,
        **{name: variable((), values.mean(), f"mean {meaning}") for name, (values, meaning) in parts.items()},
        **{f"event_{name}": variable("event", values, meaning) for name, (values, meaning) in parts.items()},
        events=variable((), len(events), "number of test events"),
        expected_events=variable((), rates.integral[-1], "integral of the rate over the test window"),
        time=variable("event", events.time, "origin time", later.time_units),
        magnitude=variable("event", events.magnitude, "magnitude"),
        **zone_variables(model.focus, events),
        rescaled_time=variable("event", rates.integral[:-1], "integral of the rate up to the event"),
    )


def _event_scores(rates: Rates) -> dict[str, tuple[Floats, str]]:
    """By name: a value for each event, and its meaning.

    An event's temporal score is its log rate over the region, less the rate's integral since the event before.
    The last event also bears the quiet time after it, so the events' scores sum to the log-likelihood.
    """
    waits = np.diff(rates.integral, prepend=0.0)
    temporal = np.log(rates.regional) - waits[:-1]
    temporal[-1] -= waits[-1]
    parts = {"temporal": (temporal, "log rate in the region, per day, less its integral")}
    if rates.local is not None:
        parts["spatial"] = np.log(rates.local / rates.regional), "log density of the epicentre, per km^2"
    return parts


def residuals_group(times: np.ndarray, integral: np.ndarray, time_units: str) -> xr.Dataset:
    """/residuals (Ogata, 1988). `times` are the origin and then the events; `integral` runs from that to each event."""
    rescaled = np.append(0.0, integral)
    return dataset(
        poisson_check(np.diff(rescaled)),
        time=variable("event", times, "where the count begins, and then each origin time", time_units),
        rescaled_time=variable("event", rescaled, "integral of the rate up to that time"),
    )


def poisson_check(gaps: np.ndarray) -> dict[str, float]:
    """A Kolmogorov-Smirnov test that rescaled gaps are exponential. It is lenient on the events that were fitted."""
    from scipy.special import kolmogorov

    level = 1 - exps(-np.sort(gaps))
    distance = float((np.abs(level - (np.arange(len(gaps)) + 0.5) / len(gaps))).max() + 0.5 / len(gaps))
    root = math.sqrt(len(gaps))
    return {"ks_distance": distance, "ks_p_value": float(kolmogorov(distance * (root + 0.12 + 0.11 / root)))}
