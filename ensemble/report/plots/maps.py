"""Maps, true in aspect at their middle latitude, with the coast, known faults, towns and epicentres."""

import functools
import json
import math
from typing import NamedTuple

import holoviews as hv
import numpy as np
import shapely
import xarray as xr
from bokeh.models import CustomJSTickFormatter, FixedTicker
from bokeh.models.annotations.labels import Title
from bokeh.palettes import YlGnBu9, YlOrBr9, interp_palette
from bokeh.plotting import figure
from holoviews.plotting.bokeh.plot import BokehPlot
from numpy.typing import NDArray
from shapely.geometry import shape

from ensemble.bundled import DATA
from ensemble.catalog.local import NOWHERE
from ensemble.catalog.region import KM_PER_DEGREE, Floats, Region
from ensemble.forecast.stored import region_of, zone_of
from ensemble.report.advisory import DAMAGING
from ensemble.report.formatting import format_horizon, format_magnitude, format_time
from ensemble.report.plots.style import frame
from ensemble.report.plots.towns import draw_towns

LONGITUDE, LATITUDE = hv.Dimension("longitude", unit="°E"), hv.Dimension("latitude", unit="°N")
COLOUR_BAR = {"height": 12, "padding": 4, "title_text_font_style": "normal"}
_EPICENTRES = 12
_DARK = "#1c1c1c"


class ColourScale(NamedTuple):
    """Logarithmic, with two colours for each power of ten, and white below. Every map of its quantity has it."""

    label: str
    low: float
    high: float
    colours: tuple[str, ...]

    @property
    def decades(self) -> list[float]:
        return [10.0**power for power in range(round(math.log10(self.low)), round(math.log10(self.high)) + 1)]


CELL_CHANCE = ColourScale("chance of an earthquake in the cell", 1e-6, 1, interp_palette(YlGnBu9[:1:-1], 12))
CELL_RATE = ColourScale("mean number in the cell", 1e-6, 100, interp_palette(YlOrBr9[:0:-1], 16))
SHAKING_CHANCE = ColourScale(
    "chance of such shaking", 1e-3, 1, ("#f7eef8", "#e8d3ec", "#d6b0df", "#c187d0", "#a859bd", "#86289f")
)


def main_magnitude(tree: xr.DataTree) -> int:
    """The index of the one that is mapped first: after a mainshock one that can do damage, and otherwise the least."""
    return int(np.abs(tree["forecast"]["magnitude"].to_numpy() - DAMAGING).argmin()) if "sequence" in tree else 0


def forecast_map(tree: xr.DataTree, horizon: str, level: int, *, rate: bool = False) -> hv.Overlay:
    """`level` is an index along `magnitude`."""
    field = tree["forecast"].to_dataset()["cell_rate" if rate else "cell_probability"]
    image = scaled_image(tree, field.sel(horizon=horizon).isel(magnitude=level), CELL_RATE if rate else CELL_CHANCE)
    return with_geography(tree, image * epicentres(tree))


def outcome_map(tree: xr.DataTree, horizon: str, happened: xr.DataArray) -> hv.Overlay:
    """The forecast at its lowest magnitude, with a dot in each cell that had an event."""
    rows, columns = np.nonzero(happened.to_numpy())
    places = happened["longitude"].to_numpy()[columns], happened["latitude"].to_numpy()[rows]
    dots = hv.Points(places, [LONGITUDE, LATITUDE]).opts(size=7, fill_color="white", line_color="black")
    title = f"{format_horizon(horizon)}, {format_magnitude(float(happened['magnitude']))}, and what happened"
    return with_geography(tree, forecast_map(tree, horizon, 0).get(0) * dots).opts(title=title)


def scaled_image(tree: xr.DataTree, field: xr.DataArray, scale: ColourScale) -> hv.Image:
    ticks = {
        tick: f"{100 * tick:g}%" if scale.high == 1 else np.format_float_positional(tick, trim="-")
        for tick in scale.decades
    }
    bar = COLOUR_BAR | {"ticker": FixedTicker(ticks=scale.decades), "major_label_overrides": ticks}
    colours = {"cmap": list(scale.colours), "clim": (scale.low, scale.high), "clipping_colors": {"min": "white"}}
    return cell_image(tree, field, scale.label).opts(**colours, logz=True, tools=["hover"], colorbar_opts=bar)


def field_map(
    tree: xr.DataTree, field: xr.DataArray, label: str, *, log: bool, among: Floats | None = None
) -> hv.Overlay:
    """A model's (latitude, longitude) field, in colours that span it, or the values `among` which it is."""
    values = field.to_numpy() if among is None else among
    image = cell_image(tree, field.where(field > 0) if log else field, label)
    limits = colour_limits(values[values > 0] if log else values)
    image = image.opts(cmap="viridis", logz=log, clim=limits, tools=["hover"], colorbar_opts=COLOUR_BAR)
    return with_geography(tree, image * epicentres(tree), "white")


def cell_image(tree: xr.DataTree, field: xr.DataArray, label: str) -> hv.Image:
    dims = [LONGITUDE, LATITUDE], [hv.Dimension("value", label=label)]
    image = hv.Image(field.to_numpy()[::-1], *dims, bounds=cell_bounds(tree, field))
    return image.opts(colorbar=True, colorbar_position="bottom", clabel=label)


def cell_bounds(tree: xr.DataTree, field: xr.DataArray) -> tuple[float, float, float, float]:
    """West, south, east and north."""
    east, north = field["longitude"].to_numpy(), field["latitude"].to_numpy()
    spacings = [centres[1] - centres[0] for centres in (east, north) if len(centres) > 1] or [cell_size(tree)]
    dx, dy = spacings[0], spacings[-1]
    return east[0] - dx / 2, north[0] - dy / 2, east[-1] + dx / 2, north[-1] + dy / 2


def cell_size(tree: xr.DataTree) -> float:
    """Degrees. A model with cells of its own does not use the job's."""
    own = tree["forecast"].attrs.get("cell") if "forecast" in tree else None
    return float(own or tree.attrs["job"].get("forecast", {}).get("cell", 1.0))


def colour_limits(values: Floats) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(np.quantile(known, 0.01)), float(known.max())) if len(known) else (1.0, 2.0)
    return low, max(high, low + 0.01 * abs(low), low + 1e-300)


def epicentres(tree: xr.DataTree) -> hv.Points:
    """The largest observed events, as rings."""
    events = tree["observed_data"].to_dataset()
    events = events.isel(event=np.argsort(-events["magnitude"].to_numpy(), kind="stable")[:_EPICENTRES])
    longitude = region_of(tree).wrap(events["longitude"].to_numpy())
    columns = longitude, events["latitude"].to_numpy(), events["magnitude"].to_numpy()
    times = [str(time)[:16].replace("T", " ") for time in events["time"].to_numpy()]
    return hv.Points((*columns, times), [LONGITUDE, LATITUDE], ["magnitude", "time"]).opts(
        size=9, fill_alpha=0, line_color="#E8590C", line_width=1.5, tools=["hover"]
    )


def with_geography(
    tree: xr.DataTree, layers: hv.core.Dimensioned, colour: str = _DARK, size: int = 600, *, towns: bool = True
) -> hv.Overlay:
    region = region_of(tree)
    west, east, south, north = region.bounds
    width, height = map_size(region, size)

    def label(plot: BokehPlot, element: hv.Element) -> None:
        if "map" not in plot.state.tags:  # a slider calls this for each frame
            label_map(plot.state, tree, width, height, towns=towns)

    styles: dict[str, dict[str, object]] = {
        "faults": {"line_width": 0.6, "alpha": 0.45},
        "zone": {"line_width": 1.5, "line_dash": "dashed"},
        "coast": {"line_width": 1.3, "hooks": [label]},
    }
    points = outlines(tree, 2000)
    lines = [hv.Curve(points[name], LONGITUDE, LATITUDE).opts(color=colour, **each) for name, each in styles.items()]
    return (layers * hv.Overlay(lines)).opts(**frame(width, height, xlim=(west, east), ylim=(south, north)))


def label_map(plot: figure, tree: xr.DataTree, width: int, height: int, *, towns: bool = True) -> None:
    """With its towns, and its time and source, which a saved picture keeps."""
    plot.tags = ["map"]
    if towns:
        draw_towns(plot, tree, width, height)
    job = tree.attrs["job"]
    if is_local(tree):
        _label_in_km(plot, region_of(tree))
    time = format_time(job["catalog"]["end"], job["catalog"].get("time_unit"))
    source = f"{'Issued' if 'forecast' in job else 'Data until'} {time}\nquake-ensemble, {job['model']['name']} model"
    plot.add_layout(Title(text=source, text_font_size="11px", text_font_style="normal"), "above")


def is_local(tree: xr.DataTree) -> bool:
    """Whether the places are known only from their origin."""
    return tuple(tree.attrs["job"]["catalog"].get("origin", ())) == NOWHERE


def cell_text(tree: xr.DataTree) -> str:
    return f"{1000 * KM_PER_DEGREE * cell_size(tree):,.0f} m" if is_local(tree) else f"{cell_size(tree):g}°"


def _label_in_km(plot: figure, region: Region) -> None:
    extent = KM_PER_DEGREE * max(map(abs, region.bounds))
    step = next(each for each in (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100) if extent <= 6 * each or each == 100)
    ticks = [step * n / KM_PER_DEGREE for n in range(-6, 7)]
    for axes, name in (plot.xaxis, "east"), (plot.yaxis, "north"):
        formatter = CustomJSTickFormatter(code=f"return String(Number((tick * {KM_PER_DEGREE}).toFixed(3)))")
        axes[0].update(ticker=FixedTicker(ticks=ticks), formatter=formatter, axis_label=f"{name} (km)")


def map_size(region: Region, longer: int) -> tuple[int, int]:
    """Width and height in pixels, true in aspect at the middle latitude."""
    west, east, south, north = region.bounds
    aspect = (east - west) * math.cos(math.radians((south + north) / 2)) / (north - south)
    return max(40, round(longer * min(1, aspect))), max(40, round(longer / max(1, aspect)))


def outlines(tree: xr.DataTree, pixels: int) -> dict[str, Floats]:
    """The faults, the coast and any aftershock zone, as rows of longitude and latitude that are broken by NaN."""
    region, rim = region_of(tree), np.full((1, 2), np.nan)
    if (zone := zone_of(tree)) is not None:
        longitude, latitude = zone.outline()
        longitude += region.wrap(np.array(zone.longitude)) - zone.longitude
        rim = np.vstack([rim, np.column_stack([longitude, latitude])])
    return {"faults": _clipped(_faults(), region, pixels), "coast": _clipped(_coast(), region, pixels), "zone": rim}


def _clipped(lines: NDArray[np.object_], region: Region, pixels: int) -> Floats:
    west, east, south, north = region.bounds
    pieces = [np.full((1, 2), np.nan)]
    for shift in (-360, 0, 360):
        parts = shapely.get_parts(shapely.clip_by_rect(lines, west - shift, south, east - shift, north))
        for part in shapely.simplify(parts, (east - west) / pixels):
            pieces += [shapely.get_coordinates(part) + np.array([shift, 0]), pieces[0]]
    return np.vstack(pieces)


@functools.cache
def _coast() -> NDArray[np.object_]:
    with np.load(DATA / "coastline.npz") as file:
        line = np.repeat(np.arange(len(file["lengths"])), file["lengths"])
        return shapely.linestrings(file["steps"].cumsum(axis=1).T / 100, indices=line)


@functools.cache
def _faults() -> NDArray[np.object_]:
    features = json.loads((DATA / "socal-faults.geojson").read_text(encoding="utf-8"))["features"]
    return np.array([shape(feature["geometry"]) for feature in features])
