"""A store in brief, as plain data. The printed summary, the JSON and the report all come from this."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.inference.diagnostics import has_converged
from ensemble.models.triggered.drifts import OF_AFTERSHOCKS, OF_BACKGROUND
from ensemble.report.outcomes import later_events, lowest_recorded_level, outcome_of, outcome_of_count
from ensemble.report.plans import plans_summary
from ensemble.report.shaking import shaking_summary
from ensemble.report.summary_types import (
    CatalogSummary,
    FitSummary,
    ForecastSummary,
    Outcome,
    ParameterSummary,
    ScoreSummary,
    SequenceSummary,
    Summary,
)
from ensemble.report.summary_warnings import warnings_of
from ensemble.scoring.mainshock_record import follows_mainshocks, mainshock_record
from ensemble.scoring.record import record
from ensemble.scoring.residuals import residual_summary

Json = TypeVar("Json")


def summarise(tree: xr.DataTree) -> Summary:
    job, stages = tree.attrs["job"], tree.attrs["stages"]
    summary: Summary = {"model": job["model"]["name"], "complete": tree.attrs["complete"]}
    if stages:
        summary["catalog"] = _catalog(tree)
        if "origin" in job["catalog"]:
            summary["catalog"]["origin"] = job["catalog"]["origin"]
    if "fit" in stages:
        summary["fit"] = _fit(tree)
        of_drift = [*OF_AFTERSHOCKS, *(() if "injection" in tree else OF_BACKGROUND)]
        constants = {each.name for each in of_drift if each.fixed} - set(job.get("priors") or ())
        names = [name for name in _estimates(tree).attrs["names"] if name not in constants]
        summary["parameters"] = {name: _parameter(tree, name) for name in names}
    if "fit" in stages and "sequence" in tree:
        summary["sequence"] = _sequence(tree)
    if "forecast" in stages:
        summary["forecast"] = _forecast(tree["forecast"].to_dataset(), job)
        _add_outcomes(tree, summary)
        if "plans" in tree:
            summary["plans"] = plans_summary(tree["plans"].to_dataset(), tree["observed_data"].to_dataset())
        if event_size := job["model"].get("event_size"):
            summary["event_size"] = event_size
    if "shaking" in stages:
        summary["shaking"] = shaking_summary(tree["shaking"].to_dataset())
    if "score" in stages:
        scores = tree["score"].to_dataset()
        columns = {str(name): each for name, each in scores.data_vars.items() if each.dims == ("horizon", "magnitude")}
        summary["score"] = cast(ScoreSummary, {"rows": _rows(scores, columns)} if columns else _scalars(scores))
    if "backtest" in stages and follows_mainshocks(tree["backtest"]):
        summary["mainshock_backtest"] = mainshock_record(tree["backtest"].to_dataset())
    elif "backtest" in stages:
        summary["backtest"] = record(tree["backtest"].to_dataset())
    if "fit" in stages and "residuals" in tree:
        summary["residuals"] = residual_summary(tree["residuals"].to_dataset())
    summary["choices"] = dict(tree.attrs["choices"])
    # Any group may speak for itself, in sentences.
    groups = [tree[name].attrs for name in sorted(tree.children)]
    summary["notes"] = [note for attrs in groups for note in attrs.get("notes", ())]
    summary["advisory"] = [sentence for attrs in groups for sentence in attrs.get("advisory", ())]
    summary["warnings"] = [*warnings_of(summary), *(each for attrs in groups for each in attrs.get("warnings", ()))]
    return finite(summary)


def _scalars(group: xr.Dataset) -> dict[str, Any]:
    return {str(name): each.to_numpy().item() for name, each in group.data_vars.items() if not each.dims}


def _catalog(tree: xr.DataTree) -> CatalogSummary:
    target, settings = tree["observed_data"]["target"].to_numpy(), tree.attrs["job"]["catalog"]
    return {
        "files": settings["path"],
        "read": tree.attrs["events_read"],
        "fitted": int(target.sum()),
        "history": int((~target).sum()),
        "skipped": tree.attrs["rows_skipped"],
        "left_out": tree.attrs["events_left_out"],
        "start": settings["start"],
        "end": settings["end"],
        "time_unit": settings.get("time_unit"),
        "min_magnitude": settings.get("min_magnitude"),
        "magnitude_step": settings["magnitude_step"],
    }


def _estimates(tree: xr.DataTree) -> xr.DataTree:
    return tree.children["posterior" if "posterior" in tree else "mle"]


def _fit(tree: xr.DataTree) -> FitSummary:
    fit: FitSummary = {"method": tree.attrs["job"]["fit"]["method"]}
    if "mle" in tree:
        fit["maximum_found"] = tree["mle"].attrs["converged"]
        for key in ("log_likelihood", "aic", "bic"):
            fit[key] = float(tree["mle"][key])
    if "evidence" in tree:
        fit["log_evidence"] = float(tree["evidence"]["log_evidence"])
        fit["log_evidence_error"] = float(tree["evidence"]["standard_error"])
    if "posterior" in tree:
        posterior = tree["posterior"]
        fit |= {"chains": posterior.sizes["chain"], "draws": posterior.sizes["draw"]}
    if "sample_stats" in tree and "likelihood_error" in tree["sample_stats"].attrs:
        fit["likelihood_error"] = tree["sample_stats"].attrs["likelihood_error"]
    if "sample_stats" in tree and "diverging" in tree["sample_stats"]:
        fit["divergences"] = int(tree["sample_stats"]["diverging"].sum())
    if "branching_ratio" in _estimates(tree):
        fit["supercritical_share"] = float((_estimates(tree)["branching_ratio"] >= 1).mean())
    if "background" in tree:
        fit["background_share"] = float(tree["background"]["probability"].mean())
    return fit


def _parameter(tree: xr.DataTree, name: str) -> ParameterSummary:
    meaning = _estimates(tree)[name].attrs
    entry: ParameterSummary = {"long_name": meaning["long_name"], "units": meaning["units"]}
    if "mle" in tree and name in tree["mle"]:
        entry |= {"mle": float(tree["mle"][name]), "standard_error": float(tree["mle"][f"{name}_standard_error"])}
    if "posterior" in tree:
        draws = tree["posterior"][name].compute()
        lower, median, upper = draws.quantile([0.025, 0.5, 0.975]).to_numpy().tolist()
        entry |= {"mean": float(draws.mean()), "sd": float(draws.std())}
        entry |= {"median": median, "lower": lower, "upper": upper}
        if "r_hat" in draws.attrs:
            r_hat, bulk, tail = (draws.attrs[key] for key in ("r_hat", "ess_bulk", "ess_tail"))
            entry |= {"r_hat": r_hat, "ess_bulk": bulk, "ess_tail": tail, "converged": has_converged(r_hat, bulk, tail)}
    return entry


def _forecast(group: xr.Dataset, job: Mapping[str, Any]) -> ForecastSummary:
    columns = {name: group[name] for name in ("probability", "probability_error")}
    if "count_quantile" in group:
        columns["expected_count"] = group["expected_count"]
        for name, level in (("count_lower", 0.025), ("count_median", 0.5), ("count_upper", 0.975)):
            columns[name] = group["count_quantile"].sel(quantile=level)
    forecast = {"issued": job["catalog"]["end"], **group.attrs, "max_events": job["forecast"]["max_events"]}
    forecast["rows"] = _rows(group, columns)
    if "larger_probability" in group:
        forecast["larger"] = dict(
            zip(group["horizon"].values.tolist(), group["larger_probability"].values.tolist(), strict=True)
        )
        for row in forecast["rows"]:
            row["extrapolated"] = row["magnitude"] < lowest_recorded_level(job["catalog"])
    return cast(ForecastSummary, forecast)


def _add_outcomes(tree: xr.DataTree, summary: Summary) -> None:
    forecast, later = summary["forecast"], later_events(tree)
    for row in forecast["rows"]:
        cast(Outcome, row).update(outcome_of(tree, row, later))
    if later is not None and "larger" in forecast:
        least = summary["sequence"]["mainshock_magnitude"] - 1e-9
        forecast["larger_outcomes"] = {
            horizon: outcome_of_count(probability, later.number(days_in(horizon), least))
            for horizon, probability in forecast["larger"].items()
            if later.has_passed(days_in(horizon))
        }


def _sequence(tree: xr.DataTree) -> SequenceSummary:
    group = tree["sequence"].to_dataset()
    time = group["mainshock_time"].to_numpy()
    aftershocks = tree["observed_data"]["magnitude"].to_numpy()[group["is_aftershock"].to_numpy()]
    entries = _scalars(group) | {
        "mainshock_time": f"{time.astype('datetime64[us]')}Z" if time.dtype.kind == "M" else time.item(),
        "aftershocks": len(aftershocks),
        "largest_aftershock": float(aftershocks.max(initial=-math.inf)),
    }
    return cast(SequenceSummary, entries)


def _rows(group: xr.Dataset, columns: Mapping[str, xr.DataArray]) -> list[dict[str, Any]]:
    """One for each horizon and magnitude."""
    values = {name: column.to_numpy() for name, column in columns.items()}
    return [
        {"horizon": str(horizon), "magnitude": magnitude} | {name: each[h, m].item() for name, each in values.items()}
        for h, horizon in enumerate(group["horizon"].to_numpy())
        for m, magnitude in enumerate(group["magnitude"].to_numpy().tolist())
    ]


def finite(value: Json) -> Json:
    """With None in place of every number that is not finite, which JSON cannot hold."""
    if isinstance(value, dict):
        return cast(Json, {key: finite(each) for key, each in value.items()})
    if isinstance(value, list):
        return cast(Json, [finite(each) for each in value])
    return cast(Json, None) if isinstance(value, float) and not math.isfinite(value) else value
