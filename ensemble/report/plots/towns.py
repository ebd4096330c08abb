"""Towns on maps."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import Text
from holoviews.plotting.bokeh.plot import BokehPlot

from ensemble.catalog.towns import world_towns
from ensemble.forecast.stored import region_of

_MOST_NAMES = 16
_AMONG_THE_MOST_SHAKEN = 0.5  # of the highest chance
_CANDIDATES = 300
_LETTER, _LINE, _GAP = 7.0, 15.0, 6.0  # pixels
_LONGEST_NAME = 28

Box = tuple[float, float, float, float]
"""Left, right, bottom and top, in pixels."""


def town_layers(
    tree: xr.DataTree, dims: list[hv.Dimension], bounds: Box, width: float, height: float
) -> list[hv.Element]:
    """The forecast's sites, and then the largest other towns, as far as their names have room."""
    west, east, south, north = bounds
    names, longitude, latitude, sites = _candidates(tree, bounds)
    x, y = (longitude - west) / (east - west) * width, (latitude - south) / (north - south) * height
    taken: list[Box] = []
    dots: list[int] = []
    labels: dict[str, list[tuple[float, float, str]]] = {"left": [], "right": []}
    for n, name in enumerate(names):
        if len(dots) >= max(_MOST_NAMES, sites):
            break
        text = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        length = _LETTER * len(text) + _GAP
        room = _LINE / 2 if n < sites else 1.5 * _LINE
        for align, left, right in (("left", x[n] - _GAP, x[n] + length), ("right", x[n] - length, x[n] + _GAP)):
            fits = left >= 0 and right <= width and _LINE / 2 <= y[n] <= height - _LINE / 2
            if fits and not any(_overlap((left, right, y[n] - room, y[n] + room), other) for other in taken):
                taken.append((left, right, y[n] - _LINE / 2, y[n] + _LINE / 2))
                labels[align].append((longitude[n], latitude[n], text))
                dots.append(n)
                break
    if not dots:
        return []
    points = hv.Points((longitude[dots], latitude[dots]), dims, group="Towns")
    layers = [points.opts(size=6, marker="square", fill_color="white", line_color="black")]
    for align, rows in labels.items():
        if rows:
            style = {"text_align": align, "text_font_size": "12px", "text_color": "black", "hooks": [_on_plates]}
            layers.append(hv.Labels(rows, dims, "name").opts(**style))
    return layers


def _candidates(tree: xr.DataTree, bounds: Box) -> tuple[list[str], np.ndarray, np.ndarray, int]:
    """Names and places within the bounds, and how many of the first are sites."""
    west, east, south, north = bounds
    towns = world_towns()
    names, longitude, latitude = towns.name, towns.longitude, towns.latitude
    sites = 0
    if "shaking" in tree:
        group = tree["shaking"]
        order = _sites_to_name_first(tree.children["shaking"].to_dataset())
        own = [group[name].to_numpy()[order] for name in ("site", "site_longitude", "site_latitude")]
        other = ~np.isin(names, own[0].astype(object))
        names, longitude, latitude = (
            np.append(first.astype(rest.dtype), rest[other])
            for first, rest in zip(own, (names, longitude, latitude), strict=True)
        )
        sites = len(order)
    centre = sum(region_of(tree).bounds[:2]) / 2
    longitude = (longitude - centre + 180) % 360 - 180 + centre
    inside = np.flatnonzero((west < longitude) & (longitude < east) & (south < latitude) & (latitude < north))
    inside = inside[:_CANDIDATES]
    return names[inside].tolist(), longitude[inside], latitude[inside], int((inside < sites).sum())


def _sites_to_name_first(shaking: xr.Dataset) -> np.ndarray:
    """The most shaken, and then the rest. In each the largest town is first, so no suburb crowds out its city."""
    towns = world_towns()
    probability = shaking["site_probability"].to_numpy()[-1, 0]
    names, latitudes = shaking["site"].to_numpy(), shaking["site_latitude"].to_numpy()
    population = np.zeros(len(probability))
    for n in np.argsort(-probability)[:_CANDIDATES]:
        population[n] = towns.population[(towns.latitude == latitudes[n]) & (towns.name == names[n])].max(initial=0)
    return np.lexsort((-probability, -population, probability < _AMONG_THE_MOST_SHAKEN * probability.max(initial=0)))


def _overlap(one: Box, other: Box) -> bool:
    return one[0] < other[1] and other[0] < one[1] and one[2] < other[3] and other[2] < one[3]


def _on_plates(plot: BokehPlot, element: Any) -> None:
    """Beside their dots, and legible on any colour."""
    glyph: Text = plot.handles["glyph"]
    offset = _GAP if glyph.text_align == "left" else -_GAP
    glyph.update(x_offset=offset, background_fill_color="white", background_fill_alpha=0.7, padding=1, border_radius=2)
