"""One forecast beside what happened. Each result is a row, or for events some rows, of the group /backtest."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Grid
from ensemble.core.sequence import Focus
from ensemble.kernels.arrays import logs
from ensemble.kernels.jit import Floats
from ensemble.scoring.csep import TESTS
from ensemble.variables import Variable, variable

_BY_MAGNITUDE = {
    "observed": "number of events that happened",
    "probability": "forecast chance of one or more",
    "expected_count": "forecast mean number",
    "count_lower": "2.5% quantile of the forecast number",
    "count_upper": "97.5% quantile of the forecast number",
    "quantile": "share of catalogs with fewer events than happened, ties broken at random",
    "count_log_score": "log of the forecast chance of the number that happened",
}
_BY_ISSUE = {
    "largest_before": "largest magnitude within one horizon before the issue",
    "spatial_log_score": "sum over the events of the log forecast density at their cell, per km^2",
}
BY_EVENT = {"alarm_share": "share of the region's area with a higher forecast density than at the event"}
# Counts are scored singly while small, and then in bins a tenth as wide as they are high.
_BINS = np.unique(np.floor(np.cumprod(np.full(200, 1.1))).astype(np.int64)) - 1


def of_counts(counts: np.ndarray, happened: Catalog, levels: Floats, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """`counts` is shaped (catalog, level)."""
    observed = _count(happened, levels)
    catalogs = len(counts)
    lower, upper = np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf")
    ties = (counts == observed).sum(axis=0) + 1
    upper_edge = np.searchsorted(_BINS, observed, side="right")
    low, high = _BINS[upper_edge - 1], _BINS[upper_edge]
    in_bin = ((counts >= low) & (counts < high)).sum(axis=0)
    # One more catalog, spread as 1 / ((n + 1)(n + 2)), keeps the chance of every number above 0.
    probability = (in_bin + 1 / (low + 1) - 1 / (high + 1)) / (catalogs + 1)
    row = {
        "observed": observed,
        "probability": (counts > 0).mean(axis=0),
        "expected_count": counts.mean(axis=0),
        "count_lower": lower,
        "count_upper": upper,
        "quantile": ((counts < observed).sum(axis=0) + rng.random(len(levels)) * ties) / (catalogs + 1),
        "count_log_score": logs(probability / (high - low)),
    }
    return {name: values[None] for name, values in row.items()}


def of_places(rate: Floats, grid: Grid, happened: Catalog) -> dict[str, np.ndarray]:
    """Only the pattern of `rate` matters."""
    inside = grid.areas > 0
    density = (rate / rate[inside].sum())[inside] / grid.areas[inside]
    # An event on the region's very edge may lie in a cell that has none of it.
    index_inside = (np.cumsum(inside.ravel()) - 1).clip(0)
    cell = index_inside[grid.locate(happened.longitude, happened.latitude)]
    order = np.argsort(-density, kind="stable")
    covered = np.append(0.0, np.cumsum(grid.areas[inside][order])) / grid.areas.sum()
    higher = covered[np.searchsorted(-density[order], -density[cell], "left")]
    as_high = covered[np.searchsorted(-density[order], -density[cell], "right")]
    return {"spatial_log_score": np.array([logs(density[cell]).sum()]), "alarm_share": (higher + as_high) / 2}


def from_store(forecast: xr.Dataset, happened: Catalog) -> dict[str, np.ndarray]:
    """For a model that forecasts chances but no counts."""
    levels = forecast["magnitude"].to_numpy()
    return {"observed": _count(happened, levels)[None], "probability": forecast["probability"].to_numpy()}


def variables(columns: Mapping[str, ArrayLike]) -> dict[str, Variable]:
    result: dict[str, Variable] = {}
    for dims, meanings in (
        (("issue_time", "magnitude"), _BY_MAGNITUDE),
        ("issue_time", _BY_ISSUE),
        ("event", BY_EVENT),
    ):
        result |= {name: variable(dims, columns[name], text) for name, text in meanings.items() if name in columns}
    if "csep" in columns:
        result["csep_p_value"] = variable(("issue_time", "test"), columns["csep"], "p-value; NaN if not applicable")
        result["test"] = variable("test", list(TESTS), "CSEP catalog test")
    return result


def zone_variables(focus: Focus | None, events: Catalog) -> dict[str, Variable]:
    """For /score: which of its events the forecast of a sequence counts."""
    if focus is None:
        return {}
    inside = focus.zone.contains(events.longitude, events.latitude)
    return {"in_zone": variable("event", inside, "whether the event is in the forecast's zone")}


def _count(happened: Catalog, levels: Floats) -> np.ndarray:
    return np.sum(~(happened.magnitude[:, None] < levels), axis=0)
