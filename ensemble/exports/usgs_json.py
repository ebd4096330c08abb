"""The forecast.json of the USGS's aftershock product, to version 3 of its specification."""

import json
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ensemble._version import __version__
from ensemble.exports.common import Format
from ensemble.forecast.distributions import CountDistribution, distribution_at, larger_distribution
from ensemble.forecast.stored import StoredForecast, region_of
from ensemble.report.advisory import advisory_days
from ensemble.report.formatting import format_horizon
from ensemble.report.summary import summarise
from ensemble.report.summary_types import Summary

_LABELS = {1.0: "1 Day", 7.0: "1 Week", 30.0: "1 Month", 365.0: "1 Year", 365.25: "1 Year"}
_FRACTILES = [round(0.01 + 0.005 * n, 3) for n in range(197)]
_BARS = [0, 1, 2, 5, 10, 20, 50, 100, 200, 500]
_LOOKED_UP = 3.0, 5.0
"""The event page finds these magnitudes by their exact values."""
_SEQUENCE_DAYS = 365
_NO_NEXT_FORECAST = -1


def write_usgs(
    forecast: StoredForecast, path: Path, horizon: str | None, next_forecast: np.datetime64 | None = None
) -> None:
    forecast.need("dates", "magnitudes", "counts")
    summary = summarise(forecast.tree)
    mainshock, days_since, aftershocks = _sequence(forecast, summary)
    levels = sorted({*forecast.levels.tolist(), *_LOOKED_UP})
    horizons = forecast.asked_horizons(horizon)
    windows = [_window(forecast, each, levels, mainshock) for each in horizons]
    spans = [days for days in _LABELS if days in map(forecast.days.get, horizons)] or list(_LABELS)
    document = {
        "creationTime": _epoch(forecast.issued),
        "expireTime": windows[-1]["timeEnd"],
        "advisoryTimeFrame": _LABELS[min(spans, key=lambda days: abs(math.log(days / advisory_days(days_since))))],
        "template": "Mainshock",
        "injectableText": _commentary(forecast, levels),
        "observations": [{"magnitude": m, "count": int((aftershocks >= m - 1e-9).sum())} for m in levels],
        "model": {
            "name": summary["model"],
            "reference": f"quake-ensemble {__version__}",
            "parameters": _parameters(forecast, summary) | {"magMain": mainshock} | _region(forecast),
        },
        "fractileProbabilities": _FRACTILES,
        "barLabels": _BARS,
        "forecast": windows,
        "nextForecastTime": _NO_NEXT_FORECAST if next_forecast is None else _epoch(next_forecast),
    }
    path.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _window(forecast: StoredForecast, horizon: str, levels: list[float], mainshock: float) -> dict[str, object]:
    bins = []
    for level in levels:
        counts = distribution_at(forecast, horizon, level)
        low, median, high = counts.quantiles([0.025, 0.5, 0.975])
        bins.append({"magnitude": level, "p95minimum": low, "p95maximum": high, "median": median} | _whole(counts))
    return {
        "timeStart": _epoch(forecast.issued),
        "timeEnd": _epoch(forecast.date_after(forecast.days[horizon])),
        "label": _LABELS.get(forecast.days[horizon], format_horizon(horizon).title()),
        "bins": bins,
        "aboveMainshockMag": {"magnitude": mainshock} | _whole(larger_distribution(forecast, horizon, mainshock)),
    }


def _whole(counts: CountDistribution) -> dict[str, object]:
    probability = counts.probability
    shown = 100 if probability > 0.99 else 0 if probability < 0.01 else math.floor(100 * probability + 0.5)
    reaching = [*(counts.share_from(edge) for edge in _BARS[1:]), 0.0]
    bars = [math.floor(100 * (a - b) + 0.5) for a, b in pairwise(reaching)]
    return {
        "probability": probability,
        "fractileValues": counts.quantiles(_FRACTILES),
        "barPercentages": [100 - shown, *bars],
    }


def _sequence(forecast: StoredForecast, summary: Summary) -> tuple[float, float, np.ndarray]:
    """The mainshock's magnitude and age in days, and the magnitudes since.

    For a regional model it is the last year's largest event, or else the last.
    """
    events = forecast.tree["observed_data"]
    time, magnitude = events["time"].to_numpy(), events["magnitude"].to_numpy()
    if "sequence" in summary:
        aftershocks = magnitude[forecast.tree["sequence"]["is_aftershock"].to_numpy()]
        return summary["sequence"]["mainshock_magnitude"], summary["sequence"]["days_since"], aftershocks
    first = min(int(np.searchsorted(time, forecast.date_after(-_SEQUENCE_DAYS))), len(time) - 1)
    largest = first + int(magnitude[first:].argmax())
    age = (forecast.issued - time[largest]) / np.timedelta64(1, "D")
    return float(magnitude[largest]), float(age), magnitude[largest + 1 :]


def _commentary(forecast: StoredForecast, levels: list[float]) -> str:
    least = forecast.job["catalog"]["min_magnitude"]
    if levels[0] >= least - 1e-9:
        return ""
    return (
        f"The model uses earthquakes of magnitude {least:g} or more. The forecast for smaller ones is extrapolated, "
        "and the numbers observed do not include them."
    )


def _parameters(forecast: StoredForecast, summary: Summary) -> dict[str, object]:
    estimates = {name: each.get("median", each.get("mle")) for name, each in summary.get("parameters", {}).items()}
    parameters: dict[str, object] = {name: value for name, value in estimates.items() if value is not None}
    if "a_probability" in forecast.tree.children.get("sequence", ()):
        completeness = forecast.tree["sequence"].attrs["completeness"]
        parameters |= {"b": 1.0, "aSigma": summary["parameters"]["a"]["sd"], "pSigma": 0.0}
        return parameters | dict(zip(("Mcat", "F", "G", "H"), map(float, completeness), strict=True))
    return parameters | {"Mc": forecast.job["catalog"]["min_magnitude"]}


def _region(forecast: StoredForecast) -> dict[str, object]:
    if (zone := forecast.zone) is not None:
        centre = {"regionCenterLat": zone.latitude, "regionCenterLon": (zone.longitude + 180) % 360 - 180}
        return {"regionType": "circle", **centre, "regionRadius": zone.radius}
    if "region" not in forecast.job["catalog"]:
        return {}
    keys = "regionMinLon", "regionMaxLon", "regionMinLat", "regionMaxLat"
    return {"regionType": "rectangle", **dict(zip(keys, region_of(forecast.tree).bounds, strict=True))}


def _epoch(date: ArrayLike) -> int:
    """Milliseconds since 1970."""
    return int(np.asarray(date).astype("datetime64[ms]").astype(np.int64))


FORMAT = Format(
    name="usgs-json",
    help="the USGS aftershock forecast",
    suffix=".json",
    signature=r'(?s)\{\n  "creationTime": .*?"reference": "quake-ensemble ',
    write=write_usgs,
)
