"""The scores of a backtest, at its lowest magnitude."""

import math
from collections.abc import Mapping
from typing import TypedDict

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.kernels.jit import Bools, Floats
from ensemble.scoring.bootstrap import ratio_interval
from ensemble.scoring.mainshock_record import follows_mainshocks


class BacktestRecord(TypedDict):
    forecasts: int
    horizon: str
    magnitude: float | None
    events: int
    expected_events: float | None
    log_score: float
    brier_score: float
    r_score: float | None
    coverage: float | None
    forecasts_after_m5: int
    coverage_after_m5: float | None
    csep: dict[str, dict[str, int]]
    """For each test, how often it was `tested` and `passed`."""


class InformationGain(TypedDict):
    store: str
    gain: float | None
    lower: float | None
    upper: float | None


class InformationGains(TypedDict):
    terms: str
    events: int
    rows: list[InformationGain]


def record(backtest: xr.Dataset) -> BacktestRecord:
    lowest = backtest.isel(magnitude=0).compute()
    observed = lowest["observed"].to_numpy()
    probability = clipped_probabilities(lowest)
    hit = observed > 0
    after_m5 = lowest["largest_before"].to_numpy() >= 5
    expected_events = coverage = coverage_after_m5 = None
    if "expected_count" in lowest:
        expected_events = float(lowest["expected_count"].sum())
        covered = (lowest["count_lower"].values <= observed) & (observed <= lowest["count_upper"].values)
        coverage = float(covered.mean())
        if after_m5.any():
            coverage_after_m5 = float(covered[after_m5].mean())
    return {
        "forecasts": len(observed),
        "horizon": backtest.attrs["horizon"],
        "magnitude": float(lowest["magnitude"]),
        "events": int(observed.sum()),
        "expected_events": expected_events,
        "log_score": float(_binary_log_scores(probability, hit).mean()),
        "brier_score": float(((lowest["probability"].to_numpy() - hit) ** 2).mean()),
        "r_score": float(r_scores(probability, hit)[1].max()) if 0 < hit.sum() < len(hit) else None,
        "coverage": coverage,
        "forecasts_after_m5": int(after_m5.sum()),
        "coverage_after_m5": coverage_after_m5,
        "csep": _csep_passes(lowest) if "csep_p_value" in lowest else {},
    }


def _csep_passes(backtest: xr.Dataset) -> dict[str, dict[str, int]]:
    passes = {}
    for name in backtest["test"].to_numpy().tolist():
        p_value = backtest["csep_p_value"].sel(test=name).to_numpy()
        passes[name] = {"passed": int((p_value >= 0.05).sum()), "tested": int(np.isfinite(p_value).sum())}
    return passes


def _binary_log_scores(probability: Floats, hit: Bools) -> Floats:
    return np.log(np.where(hit, probability, 1 - probability))


def clipped_probabilities(lowest: xr.Dataset) -> Floats:
    """Kept half a catalog away from 0 and 1."""
    margin = 0.5 / lowest.attrs["catalogs"]
    return np.asarray(lowest["probability"].to_numpy().clip(margin, 1 - margin))


def r_scores(probability: Floats, hit: Bools) -> tuple[Floats, Floats]:
    """Cutoffs, and for alarms at or above each, the hit rate less the false alarm rate (Hanssen-Kuipers)."""
    cutoffs = np.unique(probability)

    def share_without_alarm(part: Bools) -> Floats:
        return np.searchsorted(np.sort(probability[part]), cutoffs) / max(1, part.sum())

    return cutoffs, share_without_alarm(~hit) - share_without_alarm(hit)


def _same_events(one: xr.Dataset, other: xr.Dataset) -> bool:
    one, other = one.isel(magnitude=0), other.isel(magnitude=0)
    same_values = all(one[key].variable.equals(other[key].variable) for key in ("issue_time", "magnitude", "observed"))
    return same_values and one.attrs["horizon"] == other.attrs["horizon"]


def check_alike(backtests: Mapping[str, xr.Dataset]) -> None:
    (name, one), *others = backtests.items()
    if after := [name for name, each in backtests.items() if follows_mainshocks(each)]:
        raise InputError(f"the backtest of {after[0]} follows mainshocks. Use one that issues at regular times.")
    for other_name, other in others:
        if not _same_events(one, other):
            raise InputError(
                f"the backtests of {name} and {other_name} are of different events. Give both jobs the same catalog, "
                "region, catalog.end and [backtest]."
            )


def log_scores(backtests: Mapping[str, xr.Dataset], *, poisson: bool) -> tuple[Floats, str]:
    """Each forecast's score in the terms that all the stores share, shaped (store, issue); and those terms.

    With `poisson`, counts are scored by their mean alone, as CSEP's information gain does.
    """
    check_alike(backtests)
    lowest = [each.isel(magnitude=0).compute() for each in backtests.values()]
    observed = lowest[0]["observed"].to_numpy()
    if not all("expected_count" in each for each in lowest):
        scores = np.array([_binary_log_scores(clipped_probabilities(each), observed > 0) for each in lowest])
        return scores, "any event or none"
    if poisson:
        means = [each["expected_count"].to_numpy().clip(0.5 / each.attrs["catalogs"]) for each in lowest]
        scores = np.array([observed * np.log(mean) - mean for mean in means])
    else:
        scores = np.array([each["count_log_score"].to_numpy() for each in lowest])
    if not all("spatial_log_score" in each for each in lowest):
        return scores, "counts"
    return scores + np.array([each["spatial_log_score"].to_numpy() for each in lowest]), "counts and places"


def information_gains(backtests: Mapping[str, xr.Dataset]) -> InformationGains:
    """Per event, of each store over the last, with 95% intervals.

    Earthquakes cluster, so the intervals come from resampling runs of successive forecasts (a block bootstrap).
    """
    scores, terms = log_scores(backtests, poisson=True)
    observed = next(iter(backtests.values()))["observed"].isel(magnitude=0).to_numpy()
    runs = np.arange(0, len(observed), math.ceil(math.sqrt(len(observed))))
    gains = np.add.reduceat(scores - scores[-1], runs, axis=1)
    events = np.add.reduceat(observed, runs)
    rows = []
    for name, gain in zip(backtests, gains, strict=True):
        row: InformationGain = {"store": name, "gain": None, "lower": None, "upper": None}
        if events.sum():
            row["gain"] = float(gain.sum() / events.sum())
        if events.sum() and len(runs) > 2:
            row["lower"], row["upper"] = ratio_interval(gain, events)
        rows.append(row)
    return {"terms": terms, "events": int(events.sum()), "rows": rows}
