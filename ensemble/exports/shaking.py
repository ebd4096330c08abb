"""Shaking's part of the general formats, and event sets for loss models."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.exports.rows import csv_rows
from ensemble.forecast.kept import KeptEvents
from ensemble.forecast.stored import StoredForecast, date_after
from ensemble.report.shaking import shaking_summary

_EVENT_SET = ["longitude", "latitude", "magnitude", "datetime", "catalog_id"]
_SHARED = {"horizon", "horizon_days", "latitude", "longitude"}


def write_event_set(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("kept catalogs", "dates", "magnitudes", "places")
    days = forecast.days[forecast.horizon(horizon)]
    with path.open("wb") as file:
        file.write(",".join(_EVENT_SET).encode() + b"\n")
        names = "time", "longitude", "latitude", "magnitude"
        file.writelines(forecast.map_kept(_event_rows, names, forecast.issued, days))


def _event_rows(events: KeptEvents, issued: np.datetime64, days: float) -> bytes:
    columns = events.where(events.columns["time"] < days).columns
    times = np.datetime_as_string(date_after(issued, columns["time"]), "us")
    magnitude = np.round(columns["magnitude"], 9)
    return csv_rows([columns["longitude"], columns["latitude"], magnitude, times, columns["catalog"]])


def site_rows(forecast: StoredForecast, horizons: list[str]) -> Iterator[dict[str, object]]:
    """For CSV: one for each site, horizon and level."""
    if (group := _group(forecast)) is None:
        return
    summary = shaking_summary(group)
    sites = {site["name"]: site for site in summary["sites"]}
    for row in summary["rows"]:
        if (horizon := row["horizon"]) in horizons:
            site = sites[row["site"]]
            yield {
                "horizon": horizon,
                "horizon_days": forecast.days[horizon],
                "site": row["site"],
                **{key: site[key] for key in ("longitude", "latitude", "vs30")},
                "measure": _measure_name(group),
                "level": row["level"],
                "shaking_probability": row["probability"],
                "shaking_probability_error": number_or_none(row["probability_error"]),
                "ten_percent_level": number_or_none(site["ten_percent_level"][horizon]),
            }


def shaking_properties(forecast: StoredForecast, horizon: str, kind: str = "cell") -> dict[str, np.ndarray]:
    """For GeoJSON: the values of each cell, or of each site."""
    if (group := _group(forecast)) is None:
        return {}
    measure, group = _measure_name(group), group.sel(horizon=horizon)
    by_level = zip(group["level"].to_numpy(), group[f"{kind}_probability"].to_numpy(), strict=True)
    properties = {f"probability_{measure}{level:g}": values for level, values in by_level}
    return properties | {f"ten_percent_{measure}": group[f"{kind}_ten_percent_level"].to_numpy()}


def site_features(forecast: StoredForecast, horizon: str) -> Iterator[dict[str, object]]:
    if (group := _group(forecast)) is None:
        return
    values = shaking_properties(forecast, horizon, "site")
    columns = (group[name].to_numpy().tolist() for name in ("site", "site_longitude", "site_latitude"))
    for n, (name, longitude, latitude) in enumerate(zip(*columns, strict=True)):
        point = {"type": "Point", "coordinates": [longitude - 360 * (longitude > 180), latitude]}
        properties = {"site": name} | {key: number_or_none(each[n]) for key, each in values.items()}
        yield {"type": "Feature", "geometry": point, "properties": properties}


def with_shaking(forecast: StoredForecast, group: xr.Dataset) -> xr.Dataset:
    """For netCDF: /forecast, and all that /shaking adds to it under names that start with shaking_."""
    if (shaking := _group(forecast)) is None:
        return group
    shaking = shaking.sel(horizon=group["horizon"].to_numpy().tolist()).drop_encoding()
    if not shaking.sizes["site"]:  # netCDF-3 would take it for the unlimited dimension
        shaking = shaking.drop_dims("site")

    def named(name: object) -> str:
        return str(name) if name in _SHARED else f"shaking_{name}"

    variables = {}
    for name, each in shaking.variables.items():
        if name not in _SHARED:
            values = np.array(each.values.tolist()) if each.dtype.kind in "OT" else each.values
            variables[named(name)] = list(map(named, each.dims)), values, each.attrs
    return group.assign(variables).assign_attrs({named(key): value for key, value in shaking.attrs.items()})


def number_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _measure_name(group: xr.Dataset) -> str:
    """As in "pga" or "sa(0.3)"."""
    return f"sa({group.attrs['period']:g})" if "period" in group.attrs else str(group.attrs["measure"])


def _group(forecast: StoredForecast) -> xr.Dataset | None:
    return forecast.tree["shaking"].to_dataset() if "shaking" in forecast.tree.attrs["stages"] else None
