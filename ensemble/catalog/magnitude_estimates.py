"""The b-value and Mc with their uncertainty, of a whole catalog or of successive runs of its events."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ensemble.catalog import magnitudes
from ensemble.catalog.region import Floats

MC_METHODS: dict[str, Callable[[Floats, float], float]] = {
    "suggested": magnitudes.estimate_mc,
    "max-curvature": magnitudes.mc_max_curvature,
    "b-stability": magnitudes.mc_b_stability,
}
B_METHODS: dict[str, Callable[[Floats, float, float], magnitudes.BValue]] = {
    "classic": magnitudes.b_value,
    "positive": magnitudes.b_positive,
}
_RESAMPLES = 200
_Z = 1.959964  # of a 95% interval


class Statistic(NamedTuple):
    value: float
    error: float
    lower: float
    upper: float
    events: int
    mc: float


def b_statistic(magnitude: Floats, step: float, method: str, mc: float | None) -> Statistic:
    """Without `mc`, above the suggested one."""
    mc = magnitudes.estimate_mc(magnitude, step) if mc is None else mc
    b = B_METHODS[method](magnitude, mc, step) if math.isfinite(mc) else magnitudes.BValue(math.nan, math.nan, 0)
    return Statistic(b.value, b.error, b.value - _Z * b.error, b.value + _Z * b.error, b.events, mc)


def mc_statistic(magnitude: Floats, step: float, method: str, seed: int) -> Statistic:
    """With a bootstrap. A resample in which the method finds no Mc is left out."""
    estimator, rounded, rng = (
        MC_METHODS[method],
        magnitudes.round_magnitudes(magnitude, step),
        np.random.default_rng(seed),
    )
    mc = estimator(magnitude, step)
    if math.isnan(mc):
        return Statistic(mc, mc, mc, mc, 0, mc)
    values, counts = np.unique(rounded, return_counts=True)
    resamples = (values.repeat(rng.multinomial(len(rounded), counts / len(rounded))) for _ in range(_RESAMPLES))
    found = np.array([estimator(each, step) for each in resamples])
    found = np.append(found[np.isfinite(found)], mc)
    lower, upper = np.quantile(found, [0.025, 0.975], method="inverted_cdf").tolist()
    return Statistic(mc, round(float(found.std()), 9), lower, upper, int(np.sum(rounded >= mc - 1e-6)), mc)
