"""The group /backtest: forecasts issued one after another, each from its own past only."""

import importlib.util
import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.moments import days_in
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.evaluate import outcomes
from ensemble.evaluate.csep import csep_quantiles
from ensemble.evaluate.summary import summarise
from ensemble.forecast.blocks import add_cells, simulate_block
from ensemble.inference.groups import draws_of
from ensemble.inference.parameters import Values
from ensemble.job.resolve import Resolved
from ensemble.job.tables import BacktestTable, Job
from ensemble.models.base import Adaptive, Advances, Batch, Forecasts, Model
from ensemble.pipeline.plans import make_plan, map_variables
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import BACKTEST, Stream
from ensemble.store.store import Store, read
from ensemble.store.variables import dataset, variable

_PER_TASK = 30
_MAPPED = 8
_MOST_ISSUES = 200_000


class Fitted(NamedTuple):
    model: Model
    draws: Sequence[Values]
    converged: bool


def backtest(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    job, later, table = resolved.job, resolved.later, resolved.job.backtest
    assert table is not None
    if table.csep_catalogs and importlib.util.find_spec("csep") is None:
        raise InputError("backtest.csep_catalogs needs pyCSEP. Install the package with its extra `csep`.")
    first, horizon = resolved.observations.duration, days_in(table.horizon)
    count = math.floor((later.days(table.end) - first) / horizon + 1e-9)
    if count > _MOST_ISSUES:
        raise InputError(f"[backtest] would issue {count:,} forecasts. Lengthen its horizon, or set an earlier end.")
    times = [resolved.observations.end, *(later.moment(first + n * horizon) for n in range(1, count + 1))]
    # A model that forecasts by its own means does so from a fit, and so is fitted for every issue.
    own = isinstance(model, Forecasts)
    per_fit = count if own or table.refit is None else max(1, round(days_in(table.refit) / horizon))
    per_task = 1 if own else _PER_TASK
    parts = [list(part) for _, part in groupby(range(count), lambda n: (n // per_fit, n % per_fit // per_task))]
    rows = {n: store.load(f"backtest/{n}") for n in range(len(parts))}
    missing = [n for n, row in rows.items() if row is None]

    shared = cluster.share(later)
    fits = {0: _fitted(model, store.read())}
    needed = sorted({parts[n][0] // per_fit for n in missing} - {0})
    tasks = [(job, shared, times[n * per_fit]) for n in needed]
    fits |= zip(needed, cluster.map(refit, tasks, "Refitting") if tasks else (), strict=True)
    work = [
        (cluster.share(fits[parts[n][0] // per_fit]), job, shared, parts[n][0], times[parts[n][0] : parts[n][-1] + 2])
        for n in missing
    ]
    for n, row in zip(missing, cluster.map(issue_forecasts, work, "Backtesting"), strict=True):
        store.save(f"backtest/{n}", row)
        rows[n] = row
    done: list[Any] = list(rows.values())
    columns = {name: np.concatenate([row[name] for row in done]) for name in done[0]}
    store.write("backtest", _group(columns, times, table, later))


def refit(job: Job, later: Observations, time: Any) -> Fitted:
    observations = later.until(time)
    return _fitted(job.model.build(observations, job.priors), _run_aside(job, observations, None))


def issue_forecasts(fitted: Fitted, job: Job, later: Observations, first: int, times: Sequence[Any]) -> dict[str, Any]:
    """From each time to the next."""
    assert job.backtest is not None
    rows = []
    for n, (time, end) in enumerate(pairwise(times), first):
        known, stream = later.until(time), Stream(job.seed) / BACKTEST / n
        happened = later.events.take((later.events.time >= time) & (later.events.time < end))
        if isinstance(fitted.model, Forecasts):
            tree = _run_aside(job, known, job.backtest)
            row = outcomes.from_store(tree["forecast"].to_dataset(), happened)
            row["converged"] = [_converged(tree)]
        else:
            row = _issue(fitted, job, known, happened, stream) | {"converged": [fitted.converged]}
        before = known.events.magnitude[known.time >= known.duration - days_in(job.backtest.horizon)]
        rows.append(row | {"largest_before": [np.nanmax(before, initial=-np.inf)]})
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def _issue(fitted: Fitted, job: Job, known: Observations, happened: Catalog, stream: Stream) -> dict[str, Any]:
    table, model = job.backtest, fitted.model
    assert table is not None
    now: Any = model.advanced(known) if isinstance(model, Advances) else job.model.build(known, job.priors)
    plan = replace(make_plan(now, fitted.draws, table.forecast(), stream), keep=table.csep_catalogs, as_recorded=True)
    blocks = [simulate_block(plan, number) for number in range(plan.blocks)]
    counts, rate = np.concatenate([block.counts[:, 0] for block in blocks]), None
    row = outcomes.of_counts(counts, happened, plan.levels, stream.generator())
    row["capped"] = [sum(int(block.capped.sum()) for block in blocks)]
    happened = happened.take(~(happened.magnitude < plan.levels[0]))
    if plan.grid is not None:
        # A map is scored only by the events that fall on it.
        cells = reduce(add_cells, [block.cells for block in blocks if block.cells])
        rate = map_variables(plan, cells, _MAPPED)["cell_rate"][1][0, 0] if len(happened) else np.ones(plan.grid.shape)
        row |= outcomes.of_places(rate, plan.grid, happened)
    if table.csep_catalogs:
        kept = Batch.join([block.kept for block in blocks if block.kept])
        row["csep"] = [csep_quantiles(kept, counts[:, 0], happened, float(plan.levels[0]), plan.grid, rate)]
    return row


def _run_aside(job: Job, observations: Observations, table: BacktestTable | None) -> xr.DataTree:
    """The job on other observations, in a store that is thrown away."""
    from ensemble.pipeline.run import run_stages

    changes = {
        "catalog": job.catalog.model_copy(update={"end": observations.end}),
        "fit": job.fit.model_copy(update={"evidence": False, "start_from": None}),
        "forecast": table and table.forecast(),
    }
    job = job.model_copy(update=changes | {"score": None, "backtest": None})
    with tempfile.TemporaryDirectory() as folder:
        run_stages(Resolved(job, observations.events, observations, observations), Path(folder), Cluster())
        tree = read(Path(folder))
        return tree.drop_nodes([name for name in ("fields", "checkpoints") if name in tree.children]).load()


def _fitted(model: Model, tree: xr.DataTree) -> Fitted:
    return Fitted(model.restored(tree) if isinstance(model, Adaptive) else model, draws_of(tree), _converged(tree))


def _converged(tree: xr.DataTree) -> bool:
    return all(each.get("converged", True) for each in summarise(tree)["parameters"].values())


def _group(columns: dict[str, Any], times: Sequence[Any], table: BacktestTable, later: Observations) -> xr.Dataset:
    warnings = []
    if failed := int((~columns.pop("converged")).sum()):
        warnings.append(f"{failed:,} forecasts of the backtest come from chains that have not converged.")
    if capped := int(columns.pop("capped", np.zeros(1)).sum()):
        warnings.append(f"{capped:,} catalogs of the backtest were stopped at {table.forecast().max_events:,} events.")
    variables = outcomes.variables(columns)
    return dataset(
        {"horizon": table.horizon, "catalogs": table.catalogs, "warnings": warnings},
        issue_time=variable("issue_time", np.array(times[:-1]), "when the forecast was issued", later.time_units),
        magnitude=variable("magnitude", np.array(table.magnitudes or [np.nan], float), "least magnitude counted"),
        **variables,
    )
