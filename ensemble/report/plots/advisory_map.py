"""The advisory's map, for an SVG of a few kB that needs no script."""

import base64
import io
from typing import NamedTuple

import numpy as np
import xarray as xr
from PIL import Image, ImageColor

from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.forecast.stored import region_of
from ensemble.kernels.jit import Floats
from ensemble.report.advisory import Advisory
from ensemble.report.plots import maps
from ensemble.report.plots.towns import TownLabel, town_labels
from ensemble.report.shaking import main_level

_SIZE = 400


class AdvisoryMap(NamedTuple):
    """In the units of the picture, in which y runs downwards."""

    width: int
    height: int
    image: str
    """A PNG in base 64, with a pixel for each cell."""
    box: list[float]
    """The image's left, top, width and height."""
    lines: dict[str, str]
    epicentres: list[list[float]]
    mainshock: list[list[float]]
    """Its place, if there is one."""
    towns: list[tuple[list[float], TownLabel]]
    colours: tuple[str, ...]
    ticks: list[str]
    caption: str
    peak: str


def advisory_map(tree: xr.DataTree, advisory: Advisory) -> AdvisoryMap | None:
    """Of the chance of shaking, or failing that of earthquakes."""
    if "cell_probability" not in tree["forecast"]:
        return None
    field, scale, caption = _field(tree, advisory)
    region, values = region_of(tree), np.nan_to_num(field.to_numpy())
    west, east, south, north = region.bounds
    width, height = maps.map_size(region, _SIZE)

    def placed(points: Floats) -> Floats:
        return np.round((points - [west, north]) / [east - west, south - north] * [width, height], 1)

    left, bottom, right, top = maps.cell_bounds(tree, field)
    corner, far_corner = placed(np.array([[left, top], [right, bottom]]))
    row, column = np.unravel_index(values.argmax(), values.shape)
    where, near = advisory.place(float(field["longitude"][column]), float(field["latitude"][row]))
    peak = advisory.say("map_peak", chance=advisory.in_words(float(values.max())), coordinates=where)
    mainshock = []
    if sequence := advisory.summary.get("sequence"):
        mainshock = [float(region.wrap(np.array(sequence["mainshock_longitude"]))), sequence["mainshock_latitude"]]
    labels = town_labels(tree, region.bounds, width, height)
    return AdvisoryMap(
        width,
        height,
        _png(values[::-1], scale),
        [*corner.tolist(), *np.round(far_corner - corner, 1).tolist()],
        {name: _path(placed(points)) for name, points in maps.outlines(tree, _SIZE).items()},
        placed(maps.epicentres(tree).array([0, 1])).tolist(),
        placed(np.array(mainshock).reshape(-1, 2)).tolist(),
        [(placed(np.array([each.longitude, each.latitude])).tolist(), each) for each in labels],
        scale.colours,
        [advisory.say.marks(f"{100 * tick:g}%") for tick in scale.decades],
        caption,
        f"{peak} {near}",
    )


def _field(tree: xr.DataTree, advisory: Advisory) -> tuple[xr.DataArray, maps.ColourScale, str]:
    say = advisory.say
    if "shaking" in advisory.summary:
        shaking = advisory.summary["shaking"]
        level = main_level(shaking["measure"], shaking["levels"])
        field = tree["shaking"].to_dataset()["cell_probability"].sel(horizon=advisory.horizon, level=level)
        return field, maps.SHAKING_CHANCE, say("shaking_map", shaking=advisory.shaking_level, **advisory.window)
    field = tree["forecast"].to_dataset()["cell_probability"].sel(horizon=advisory.horizon)
    field = field.isel(magnitude=maps.main_magnitude(tree))
    size, degrees = advisory.size(float(field["magnitude"])), say.number(maps.cell_size(tree), "g")
    if advisory.is_local:
        west, east, _, _ = region_of(tree).bounds
        metres, km = (
            say.number(1000 * KM_PER_DEGREE * maps.cell_size(tree)),
            say.number(KM_PER_DEGREE * (east - west), ".1f"),
        )
        return field, maps.CELL_CHANCE, say("local_map", size=size, metres=metres, km=km, **advisory.window)
    return field, maps.CELL_CHANCE, say("earthquake_map", size=size, degrees=degrees, **advisory.window)


def _png(values: Floats, scale: maps.ColourScale) -> str:
    lower_edges = np.geomspace(scale.low, scale.high, len(scale.colours) + 1)[:-1]
    image = Image.fromarray(np.searchsorted(lower_edges, values, side="right").astype(np.uint8))
    image.putpalette([part for colour in ("white", *scale.colours) for part in ImageColor.getrgb(colour)])
    image.save(file := io.BytesIO(), "PNG", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def _path(points: Floats) -> str:
    """From rows of x and y that are broken by NaN. Specks are left out."""
    pieces = [piece[1:] for piece in np.split(points, np.flatnonzero(np.isnan(points[:, 0])))]
    visible = [piece for piece in pieces if len(piece) > 1 and np.ptp(piece, axis=0).max() > 2]
    return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in piece.tolist()) for piece in visible)
