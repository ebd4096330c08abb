"""A forecast's maps against what happened. Any model's store will do."""

from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.store.variables import dataset, variable

if TYPE_CHECKING:
    import xarray as xr


def outcomes(forecast: "xr.Dataset", later: Observations, cell: float) -> "xr.DataArray":
    """Whether each cell saw an event, by horizon and magnitude. `later` starts when the forecast was issued."""
    assert later.region is not None
    events, grid = later.events, later.region.grid(cell)
    cells, happened = grid.locate(events.longitude, events.latitude), np.zeros(forecast["cell_probability"].shape, bool)
    for h, days in enumerate(forecast["horizon_days"].to_numpy()):
        for m, level in enumerate(forecast["magnitude"].to_numpy()):
            happened[h, m].flat[cells[(later.time >= 0) & (later.time < days) & (events.magnitude >= level)]] = True
    return forecast["cell_probability"].copy(data=happened)


def cell_scores(probability: "xr.DataArray", happened: "xr.DataArray") -> "xr.Dataset":
    """Means over the cells: the log score is better when higher, and the Brier score when lower."""
    chance, seen, dims = probability.to_numpy(), happened.to_numpy(), happened.dims[:2]
    with np.errstate(divide="ignore"):
        logs = np.log(np.where(seen, chance, 1 - chance))
    return dataset(
        None,
        log_score=variable(dims, logs.mean(axis=(2, 3)), "log score"),
        brier_score=variable(dims, np.square(chance - seen).mean(axis=(2, 3)), "Brier score"),
        expected_cells=variable(dims, chance.sum(axis=(2, 3)), "cells expected to see an event"),
        cells=variable(dims, seen.sum(axis=(2, 3)), "cells that saw an event"),
    ).assign_coords({dim: happened[dim] for dim in dims})
