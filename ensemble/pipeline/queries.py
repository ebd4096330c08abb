"""The arguments of `Result.chance`, as a user writes them."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.catalog.circle import Circle
from ensemble.catalog.durations import days_between, days_in, parse_timestamp
from ensemble.catalog.region import Region
from ensemble.errors import EnsembleWarning, InputError
from ensemble.forecast.questions import Answer, answer
from ensemble.forecast.stored import StoredForecast, region_of
from ensemble.runtime.cluster import Cluster


def chance(
    tree: xr.DataTree,
    magnitude: float | None,
    start: object,
    end: object,
    near: Sequence[float] | None,
    radius: float | None,
    region: object,
    cluster: Cluster,
) -> Answer:
    forecast = StoredForecast(tree, "chance()", cluster)
    areas: list[Circle | Region] = [] if region is None else [_region(region)]
    if near is not None or radius is not None:
        areas.append(_circle(near, radius))
    for area in areas:
        warn_if_outside(forecast, area)
    if not areas and forecast.zone is not None:
        areas.append(forecast.zone)
    first = 0.0 if start is None else _days(forecast, "start", start)
    return answer(forecast, magnitude, first, None if end is None else _days(forecast, "end", end), areas)


def warn_if_outside(forecast: StoredForecast, area: Circle | Region) -> None:
    """The answer is then no chance at all, and most often the coordinates were swapped."""
    forecast.need("kept catalogs", "places")
    region = region_of(forecast.tree)
    if not region.overlaps(area.region() if isinstance(area, Circle) else area):
        bounds = ", ".join(f"{edge:.4g}" for edge in region.bounds)
        warnings.warn(
            f"{forecast.purpose}: this place is well outside the forecast's region, [{bounds}], so the answer says "
            "nothing of its earthquakes. Longitudes come before latitudes.",
            EnsembleWarning,
            stacklevel=4,
        )


def _days(forecast: StoredForecast, name: str, given: object) -> float:
    """From the issue to a length of time after it, or to a time on the catalog's own clock."""
    unit = forecast.job["catalog"].get("time_unit")
    try:
        if isinstance(given, str) and given.endswith(("min", "h", "d", "w", "y")):
            return days_in(given) if given.rstrip("minhdwy").strip("0.") else 0.0
        instant = parse_timestamp(given)
        if isinstance(instant, float) == (unit is not None):
            return float(days_between(forecast.issued, instant, unit))
    except ValueError:
        pass
    other = 'a date, like "2019-07-07T12:00"' if unit is None else f"a number, in the catalog's {unit}"
    raise InputError(f'{name}={given!r} is not a time. Give a length after the issue, like "12h" or "7d", or {other}.')


def _circle(near: Sequence[float] | None, radius: float | None) -> Circle:
    try:
        circle = Circle(*map(float, [*near, radius]))  # type: ignore[misc,arg-type]
    except (TypeError, ValueError):
        raise InputError("give both near=(longitude, latitude) and radius, in km.") from None
    if not (abs(circle.latitude) <= 90 and abs(circle.longitude) <= 360 and circle.radius > 0):
        raise InputError(
            f"near={near}, radius={radius} is not a circle. Give the longitude first, and a radius above 0."
        )
    return circle


def _region(given: object) -> Region:
    given = getattr(given, "__geo_interface__", given)
    if isinstance(given, str | PathLike):
        return Region.read(Path(given))
    if isinstance(given, dict):
        return Region.from_geojson(given, "region")
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape == (4,):
        return Region.box(*points.tolist())
    if points.shape[1:] == (2,):
        return Region.from_geojson({"type": "Polygon", "coordinates": [points.tolist()]}, "region")
    raise InputError("region: give [west, east, south, north], a list of (longitude, latitude) corners, or GeoJSON.")
