"""A forecast's maps against what happened, cell by cell, beside each cell's own Poisson rate."""

import numpy as np
import xarray as xr

from ensemble.catalog.observations import Observations
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Bools, Floats
from ensemble.variables import Variable, dataset, variable

_MAPS = "horizon", "magnitude", "latitude", "longitude"


def score_cells(
    forecast: xr.Dataset, cell: float, before: Observations, later: Observations, since: float = 0.0
) -> xr.Dataset:
    """For the horizons that have passed when `later`, which continues `before`, ends.

    The Poisson rates are from the day `since` on, when the catalog became complete.
    """
    assert before.region is not None
    passed = forecast["horizon_days"].to_numpy() <= later.duration - before.duration + 1e-9
    forecast = forecast.isel(horizon=passed)
    days = forecast["horizon_days"].to_numpy()
    levels = forecast["magnitude"].to_numpy()
    probability = forecast["cell_probability"].to_numpy()

    grid = before.region.grid(cell)
    cells = grid.locate(later.events.longitude, later.events.latitude)
    lag = later.time - before.duration
    magnitude = later.events.magnitude
    happened = np.zeros(probability.shape, bool)
    for horizon, level in np.ndindex(probability.shape[:2]):
        counted = (lag >= 0) & (lag < days[horizon]) & (magnitude >= levels[level])
        happened[horizon, level].flat[cells[counted]] = True

    # Jeffreys's prior on each cell's rate, and on the share of events above each magnitude.
    fitted = (later.time >= since) & (lag < 0)
    counts = np.bincount(cells[fitted], minlength=grid.areas.size).reshape(grid.shape)
    shares = ((magnitude[fitted, None] >= levels).sum(axis=0) + 0.5) / (fitted.sum() + 0.5)
    exposure = logs(1 + np.outer(days / (before.duration - since), shares).ravel())
    poisson = 1 - exps(-np.outer(exposure, counts + 0.5).ravel()).reshape(probability.shape)

    inside = (grid.areas > 0) | happened.any(axis=(0, 1))
    return dataset(
        None,
        **{dim: (dim, forecast[dim].to_numpy(), forecast[dim].attrs) for dim in _MAPS},
        happened=variable(_MAPS, happened, "whether the cell had one or more events"),
        cells=variable(_MAPS[:2], happened.sum(axis=(2, 3)), "cells with one or more events"),
        **_scores(probability[..., inside], happened[..., inside], "", "the forecast"),
        **_scores(poisson[..., inside], happened[..., inside], "poisson_", "each cell's own Poisson rate"),
    )


def _scores(probability: Floats, happened: Bools, prefix: str, whose: str) -> dict[str, Variable]:
    of_outcome = np.where(happened, probability, 1 - probability).clip(1e-300)
    log_scores = logs(of_outcome.ravel()).reshape(probability.shape)
    error = probability - happened
    columns = {
        "log_score": (log_scores.mean(axis=-1), "mean log score"),
        "brier_score": ((error * error).mean(axis=-1), "mean Brier score"),
        "expected_cells": (probability.sum(axis=-1), "cells expected to have an event"),
    }
    return {prefix + name: variable(_MAPS[:2], each, f"{text}, by {whose}") for name, (each, text) in columns.items()}
