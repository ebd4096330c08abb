"""The JSON of the USGS aftershock forecast."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ensemble._version import __version__
from ensemble.evaluate.summary import Summary, summarise
from ensemble.evaluate.wording import format_horizon
from ensemble.forecast.questions import answer
from ensemble.forecast.stored import StoredForecast

_LABELS = {1.0: "1 Day", 7.0: "1 Week", 30.0: "1 Month", 365.0: "1 Year", 365.25: "1 Year"}
_KEYS = {"probability": "probability", "median": "count_median"}
_KEYS |= {"p95minimum": "count_lower", "p95maximum": "count_upper"}
_SEQUENCE_DAYS = 365


def write_usgs(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("dates", "magnitudes", "counts")
    summary = summarise(forecast.tree)
    windows = []
    mainshock, aftershocks = _sequence(forecast)
    for each in forecast.horizons if horizon is None else [forecast.horizon(horizon)]:
        rows = [row for row in summary["forecast"]["rows"] if row["horizon"] == each]
        window = {
            "timeStart": _epoch(forecast.issued),
            "timeEnd": _epoch(forecast.date_after(forecast.days[each])),
            "label": _LABELS.get(forecast.days[each], format_horizon(each).title()),
            "bins": [{"magnitude": row["magnitude"]} | {key: row[own] for key, own in _KEYS.items()} for row in rows],
        }
        probability = _exceedance_probability(forecast, mainshock, each, rows)
        if probability is not None:
            window["aboveMainshockMag"] = {"magnitude": mainshock, "probability": probability}
        windows.append(window)
    labels = [window["label"] for window in windows]
    parameters = summary.get("parameters", {})
    document = {
        "creationTime": _epoch(forecast.issued),
        "expireTime": windows[-1]["timeEnd"],
        "advisoryTimeFrame": "1 Week" if "1 Week" in labels else labels[0],
        "template": "Mainshock",
        "observations": [{"magnitude": m, "count": int((aftershocks >= m).sum())} for m in forecast.levels.tolist()],
        "model": {
            "name": summary["model"],
            "reference": f"quake-ensemble {__version__}",
            "parameters": {name: each.get("median", each.get("mle")) for name, each in parameters.items()},
        },
        "forecast": windows,
    }
    path.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _sequence(forecast: StoredForecast) -> tuple[float, np.ndarray]:
    """The magnitudes of the mainshock and of the events since. It is the last year's largest, or else the last."""
    events = forecast.tree["observed_data"]
    time, magnitude = events["time"].to_numpy(), events["magnitude"].to_numpy()
    first = min(int(np.searchsorted(time, forecast.date_after(-_SEQUENCE_DAYS))), len(time) - 1)
    largest = first + int(magnitude[first:].argmax())
    return float(magnitude[largest]), magnitude[largest + 1 :]


def _exceedance_probability(
    forecast: StoredForecast, magnitude: float, horizon: str, rows: list[Summary]
) -> float | None:
    """The kept catalogs are only some of those behind the bins, so their answer is held between its neighbours."""
    high = min((row["probability"] for row in rows if row["magnitude"] <= magnitude), default=1.0)
    low = max((row["probability"] for row in rows if row["magnitude"] >= magnitude), default=0.0)
    if low == high:
        return low
    if not forecast.has("kept catalogs"):
        return None
    return min(high, max(low, answer(forecast, magnitude, end=forecast.days[horizon]).probability))


def _epoch(date: ArrayLike) -> int:
    """Milliseconds since 1970."""
    return int(np.asarray(date).astype("datetime64[ms]").astype(np.int64))
