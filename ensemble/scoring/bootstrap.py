"""Intervals for scores of forecasts that are independent only between groups (a cluster bootstrap)."""

import numpy as np

_RESAMPLES = 2000


def ratio_interval(totals: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The 95% interval of sum(totals) / sum(weights). Both have an entry for each group.

    The resamples are always the same, so a store's intervals are too. One that has no weight has no ratio.
    """
    picks = np.random.default_rng(0).integers(len(totals), size=(_RESAMPLES, len(totals)))
    picks = picks[weights[picks].sum(axis=1) > 0]
    lower, upper = np.quantile(totals[picks].sum(axis=1) / weights[picks].sum(axis=1), [0.025, 0.975]).tolist()
    return lower, upper
