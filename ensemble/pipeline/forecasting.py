"""The forecast: from a fitted model to the groups /forecast and /simulations."""

from collections.abc import Sequence

import xarray as xr

from ensemble.forecast.blocks import BLOCK, Block, Plan, add_cells, simulate_block
from ensemble.forecast.counts import Counts
from ensemble.inference.parameters import Values
from ensemble.job.tables import ForecastTable
from ensemble.models.base import Model
from ensemble.pipeline.plans import make_plan, map_variables
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream
from ensemble.store.store import Store
from ensemble.store.variables import dataset, places, variable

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
        variables |= cluster.call(map_variables, shared, cells, label="Mapping")
    attrs = {"catalogs": plan.catalogs, "capped_catalogs": capped}
    if model.magnitudes is not None:
        attrs["max_magnitude"] = model.magnitudes.max_magnitude  # type: ignore[assignment]
    store.write("forecast", dataset(attrs, **variables), fresh=False)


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
