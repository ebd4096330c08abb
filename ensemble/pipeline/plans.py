"""What a forecast and a backtest share: the plan of an ensemble, and its maps."""

from collections.abc import Sequence

import numpy as np

from ensemble.catalog.moments import days_in
from ensemble.catalog.region import Grid
from ensemble.errors import InputError
from ensemble.forecast.blocks import Cells, Plan
from ensemble.forecast.maps import cell_probabilities, cell_rates
from ensemble.inference.groups import spaced
from ensemble.inference.parameters import Values
from ensemble.job.tables import ForecastTable
from ensemble.kernels.jit import Floats
from ensemble.models.base import Maps, Model, Simulates
from ensemble.runtime.streams import Stream
from ensemble.store.variables import Variable, places, variable


def make_plan(model: Model, draws: Sequence[Values], table: ForecastTable, stream: Stream) -> Plan:
    if not isinstance(model, Simulates):
        raise InputError("this model cannot simulate catalogs. Remove [forecast].")
    region = model.observations.region
    return Plan(
        model,
        draws,
        horizons=np.array([days_in(each) for each in table.horizons]),
        levels=np.array(table.magnitudes or [np.nan], dtype=float),
        grid=region.grid(table.cell) if region is not None and isinstance(model, Maps) else None,
        catalogs=table.catalogs,
        keep=table.keep_catalogs,
        cap=table.max_events,
        stream=stream,
    )


def map_variables(plan: Plan, cells: Cells, draws: int = 200) -> dict[str, Variable]:
    """So many `draws` are behind the part of the maps that is integrated."""
    model, grid = plan.model, plan.grid
    assert isinstance(model, Maps)
    assert isinstance(grid, Grid)
    first_generation = model.first_generation(spaced(plan.draws, draws), plan.horizons, grid)
    rate = cell_rates(first_generation, cells, plan.catalogs, _shares(plan, cells), grid)
    dims = "horizon", "magnitude", "latitude", "longitude"
    return {
        **places(dims[2:], **grid.centres),
        "cell_rate": variable(dims, rate, "mean number of events in the cell"),
        "cell_probability": variable(
            dims, cell_probabilities(rate, cells, plan.catalogs), "chance of one or more events in the cell"
        ),
    }


def _shares(plan: Plan, cells: Cells) -> Floats:
    """Of events at or above each level: by the magnitude law if it is always the same, or else as simulated."""
    law = getattr(plan.model, "magnitudes", None)
    if law is None:
        return (cells.events[-1].sum(axis=-1) + 0.5) / (cells.total + 0.5)
    return np.array(
        [np.mean([law.share_above(m, draw["b_value"]) for draw in spaced(plan.draws, 1000)]) for m in plan.levels]
    )
