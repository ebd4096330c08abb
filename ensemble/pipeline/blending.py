"""A store whose forecast is a mixture of other stores' forecasts."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any, Literal

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_between, days_in, parse_timestamp
from ensemble.catalog.observations import Timestamp
from ensemble.errors import InputError
from ensemble.forecast.blend import check_alike, evidence_weights, mixed_catalogs, mixed_forecast, stacking_weights
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Bools, Floats
from ensemble.report.compare import compare
from ensemble.report.summary import summarise
from ensemble.scoring.record import log_scores
from ensemble.shaking.recomputation import shaking_like, stored_keys
from ensemble.shaking.settings import ShakingTable
from ensemble.store.place import Where
from ensemble.store.store import Store
from ensemble.variables import dataset, variable

Method = Literal["stacking", "evidence"]
_REMEDY = "Run each model with an earlier catalog.end and a [backtest], and name those stores with --record."


def blend(
    trees: Mapping[str, xr.DataTree],
    store: Where,
    *,
    by: Method,
    records: Mapping[str, xr.DataTree] | None,
    overwrite: bool,
) -> None:
    """`records` holds, in the same order, the stores whose backtests or evidence give the weights, if not `trees`."""
    if len(trees) < 2 or len(records or trees) != len(trees):
        raise InputError("a blend needs two or more different stores, and with --record one record for each.")
    for name, tree in trees.items():
        if "forecast" not in tree.attrs["stages"]:
            raise InputError(f"{name} has no finished forecast. Add [forecast] to its job, and run it.")
    check_alike(trees)
    first = next(iter(trees.values()))
    job, issued = first.attrs["job"], _issue_time(first)
    if any(type(_issue_time(tree)) is not type(issued) for tree in (records or {}).values()):
        raise InputError("--record: those stores count time in another way than the blended ones. Name others.")
    warnings = [f"{name}: {each}" for name, tree in trees.items() for each in summarise(tree)["warnings"]]
    weights, how = _weights(records or trees, by, issued), f"by {by}"
    if weights is None:
        weights, how = np.full(len(trees), 1 / len(trees)), "in equal parts"
        warnings.append(f"The weights are equal, because no record from before the issue time was given. {_REMEDY}")
    shares = ", ".join(f"{name} {weight:.1%}" for name, weight in zip(trees, weights, strict=True))
    about = {"notes": [f"A blend {how}: {shares}.", *_left_out(trees)], "warnings": warnings}
    groups = {
        "observed_data": first["observed_data"].to_dataset(),
        "blend": dataset(
            about, store=variable("store", list(trees), "store"), weight=variable("store", weights, "its weight")
        ),
    }
    forecasts = [tree["forecast"].to_dataset() for tree in trees.values()]
    groups["forecast"] = mixed_forecast(forecasts, weights)
    if "count" in groups["forecast"]:
        kept = [tree["simulations"].to_dataset() for tree in trees.values()]
        groups["simulations"] = mixed_catalogs(forecasts, kept, weights)
    model = {"name": "blend", "by": by, "weights": weights.tolist(), "jobs": [t.attrs["job"] for t in trees.values()]}
    attrs = {key: first.attrs[key] for key in ("catalog_checksum", "events_read", "rows_skipped", "events_left_out")}
    attrs["stage_checksums"] = {"fit": attrs["catalog_checksum"]}
    attrs["job"] = {"catalog": job["catalog"], "model": model, "forecast": job["forecast"]}
    groups = {name: group.load() for name, group in groups.items()}
    _with_shaking(groups, attrs["job"], trees)
    stages = [stage for stage in ("forecast", "shaking") if stage in groups]
    with closing(Store.open(store, attrs, overwrite=overwrite)) as target:
        if not all(map(target.has, stages)):
            for name, group in groups.items():
                target.write(name, group)
        for stage in stages:
            target.finish(stage, of=stages)


def _left_out(trees: Mapping[str, xr.DataTree]) -> Iterator[str]:
    unmapped = [name for name, tree in trees.items() if "cell_probability" not in tree["forecast"]]
    if 0 < len(unmapped) < len(trees):
        yield f"It has no maps, because {unmapped[0]} has none."


def _with_shaking(groups: dict[str, xr.Dataset], job: dict[str, Any], trees: Mapping[str, xr.DataTree]) -> None:
    """From the blend's own catalogs, as the first store that has shaking asked for it."""
    for tree in trees.values():
        if "surroundings" in tree:
            groups.setdefault("surroundings", tree["surroundings"].to_dataset().load())
    shaken = next((tree for tree in trees.values() if "shaking" in tree.attrs["stages"]), None)
    if shaken is None:
        return
    root = xr.Dataset(attrs={"job": job, "stages": ["forecast"]})
    forecast = StoredForecast(xr.DataTree.from_dict({"/": root, **groups}), "a blend")
    if forecast.has("kept catalogs") and forecast.has("places"):
        job["shaking"] = shaken.attrs["job"]["shaking"]
        settings = ShakingTable.model_validate(stored_keys(shaken))
        groups["shaking"] = shaking_like(forecast, settings, shaken["shaking"].to_dataset())


def _weights(records: Mapping[str, xr.DataTree], by: Method, issued: Timestamp) -> Floats | None:
    """From what was known at the issue time alone. None if the records hold nothing of that time."""
    if by == "evidence":
        rows = compare(records)["rows"]
        if lacking := [row["store"] for row in rows if row["log_evidence"] is None]:
            raise InputError(f"{lacking[0]} has no evidence. Set fit.evidence = true in its job, and run it.")
        if any(_issue_time(tree) > issued for tree in records.values()):
            return None
        return evidence_weights(np.array([row["log_evidence"] for row in rows]))
    if any("backtest" not in tree.attrs["stages"] or _issue_time(tree) >= issued for tree in records.values()):
        return None
    backtests = {name: tree["backtest"].to_dataset() for name, tree in records.items()}
    scores, _ = log_scores(backtests, poisson=False)
    known = _has_ended(next(iter(records.values())), issued)
    return stacking_weights(scores[:, known]) if known.any() else None


def _issue_time(tree: xr.DataTree) -> Timestamp:
    return parse_timestamp(tree.attrs["job"]["catalog"]["end"])


def _has_ended(record: xr.DataTree, time: Timestamp) -> Bools:
    """For each forecast of the backtest."""
    backtest, unit = record["backtest"], record.attrs["job"]["catalog"].get("time_unit")
    days = days_between(backtest["issue_time"].to_numpy(), time, unit)
    return np.asarray(days + 1e-9 >= days_in(backtest.attrs["horizon"]))
