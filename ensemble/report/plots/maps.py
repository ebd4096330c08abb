"""Maps, true in aspect at their middle latitude, with the coast, known faults, towns and epicentres."""

import functools
import json
import math

import holoviews as hv
import numpy as np
import shapely
import xarray as xr
from bokeh.models import FixedTicker
from numpy.typing import NDArray
from shapely.geometry import shape

from ensemble.bundled import DATA
from ensemble.catalog.region import Floats, Region
from ensemble.forecast.stored import region_of, zone_of
from ensemble.report.plots.style import frame, percent
from ensemble.report.plots.towns import town_layers

LONGITUDE, LATITUDE = hv.Dimension("longitude", unit="°E"), hv.Dimension("latitude", unit="°N")
_LABELS = {"cell_probability": "chance per cell", "cell_rate": "mean number per cell"}


def forecast_map(tree: xr.DataTree, horizon: str, level: int, variable: str = "cell_probability") -> hv.Overlay:
    """`level` is an index along `magnitude`."""
    field = tree["forecast"].to_dataset()[variable].sel(horizon=horizon).isel(magnitude=level)
    return field_map(tree, field, _LABELS[variable], as_percent=variable == "cell_probability")


def outcome_map(tree: xr.DataTree, horizon: str, happened: xr.DataArray) -> hv.Overlay:
    """The forecast at its lowest magnitude, with a dot in each cell that had an event."""
    rows, columns = np.nonzero(happened.to_numpy())
    places = happened["longitude"].to_numpy()[columns], happened["latitude"].to_numpy()[rows]
    dots = hv.Points(places, [LONGITUDE, LATITUDE]).opts(size=7, fill_color="white", line_color="black")
    return with_geography(tree, forecast_map(tree, horizon, 0).get(0) * dots, "white")


def field_map(
    tree: xr.DataTree, field: xr.DataArray, label: str, *, log: bool = True, as_percent: bool = False
) -> hv.Overlay:
    """A (latitude, longitude) field on square cells. On a log scale, cells without any are left blank."""
    values = positive(field.to_numpy()) if log else field.to_numpy()
    image = cell_image(tree, field, values, label)
    bar: dict[str, object] = {"title_standoff": 8, "padding": 12, "width": 16}
    if as_percent:
        ticks = [step * 10.0**power for power in range(-14, 1) for step in (0.2, 0.5, 1)]
        bar |= {"formatter": percent(), "ticker": FixedTicker(ticks=ticks)}
    image = image.opts(cmap="viridis", logz=log, clim=colour_limits(values), tools=["hover"])
    image = image.opts(colorbar=True, clabel=label, colorbar_opts=bar)
    return with_geography(tree, image * epicentres(tree), "white")


def cell_image(tree: xr.DataTree, field: xr.DataArray, values: Floats, label: str) -> hv.Image:
    """These values on the cells of a field."""
    east, north = field["longitude"].to_numpy(), field["latitude"].to_numpy()
    spacings = [centres[1] - centres[0] for centres in (east, north) if len(centres) > 1] or [cell_size(tree)]
    dx, dy = spacings[0], spacings[-1]
    bounds = east[0] - dx / 2, north[0] - dy / 2, east[-1] + dx / 2, north[-1] + dy / 2
    return hv.Image(values[::-1], [LONGITUDE, LATITUDE], [hv.Dimension("value", label=label)], bounds=bounds)


def cell_size(tree: xr.DataTree) -> float:
    """Degrees. A model with cells of its own does not use the job's."""
    own = tree["forecast"].attrs.get("cell") if "forecast" in tree else None
    return float(own or tree.attrs["job"].get("forecast", {}).get("cell", 1.0))


def positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def colour_limits(values: Floats) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(np.quantile(known, 0.01)), float(known.max())) if len(known) else (1.0, 2.0)
    return low, max(high, low + 0.01 * abs(low), low + 1e-300)


def epicentres(tree: xr.DataTree, most: int = 12) -> hv.Points:
    """The largest observed events, as rings."""
    events = tree["observed_data"].to_dataset()
    events = events.isel(event=np.argsort(-events["magnitude"].to_numpy(), kind="stable")[:most])
    longitude = region_of(tree).wrap(events["longitude"].to_numpy())
    columns = longitude, events["latitude"].to_numpy(), events["magnitude"].to_numpy()
    times = [str(time)[:16].replace("T", " ") for time in events["time"].to_numpy()]
    return hv.Points((*columns, times), [LONGITUDE, LATITUDE], ["magnitude", "time"]).opts(
        size=9, fill_alpha=0, line_color="#FF6E3A", line_width=1.5, tools=["hover"]
    )


def with_geography(
    tree: xr.DataTree, figure: hv.core.Dimensioned, colour: str = "black", size: int = 600, *, towns: bool = True
) -> hv.Overlay:
    region = region_of(tree)
    west, east, south, north = region.bounds
    lines = [
        _lines(_faults(), region).opts(color=colour, line_width=0.6, alpha=0.45),
        _lines(_coast(), region).opts(color=colour, line_width=1.3),
    ]
    if (zone := zone_of(tree)) is not None:
        longitude, latitude = zone.outline()
        longitude += region.wrap(np.array(zone.longitude)) - zone.longitude
        rim = hv.Curve((longitude, latitude), LONGITUDE, LATITUDE)
        lines.append(rim.opts(color=colour, line_width=1.5, line_dash="dashed"))
    width, height = map_size(region, size)
    if towns:
        lines += town_layers(tree, [LONGITUDE, LATITUDE], region.bounds, width, height)
    options = frame(width, height, xlim=(west, east), ylim=(south, north))
    return (figure * hv.Overlay(lines)).opts(**options)


def map_size(region: Region, longer: int) -> tuple[int, int]:
    """Width and height in pixels, true in aspect at the middle latitude."""
    west, east, south, north = region.bounds
    aspect = (east - west) * math.cos(math.radians((south + north) / 2)) / (north - south)
    return max(40, round(longer * min(1, aspect))), max(40, round(longer / max(1, aspect)))


def coast_within(region: Region) -> Floats:
    """Rows of longitude and latitude, broken by NaN."""
    return _lines(_coast(), region).array()


def _lines(lines: NDArray[np.object_], region: Region) -> hv.Curve:
    """The parts of lines within the region's bounds, as one curve broken by NaN."""
    west, east, south, north = region.bounds
    pieces = [np.full((1, 2), np.nan)]
    for shift in (-360, 0, 360):
        parts = shapely.get_parts(shapely.clip_by_rect(lines, west - shift, south, east - shift, north))
        for part in shapely.simplify(parts, (east - west) / 2000):
            pieces += [shapely.get_coordinates(part) + np.array([shift, 0]), pieces[0]]
    return hv.Curve(np.vstack(pieces), LONGITUDE, LATITUDE)


@functools.cache
def _coast() -> NDArray[np.object_]:
    with np.load(DATA / "coastline.npz") as file:
        line = np.repeat(np.arange(len(file["lengths"])), file["lengths"])
        return shapely.linestrings(file["steps"].cumsum(axis=1).T / 100, indices=line)


@functools.cache
def _faults() -> NDArray[np.object_]:
    features = json.loads((DATA / "socal-faults.geojson").read_text(encoding="utf-8"))["features"]
    return np.array([shape(feature["geometry"]) for feature in features])
