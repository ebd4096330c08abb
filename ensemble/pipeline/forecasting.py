"""The forecast: from a fitted model to the groups /forecast and /simulations."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ensemble.catalog.region import Grid
from ensemble.errors import InputError
from ensemble.forecast.blocks import BLOCK, Block, Cells, Plan, add_cells, simulate_block
from ensemble.forecast.counts import Counts
from ensemble.forecast.maps import cell_probabilities, cell_rates
from ensemble.inference.groups import spaced
from ensemble.inference.parameters import Values
from ensemble.job.tables import ForecastTable, days_in
from ensemble.kernels.jit import Floats
from ensemble.models.base import Maps, Model, Simulates
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream
from ensemble.store.store import Store
from ensemble.store.variables import Variable, dataset, places, variable

_MAPPED = 200  # draws behind the part of the maps that is integrated
_EVENT_CHUNK = 1 << 17


def forecast(
    model: Model, draws: Sequence[Values], table: ForecastTable, seed: int, store: Store, cluster: Cluster
) -> None:
    plan = make_plan(model, draws, table, Stream(seed))
    counts = Counts((len(plan.horizons), len(plan.levels)), grouped=len(draws) > 1)
    cells, capped, shared = None, 0, cluster.share(plan)
    store.write("forecast", _axes(table, plan))
    store.write("simulations", dataset())
    for block in cluster.map(simulate_block, [(shared, number) for number in range(plan.blocks)], "Simulating"):
        counts.add(block.counts)
        capped += int(block.capped.sum())
        cells = block.cells and add_cells(cells, block.cells)
        _write_block(block, store)
    variables = counts.variables()
    if cells is not None and plan.grid is not None:
        variables |= cluster.call(_maps, shared, cells, label="Mapping")
    attrs = {"catalogs": plan.catalogs, "capped_catalogs": capped}
    if model.magnitudes is not None:
        attrs["max_magnitude"] = model.magnitudes.max_magnitude  # type: ignore[assignment]
    store.write("forecast", dataset(attrs, **variables), fresh=False)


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


def _axes(table: ForecastTable, plan: Plan) -> xr.Dataset:
    return dataset(
        horizon=variable("horizon", list(table.horizons), "length of the forecast"),
        horizon_days=variable("horizon", plan.horizons, "length of the forecast", "day"),
        magnitude=variable("magnitude", plan.levels, "least magnitude counted"),
    )


def _write_block(block: Block, store: Store) -> None:
    per_catalog = {
        "count": variable(("catalog", "horizon", "magnitude"), block.counts, "number of events"),
        "capped": variable("catalog", block.capped, "whether the catalog was stopped at max_events"),
    }
    store.append("forecast", per_catalog, BLOCK)
    if (kept := block.kept) is None:
        return
    per_catalog = {
        "event_count": variable("catalog", kept.sizes, "events in the catalog", sample_dimension="event"),
        "draw": variable("catalog", block.draw[: len(kept.sizes)], "posterior draw: chain * draws + draw"),
    }
    per_event = {
        "time": variable("event", kept.time, "time after the forecast was issued", "day"),
        **places("event", (kept.longitude + 180) % 360 - 180, kept.latitude),
        "magnitude": variable("event", kept.magnitude, "magnitude"),
        "origin": variable(
            "event", kept.origin, "origin", flag_values=[0, 1, 2], flag_meanings="background direct later"
        ),
    }
    if kept.depth is not None:
        per_event["depth"] = variable("event", kept.depth, "depth", "km")
    store.append("simulations", per_catalog, BLOCK)
    store.append("simulations", per_event, _EVENT_CHUNK)


def _maps(plan: Plan, cells: Cells) -> dict[str, Variable]:
    model, grid = plan.model, plan.grid
    assert isinstance(model, Maps)
    assert isinstance(grid, Grid)
    first_generation = model.first_generation(spaced(plan.draws, _MAPPED), plan.horizons, grid)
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
    return np.array([np.mean([law.share_above(m, draw["b_value"]) for draw in plan.draws]) for m in plan.levels])
