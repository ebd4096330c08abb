"""The scores of a backtest that follows mainshocks, at its lowest magnitude."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
import shapely.affinity
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.region import Grid, Region
from ensemble.errors import InputError
from ensemble.kernels.arrays import logs
from ensemble.kernels.jit import Floats
from ensemble.scoring.bootstrap import ratio_interval
from ensemble.scoring.count_scores import coverage

AFTER_MAINSHOCKS = "after mainshocks"


class MeanScore(TypedDict):
    mean: float
    lower: float
    upper: float


class MainshockRecord(TypedDict):
    forecasts: int
    mainshocks: int
    magnitude: float
    horizons: list[str]
    log_score: MeanScore
    log_score_by_lag: dict[str, MeanScore]
    crps: MeanScore
    in_95_range: MeanScore
    in_50_range: MeanScore
    spatial_gain: MeanScore | None
    larger_expected: float
    larger_observed: int


def follows_mainshocks(backtest: xr.Dataset | xr.DataTree | xr.DataArray) -> bool:
    return backtest.attrs.get("schedule") == AFTER_MAINSHOCKS


def gain_over_uniform(rate: Floats, grid: Grid, zone: Circle, events: Catalog) -> float:
    """The log density of the events on the map, less that on a uniform one. Both are normalised over the zone."""
    outline = zone.region().outline
    shift = 360 * round((grid.east.mean() - outline.centroid.x) / 360)
    in_zone = Grid(Region(shapely.affinity.translate(outline, shift)), grid.east, grid.north).areas
    in_zone = np.minimum(in_zone, grid.areas)
    density = np.divide(rate, grid.areas, out=np.zeros(rate.shape), where=grid.areas > 0)
    mean = (density * in_zone).sum() / in_zone.sum()
    at_events = density.ravel()[grid.locate(events.longitude, events.latitude)]
    # An event on the region's very edge may lie in a cell that has none of it.
    return float(logs(np.maximum(at_events, density[density > 0].min()) / mean).sum())


def resampled_mean(backtest: xr.Dataset, totals: Floats, weights: Floats | None = None) -> MeanScore:
    """The sum of each forecast's total over that of its weight, with a 95% interval from resampling mainshocks."""
    _, mainshock = np.unique(backtest["mainshock_time"].to_numpy(), return_inverse=True)
    sums = np.bincount(mainshock, totals)
    counts = np.bincount(mainshock, np.ones(len(totals)) if weights is None else weights).clip(1e-300)
    lower, upper = ratio_interval(sums, counts)
    return {"mean": float(sums.sum() / counts.sum()), "lower": lower, "upper": upper}


def mainshock_record(backtest: xr.Dataset) -> MainshockRecord:
    """Each score is a mean over forecasts and horizons."""
    lowest = backtest.isel(magnitude=0).compute()
    log_scores, lag = lowest["log_score"].to_numpy().mean(axis=1), lowest["lag"].to_numpy()
    below, up_to = lowest["below"].to_numpy(), lowest["up_to"].to_numpy()
    first = lowest.isel(forecast=lag == lag.min(), horizon=-1)
    events = lowest["observed"].isel(horizon=-1).to_numpy()
    return {
        "forecasts": len(lag),
        "mainshocks": len(np.unique(lowest["mainshock_time"])),
        "magnitude": float(lowest["magnitude"]),
        "horizons": lowest["horizon"].to_numpy().tolist(),
        "log_score": resampled_mean(lowest, log_scores),
        "log_score_by_lag": {
            name: resampled_mean(lowest.isel(forecast=lag == days), log_scores[lag == days])
            for name, days in zip(backtest.attrs["lags"], np.unique(lag), strict=False)
        },
        "crps": resampled_mean(lowest, lowest["crps"].to_numpy().mean(axis=1)),
        "in_95_range": resampled_mean(lowest, coverage(below, up_to, 0.95).mean(axis=1)),
        "in_50_range": resampled_mean(lowest, coverage(below, up_to, 0.5).mean(axis=1)),
        "spatial_gain": resampled_mean(lowest, lowest["spatial_gain"].to_numpy(), events) if events.any() else None,
        "larger_expected": float(first["larger_probability"].sum()),
        "larger_observed": int((first["larger_observed"] > 0).sum()),
    }


def log_score_gains(backtests: Mapping[str, xr.Dataset]) -> dict[str, MeanScore]:
    """Of each store over the last."""
    *_, (base_name, base) = backtests.items()
    gains = {}
    for name, each in backtests.items():
        keys = "mainshock_time", "lag", "horizon", "observed"
        if not (follows_mainshocks(each) and follows_mainshocks(base)) or not all(
            each.isel(magnitude=0)[key].variable.equals(base.isel(magnitude=0)[key].variable) for key in keys
        ):
            raise InputError(
                f"the backtests of {name} and {base_name} are of different events. Give both jobs the same catalog, "
                "catalog.end and [backtest]."
            )
        difference = each["log_score"].to_numpy()[:, :, 0] - base["log_score"].to_numpy()[:, :, 0]
        gains[name] = resampled_mean(base, difference.mean(axis=1))
    return gains
