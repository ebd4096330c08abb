"""The forecast: from a fitted model to the groups /forecast and /simulations."""

from collections.abc import Sequence

import xarray as xr

from ensemble.errors import InputError
from ensemble.forecast.blocks import Plan, simulate_block
from ensemble.inference.parameters import Values
from ensemble.job.tables import ForecastTable
from ensemble.models.base import Model
from ensemble.pipeline.ledger import Ledger
from ensemble.pipeline.plans import make_plan, map_variables
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream
from ensemble.store.store import Store
from ensemble.store.variables import dataset, variable


def forecast(
    model: Model, draws: Sequence[Values], table: ForecastTable, seed: int, store: Store, cluster: Cluster
) -> None:
    """Simulates only the blocks that the store lacks."""
    plan = make_plan(model, draws, table, Stream(seed))
    ledger, shared = Ledger(plan, store), cluster.share(plan)
    store.write("forecast", _axes(table, plan), fresh=not ledger.blocks)
    store.write("simulations", dataset(), fresh=not ledger.blocks)
    if damaged := ledger.recount():
        blocks = cluster.map(simulate_block, [(shared, number) for number in damaged], "Mending")
        for number, block in zip(damaged, blocks, strict=True):
            ledger.mend(number, block)
        if ledger.recount():
            raise InputError(
                f"{store.location}: catalogs that were simulated again differ from the first time, so the model or a "
                "library has changed. Start again with --overwrite."
            )
    for block in cluster.map(simulate_block, [(shared, n) for n in range(ledger.blocks, plan.blocks)], "Simulating"):
        ledger.add(block)
    ledger.flush()
    variables = ledger.counts.variables()
    if ledger.cells is not None and plan.grid is not None:
        variables |= cluster.call(map_variables, shared, ledger.cells, label="Mapping")
    attrs = {"catalogs": plan.catalogs, "capped_catalogs": ledger.capped}
    if model.magnitudes is not None:
        attrs["max_magnitude"] = model.magnitudes.max_magnitude  # type: ignore[assignment]
    store.write("forecast", dataset(attrs, **variables), fresh=False)


def _axes(table: ForecastTable, plan: Plan) -> xr.Dataset:
    return dataset(
        horizon=variable("horizon", list(table.horizons), "length of the forecast"),
        horizon_days=variable("horizon", plan.horizons, "length of the forecast", "day"),
        magnitude=variable("magnitude", plan.levels, "least magnitude counted"),
    )
