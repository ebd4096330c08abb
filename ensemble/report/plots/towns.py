"""Towns on maps."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.plotting import figure

from ensemble.catalog.towns import world_towns
from ensemble.forecast.stored import region_of
from ensemble.report.formatting import printable

_MOST_NAMES = 16
_AMONG_THE_MOST_SHAKEN = 0.5  # of the highest chance
_CANDIDATES = 300
_LETTER, _LINE, _GAP = 7.0, 15.0, 6.0  # pixels
_LONGEST_NAME = 28
_NARROW = 260  # pixels
_CHOOSE = "source.data = {...(cb_obj.inner_width < least ? few : all)}"

Box = tuple[float, float, float, float]
"""Left, right, bottom and top, in pixels."""


class TownLabel(NamedTuple):
    name: str
    longitude: float
    latitude: float
    offset: float
    """Pixels from the dot to the name, which is on its right if they are positive."""


def town_labels(tree: xr.DataTree, bounds: Box, width: float, height: float) -> list[TownLabel]:
    """The forecast's sites, and then the largest other towns, as far as their names have room."""
    west, east, south, north = bounds
    names, longitude, latitude, sites = _candidates(tree, bounds)
    x, y = (longitude - west) / (east - west) * width, (latitude - south) / (north - south) * height
    taken: list[Box] = []
    labels: list[TownLabel] = []
    for n, name in enumerate(names):
        if len(labels) >= max(_MOST_NAMES, sites):
            break
        text = printable(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")
        length = _LETTER * len(text) + _GAP
        room = _LINE / 2 if n < sites else 1.5 * _LINE
        for offset, left, right in ((_GAP, x[n] - _GAP, x[n] + length), (-_GAP, x[n] - length, x[n] + _GAP)):
            fits = left >= 0 and right <= width and _LINE / 2 <= y[n] <= height - _LINE / 2
            if fits and not any(_overlap((left, right, y[n] - room, y[n] + room), other) for other in taken):
                taken.append((left, right, y[n] - _LINE / 2, y[n] + _LINE / 2))
                labels.append(TownLabel(text, float(longitude[n]), float(latitude[n]), offset))
                break
    return labels


def draw_towns(plot: figure, tree: xr.DataTree, width: int, height: int) -> None:
    """Fewer are named while the map is much narrower than `width`, as on a phone."""

    def columns(scale: float) -> dict[str, list[object]]:
        labels = town_labels(tree, region_of(tree).bounds, scale * width, scale * height)
        data = {name: [getattr(each, name) for each in labels] for name in TownLabel._fields}
        return data | {"align": ["left" if each.offset > 0 else "right" for each in labels]}

    wide, narrow = columns(1), columns(min(1, _NARROW / width))
    source = ColumnDataSource(wide, name="towns")
    plot.scatter(
        "longitude", "latitude", source=source, size=6, marker="square", fill_color="white", line_color="black"
    )
    text = plot.text("longitude", "latitude", source=source, text="name", x_offset="offset", text_align="align").glyph
    text.update(text_baseline="middle", text_font_size="12px", text_color="black")
    text.update(background_fill_color="white", background_fill_alpha=0.7, padding=1, border_radius=2)
    arguments = {"source": source, "all": wide, "few": narrow, "least": 0.8 * width}
    plot.js_on_change("inner_width", CustomJS(args=arguments, code=_CHOOSE))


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
