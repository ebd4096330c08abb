"""A store in brief, as plain data. The printed summary, the JSON and the report all come from this."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.inference.diagnostics import MAX_R_HAT, MIN_ESS, has_converged
from ensemble.report.shaking import shaking_summary
from ensemble.scoring.mainshock_record import follows_mainshocks, mainshock_record
from ensemble.scoring.record import record
from ensemble.scoring.verification import later_events, outcome_of, outcome_of_probability, residual_summary

Summary = dict[str, Any]
"""A JSON object."""
INCOMPLETE = "This store is incomplete. Run its job again to finish it."
_DIVERGENT_SHARE = 0.01
_LIKELIHOOD_TOLERANCE = 0.25


def summarise(tree: xr.DataTree) -> Summary:
    """Only stages that were finished appear. A number that is not finite is None."""
    job, stages = tree.attrs["job"], tree.attrs["stages"]
    summary: Summary = {"model": job["model"]["name"], "complete": tree.attrs["complete"]}
    if stages:
        summary["catalog"] = _catalog(tree)
    if "fit" in stages:
        summary["fit"] = _fit(tree)
        summary["parameters"] = {name: _parameter(tree, name) for name in _estimates(tree).attrs["names"]}
    if "fit" in stages and "sequence" in tree:
        summary["sequence"] = _sequence(tree)
    if "forecast" in stages:
        summary["forecast"] = _forecast(tree["forecast"].to_dataset(), job)
        _add_outcomes(tree, summary)
        if event_size := job["model"].get("event_size"):
            summary["event_size"] = event_size
    if "shaking" in stages:
        summary["shaking"] = shaking_summary(tree["shaking"].to_dataset())
    if "score" in stages:
        scores = tree["score"].to_dataset()
        columns = {str(name): each for name, each in scores.data_vars.items() if each.dims == ("horizon", "magnitude")}
        summary["score"] = {"rows": _rows(scores, columns)} if columns else scalars(scores)
    if "backtest" in stages and follows_mainshocks(tree["backtest"]):
        summary["mainshock_backtest"] = mainshock_record(tree["backtest"].to_dataset())
    elif "backtest" in stages:
        summary["backtest"] = record(tree["backtest"].to_dataset())
    if "fit" in stages and "residuals" in tree:
        summary["residuals"] = residual_summary(tree["residuals"].to_dataset())
    summary["choices"] = dict(tree.attrs.get("choices", {}))
    # Any group may speak for itself, in sentences.
    groups = [tree[name].attrs for name in sorted(tree.children)]
    summary["notes"] = [note for attrs in groups for note in attrs.get("notes", ())]
    summary["warnings"] = [
        *_warnings(summary),
        *(each for attrs in groups for each in attrs.get("warnings", ())),
    ]
    return finite(summary)


def scalars(group: xr.Dataset) -> Summary:
    return {str(name): each.to_numpy().item() for name, each in group.data_vars.items() if not each.dims}


def _catalog(tree: xr.DataTree) -> Summary:
    target, settings = tree["observed_data"]["target"].to_numpy(), tree.attrs["job"]["catalog"]
    keys = "start", "end", "time_unit", "min_magnitude", "magnitude_step"
    return {
        "files": settings["path"],
        "read": tree.attrs["events_read"],
        "fitted": int(target.sum()),
        "history": int((~target).sum()),
        "skipped": tree.attrs["rows_skipped"],
        "left_out": tree.attrs["events_left_out"],
    } | {key: settings.get(key) for key in keys}


def _estimates(tree: xr.DataTree) -> xr.DataTree:
    return tree.children["posterior" if "posterior" in tree else "mle"]


def _fit(tree: xr.DataTree) -> Summary:
    fit = {"method": tree.attrs["job"]["fit"]["method"]}
    if "mle" in tree:
        fit["maximum_found"] = tree["mle"].attrs["converged"]
        fit |= {name: float(tree["mle"][name]) for name in ("log_likelihood", "aic", "bic")}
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


def _parameter(tree: xr.DataTree, name: str) -> Summary:
    entry = {key: _estimates(tree)[name].attrs[key] for key in ("long_name", "units")}
    if "mle" in tree and name in tree["mle"]:
        entry |= {
            "mle": float(tree["mle"][name]),
            "standard_error": float(tree["mle"][f"{name}_standard_error"]),
        }
    if "posterior" in tree:
        draws = tree["posterior"][name].compute()
        lower, median, upper = draws.quantile([0.025, 0.5, 0.975]).to_numpy().tolist()
        entry |= {"mean": float(draws.mean()), "sd": float(draws.std())}
        entry |= {"median": median, "lower": lower, "upper": upper}
        if "r_hat" in draws.attrs:
            checks = {key: draws.attrs[key] for key in ("r_hat", "ess_bulk", "ess_tail")}
            entry |= checks | {"converged": has_converged(**checks)}
    return entry


def _forecast(group: xr.Dataset, job: Summary) -> Summary:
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
        least = job["catalog"]["min_magnitude"] - max(job["catalog"]["magnitude_step"] - 1e-9, 0.0)
        for row in forecast["rows"]:
            row["extrapolated"] = row["magnitude"] < least
    return forecast


def _add_outcomes(tree: xr.DataTree, summary: Summary) -> None:
    forecast, later = summary["forecast"], later_events(tree)
    for row in forecast["rows"]:
        row |= outcome_of(tree, row, later)
    if later is not None and "larger" in forecast:
        least = summary["sequence"]["mainshock_magnitude"] - 1e-9
        counts = {each: later.number(days_in(each), least) for each in forecast["larger"]}
        forecast["larger_outcomes"] = {
            horizon: {"observed": count} | outcome_of_probability(forecast["larger"][horizon], happened=count > 0)
            for horizon, count in counts.items()
            if later.has_passed(days_in(horizon))
        }


def _sequence(tree: xr.DataTree) -> Summary:
    group = tree["sequence"].to_dataset()
    time = group["mainshock_time"].to_numpy()
    aftershocks = tree["observed_data"]["magnitude"].to_numpy()[group["is_aftershock"].to_numpy()]
    return scalars(group) | {
        "mainshock_time": f"{time.astype('datetime64[us]')}Z" if time.dtype.kind == "M" else time.item(),
        "aftershocks": len(aftershocks),
        "largest_aftershock": float(aftershocks.max(initial=-math.inf)),
    }


def _rows(group: xr.Dataset, columns: Mapping[str, xr.DataArray]) -> list[Summary]:
    """One for each horizon and magnitude."""
    values = {name: column.to_numpy() for name, column in columns.items()}
    return [
        {"horizon": str(horizon), "magnitude": magnitude} | {name: each[h, m].item() for name, each in values.items()}
        for h, horizon in enumerate(group["horizon"].to_numpy())
        for m, magnitude in enumerate(group["magnitude"].to_numpy().tolist())
    ]


def _warnings(summary: Summary) -> Iterator[str]:
    if not summary["complete"]:
        yield INCOMPLETE
    fit, forecast = summary.get("fit", {}), summary.get("forecast", {})
    failed = [name for name, each in summary.get("parameters", {}).items() if not each.get("converged", True)]
    if failed:
        yield (
            f"THE CHAINS HAVE NOT CONVERGED for {', '.join(failed)}: R-hat must be at most {MAX_R_HAT} and ESS at "
            f"least {MIN_ESS}. Do not rely on these results. Raise fit.draws, or narrow the priors."
        )
    if fit.get("method") == "mle" and not fit["maximum_found"]:
        yield 'The search for the maximum did not settle. With so little data, use method = "mcmc".'
    if fit.get("method") == "mle" and summary["catalog"]["fitted"] < len(summary["parameters"]):
        yield 'So few events cannot fix these parameters. Use method = "mcmc", and set catalog.start and catalog.end.'
    if fit.get("divergences") and fit["divergences"] > _DIVERGENT_SHARE * fit["chains"] * fit["draws"]:
        yield (
            f"{fit['divergences']:,} trajectories diverged, so the chains may miss a narrow part of the posterior. "
            "Narrower priors, or a simpler model, would help."
        )
    if fit.get("likelihood_error", 0) > _LIKELIHOOD_TOLERANCE:
        yield (
            f"The fast likelihood is off by {fit['likelihood_error']:.2g} log units at the edge of the posterior, "
            "so its tails are approximate. Narrower priors would help."
        )
    if fit.get("supercritical_share", 0) > 0.05:
        which = f"{fit['supercritical_share']:.0%} of the draws" if "chains" in fit else "the estimate"
        yield (
            f"The branching ratio is 1 or more in {which}: such cascades never die out, so long forecasts and "
            "mean counts may be too high."
        )
    if forecast.get("capped_catalogs"):
        yield (
            f"{forecast['capped_catalogs']:,} of {forecast['catalogs']:,} simulated catalogs were stopped at "
            f"{forecast['max_events']:,} events. They are counted as far as they got, so mean counts are lower "
            "bounds. Raise forecast.max_events to follow them further."
        )
    if any(row["magnitude"] > forecast.get("max_magnitude", math.inf) for row in forecast.get("rows", ())):
        yield f"The model allows no event above M {forecast['max_magnitude']:g}. Raise model.max_magnitude to ask."


def finite(summary: Summary) -> Summary:
    """With None in place of every number that is not finite, which JSON cannot hold."""
    return {key: _finite_value(value) for key, value in summary.items()}


def _finite_value(value: object) -> object:
    if isinstance(value, dict):
        return finite(value)
    if isinstance(value, list):
        return [_finite_value(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
