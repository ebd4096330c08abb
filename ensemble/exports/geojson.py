"""The maps and sites as GeoJSON (RFC 7946)."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ensemble.exports.common import Format, named_maps, named_shaking, provenance, shaking_of
from ensemble.forecast.stored import StoredForecast


def write_geojson(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("maps")
    horizon = forecast.horizon(horizon)
    grid, maps = forecast.grid, named_maps(forecast, horizon)
    about = json.dumps({"type": "FeatureCollection", **provenance(forecast), "horizon": horizon})
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{about[:-1]}, "features": [')
        for number, (row, column) in enumerate(np.argwhere(grid.coverage > 0)):
            geometry = _cell(*grid.east[column : column + 2], *grid.north[row : row + 2].clip(-90, 90))
            properties = {name: _number_or_none(values[row, column]) for name, values in maps.items()}
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write(("," if number else "") + "\n" + json.dumps(feature, allow_nan=False))
        for site in _site_features(forecast, horizon):
            file.write(",\n" + json.dumps(site, allow_nan=False))
        file.write("\n]}\n")


def _cell(west: float, east: float, south: float, north: float) -> dict[str, object]:
    """Anticlockwise, and cut in two where it lies on the dateline, as RFC 7946 asks."""
    parts = [(max(west + shift, -180), min(east + shift, 180)) for shift in (0, -360, 360)]
    spans = [(round(float(w), 8), round(float(e), 8)) for w, e in parts if e - w > 1e-8]
    polygons = [[[[w, south], [e, south], [e, north], [w, north], [w, south]]] for w, e in spans]
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def _site_features(forecast: StoredForecast, horizon: str) -> Iterator[dict[str, object]]:
    if (group := shaking_of(forecast)) is None:
        return
    values = named_shaking(forecast, horizon, "site")
    columns = (group[name].to_numpy().tolist() for name in ("site", "site_longitude", "site_latitude"))
    for n, (name, longitude, latitude) in enumerate(zip(*columns, strict=True)):
        point = {"type": "Point", "coordinates": [longitude - 360 * (longitude > 180), latitude]}
        properties = {"site": name} | {key: _number_or_none(each[n]) for key, each in values.items()}
        yield {"type": "Feature", "geometry": point, "properties": properties}


def _number_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


FORMAT = Format(
    name="geojson",
    help="the maps, one polygon a cell; and sites, as points",
    suffix=".geojson",
    signature=r'\{"type": "FeatureCollection", "source": "quake-ensemble ',
    write=write_geojson,
)
