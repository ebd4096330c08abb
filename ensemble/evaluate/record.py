"""The scores of a backtest, at its lowest magnitude."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.kernels.jit import Floats

_RESAMPLES = 2000


def record(backtest: xr.Dataset) -> dict[str, Any]:
    first = backtest.isel(magnitude=0).compute()
    observed, chance = first["observed"].to_numpy(), chances(first)
    hit, counted = observed > 0, "expected_count" in first
    held = (first["count_lower"].values <= observed) & (observed <= first["count_upper"].values) if counted else None
    after = first["largest_before"].to_numpy() >= 5
    csep = {}
    for name in first["test"].to_numpy().tolist() if "csep_p_value" in first else ():
        p_value = first["csep_p_value"].sel(test=name).to_numpy()
        csep[name] = {"passed": int((p_value >= 0.05).sum()), "tested": int(np.isfinite(p_value).sum())}
    return {
        "forecasts": len(observed),
        "horizon": backtest.attrs["horizon"],
        "magnitude": float(first["magnitude"]),
        "events": int(observed.sum()),
        "expected_events": float(first["expected_count"].sum()) if counted else None,
        "log_score": float(np.log(np.where(hit, chance, 1 - chance)).mean()),
        "brier_score": float(((first["probability"].to_numpy() - hit) ** 2).mean()),
        "r_score": float(r_scores(chance, hit)[1].max()) if 0 < hit.sum() < len(hit) else None,
        "coverage": None if held is None else float(held.mean()),
        "forecasts_after_m5": int(after.sum()),
        "coverage_after_m5": float(held[after].mean()) if held is not None and after.any() else None,
        "csep": csep,
    }


def chances(first: xr.Dataset) -> Floats:
    """Kept half a catalog away from 0 and 1."""
    margin = 0.5 / first.attrs["catalogs"]
    return np.asarray(first["probability"].to_numpy().clip(margin, 1 - margin))


def r_scores(chance: Floats, hit: np.ndarray) -> tuple[Floats, Floats]:
    """Cutoffs, and for alarms at or above each, the hit rate less the false alarm rate (Hanssen-Kuipers)."""
    cutoffs = np.unique(chance)
    missed, quiet = (np.searchsorted(np.sort(chance[part]), cutoffs) / max(1, part.sum()) for part in (hit, ~hit))
    return cutoffs, quiet - missed


def check_alike(backtests: Mapping[str, xr.Dataset]) -> None:
    (name, one), *others = backtests.items()
    for other_name, other in others:
        same = one.attrs["horizon"] == other.attrs["horizon"] and all(
            one[key]
            .isel(magnitude=0, missing_dims="ignore")
            .variable.equals(other[key].isel(magnitude=0, missing_dims="ignore").variable)
            for key in ("issue_time", "magnitude", "observed")
        )
        if not same:
            raise InputError(
                f"the backtests of {name} and {other_name} are of different events. Give both jobs the same catalog, "
                "region, catalog.end and [backtest]."
            )


def log_scores(backtests: Mapping[str, xr.Dataset], *, poisson: bool) -> tuple[Floats, str]:
    """Each forecast's score in the terms that all the stores share, shaped (store, issue); and those terms.

    With `poisson`, counts are scored by their mean alone, as CSEP's information gain does.
    """
    check_alike(backtests)
    firsts = [each.isel(magnitude=0).compute() for each in backtests.values()]
    observed = firsts[0]["observed"].to_numpy()
    if not all("expected_count" in each for each in firsts):
        return np.array([np.log(np.where(observed > 0, p, 1 - p)) for p in map(chances, firsts)]), "any event or none"
    if poisson:
        means = [each["expected_count"].to_numpy().clip(0.5 / each.attrs["catalogs"]) for each in firsts]
        scores = np.array([observed * np.log(mean) - mean for mean in means])
    else:
        scores = np.array([each["count_log_score"].to_numpy() for each in firsts])
    if not all("spatial_log_score" in each for each in firsts):
        return scores, "counts"
    return scores + np.array([each["spatial_log_score"].to_numpy() for each in firsts]), "counts and places"


def information_gains(backtests: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Per event, of each store over the last, with 95% intervals.

    Earthquakes cluster, so the intervals come from resampling runs of successive forecasts.
    """
    scores, terms = log_scores(backtests, poisson=True)
    observed = next(iter(backtests.values()))["observed"].isel(magnitude=0).to_numpy()
    runs = np.arange(0, len(observed), math.ceil(math.sqrt(len(observed))))
    gains, events = np.add.reduceat(scores - scores[-1], runs, axis=1), np.add.reduceat(observed, runs)
    picks = np.random.default_rng(0).integers(len(runs), size=(_RESAMPLES, len(runs)))
    picks = picks[events[picks].sum(axis=1) > 0]
    rows = []
    for name, gain in zip(backtests, gains, strict=True):
        row: dict[str, Any] = {"store": name, "gain": None, "lower": None, "upper": None}
        if events.sum():
            row["gain"] = float(gain.sum() / events.sum())
        if events.sum() and len(runs) > 2:
            row["lower"], row["upper"] = np.quantile(
                gain[picks].sum(axis=1) / events[picks].sum(axis=1), [0.025, 0.975]
            ).tolist()
        rows.append(row)
    return {"terms": terms, "events": int(events.sum()), "rows": rows}
