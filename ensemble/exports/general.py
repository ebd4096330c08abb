"""Formats that are not particular to seismology: CSV, GeoJSON and netCDF."""

import csv
import json
import math
from pathlib import Path

import numpy as np

from ensemble._version import __version__
from ensemble.exports.shaking import number_or_none, shaking_properties, site_features, site_rows, with_shaking
from ensemble.forecast.stored import StoredForecast
from ensemble.io.write import as_text
from ensemble.report.summary import summarise

_PROPERTIES = {"cell_probability": "probability", "cell_rate": "rate"}
_CSV_COLUMNS = {"magnitude", "probability", "probability_error", "expected_count"}
_CSV_COLUMNS |= {"count_lower", "count_median", "count_upper", "extrapolated"}
"""Of the summary's rows, which may also say what happened."""


def write_csv(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    wanted = forecast.horizons if horizon is None else [forecast.horizon(horizon)]
    about = {"model": forecast.job["model"]["name"], "issued": forecast.job["catalog"]["end"]}
    rows = [
        about
        | {"horizon": row["horizon"], "horizon_days": forecast.days[row["horizon"]]}
        | {key: value for key, value in row.items() if key in _CSV_COLUMNS}
        for row in summarise(forecast.tree)["forecast"]["rows"]
        if row["horizon"] in wanted
    ]
    rows += [about | row for row in site_rows(forecast, wanted)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0] | rows[-1]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: as_text(x) if isinstance(x, str) else x for key, x in row.items()} for row in rows)


def write_geojson(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("maps")
    horizon = forecast.horizon(horizon)
    grid = forecast.grid
    maps = {
        name + ("" if math.isnan(level) else f"_m{level:g}"): values
        for variable, name in _PROPERTIES.items()
        if variable in forecast.group
        for level, values in zip(forecast.levels, forecast.group[variable].sel(horizon=horizon).values, strict=True)
    }
    maps |= shaking_properties(forecast, horizon)
    about = json.dumps({"type": "FeatureCollection", **_about(forecast), "horizon": horizon})
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{about[:-1]}, "features": [')
        for number, (row, column) in enumerate(np.argwhere(grid.coverage > 0)):
            geometry = _cell(*grid.east[column : column + 2], *grid.north[row : row + 2].clip(-90, 90))
            properties = {name: number_or_none(values[row, column]) for name, values in maps.items()}
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write(("," if number else "") + "\n" + json.dumps(feature, allow_nan=False))
        for site in site_features(forecast, horizon):
            file.write(",\n" + json.dumps(site, allow_nan=False))
        file.write("\n]}\n")


def write_netcdf(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    group = forecast.group if horizon is None else forecast.group.sel(horizon=[forecast.horizon(horizon)])
    group = group.drop_encoding().assign_coords(horizon=group["horizon"].copy(data=group["horizon"].values.tolist()))
    group = with_shaking(forecast, group)
    attrs = {"Conventions": "CF-1.8", **_about(forecast), **group.attrs, "job": json.dumps(forecast.job)}
    group.attrs = {key: " ".join(map(str, each)) if isinstance(each, list) else each for key, each in attrs.items()}
    unfilled = {name: {"_FillValue": None} for name in group.coords}
    group.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT", encoding=unfilled)


def _about(forecast: StoredForecast) -> dict[str, object]:
    job = forecast.job
    return {"source": f"quake-ensemble {__version__}", "model": job["model"]["name"], "issued": job["catalog"]["end"]}


def _cell(west: float, east: float, south: float, north: float) -> dict[str, object]:
    """Anticlockwise, and cut in two where it lies on the dateline, as RFC 7946 asks."""
    parts = [(max(west + shift, -180), min(east + shift, 180)) for shift in (0, -360, 360)]
    spans = [(round(float(w), 8), round(float(e), 8)) for w, e in parts if e - w > 1e-8]
    polygons = [[[[w, south], [e, south], [e, north], [w, north], [w, south]]] for w, e in spans]
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}
