"""Maps of shaking, in the colours of the USGS's ShakeMaps."""

import math
from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSHover, FixedTicker, HoverTool

from ensemble.kernels.jit import Floats
from ensemble.report.plots import maps
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.selectors import switchable_map
from ensemble.report.shaking import INTENSITY_WORDS, level_label, main_level
from ensemble.report.wording import format_horizon
from ensemble.shaking.measures import MEASURES, NUMERALS

_INTENSITY_COLOURS = {
    3: "#a0e6ff",
    4: "#80ffff",
    5: "#7aff93",
    6: "#ffff00",
    7: "#ffc800",
    8: "#ff9100",
    9: "#ff0000",
    10: "#c80000",
}
_INTENSITY_LIMITS = 2.5, 10.5
"""Each colour runs from where its numeral begins to where the next does."""
_DAMAGE = {
    6: "light damage",
    7: "moderate damage",
    8: "moderate to\nheavy damage",
    9: "heavy damage",
    10: "very heavy damage",
}
_PROBABILITY_EDGES = 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0
_PROBABILITY_COLOURS = "#f2e6f2", "#d9bfe0", "#c08fcd", "#a55cb5", "#832c94", "#530a63"
_PROBABILITY_LIMITS = 0, len(_PROBABILITY_COLOURS)
_LINES = "#444444"


def shaking_figures(tree: xr.DataTree, shown: str) -> Iterator[Figure]:
    """The maps open at the horizon `shown`."""
    group = tree["shaking"].to_dataset()
    measure, units = group.attrs["measure"], group["level"].attrs["units"]
    horizons, levels = group["horizon"].to_numpy().tolist(), group["level"].to_numpy().tolist()
    within = {"Time ahead": list(map(format_horizon, horizons))}
    first, main = horizons.index(shown), levels.index(main_level(measure, levels))
    frames = _colour_scale(measure, group["cell_ten_percent_level"].to_numpy())
    yield Figure(
        "How hard it could shake",
        "The strongest shaking that has at least a 1 in 10 chance at each place. It will most likely stay weaker. "
        "Where the map is white, the shaking with that chance is weak at most.",
        switchable_map(intensity_map(tree, shown), frames, within, [first], limits=_INTENSITY_LIMITS),
    )
    choices = within | {"Shaking of at least": [level_label(group.attrs, units, level) for level in levels]}
    frames = _probability_scale(group["cell_probability"].to_numpy())
    yield Figure(
        "How likely it is",
        "The chance of shaking at least this strong, once or more. Where the map is white, it is under 0.1%.",
        switchable_map(probability_map(tree, shown, main), frames, choices, [first, main], limits=_PROBABILITY_LIMITS),
    )


def intensity_map(tree: xr.DataTree, horizon: str) -> hv.Overlay:
    """The level that has a 10% chance. For a measure of motion, each rung of its ladder begins a colour."""
    group = tree["shaking"].to_dataset()
    measure, field = group.attrs["measure"], group["cell_ten_percent_level"].sel(horizon=horizon)
    if measure == "mmi":
        ticks = {float(n): _legend_entry(n) for n in _INTENSITY_COLOURS}
        tip = "return 'intensity ' + (Math.floor(10 * value) / 10).toFixed(1)"
    else:
        ladder, units = MEASURES[measure].curve_levels, field.attrs["units"]
        places = _colour_scale(measure, np.array(ladder, float)).tolist()
        ticks = {place: f"{level:g} {units}" for place, level in zip(places, ladder, strict=True)}
        tip = f"""
            const rungs = {list(ladder)}, at = value - {places[0]}, n = Math.min(Math.floor(at), rungs.length - 2)
            return Number((rungs[n] * (rungs[n + 1] / rungs[n]) ** (at - n)).toPrecision(2)) + ' {units}'"""
    values = _colour_scale(measure, field.to_numpy())
    colours = list(_INTENSITY_COLOURS.values())
    return _map(tree, field.copy(data=values), colours, _INTENSITY_LIMITS, ticks, tip)


def probability_map(tree: xr.DataTree, horizon: str, level: int) -> hv.Overlay:
    """`level` is an index along `level`."""
    field = tree["shaking"].to_dataset()["cell_probability"].sel(horizon=horizon).isel(level=level)
    ticks = {float(n): f"{100 * edge:g}%" for n, edge in enumerate(_PROBABILITY_EDGES)}
    tip = f"""
        const edges = {list(_PROBABILITY_EDGES)}, n = Math.min(Math.floor(value), edges.length - 2)
        return Number((100 * edges[n] * (edges[n + 1] / edges[n]) ** (value - n)).toPrecision(2)) + '%'"""
    values = _probability_scale(field.to_numpy())
    return _map(tree, field.copy(data=values), list(_PROBABILITY_COLOURS), _PROBABILITY_LIMITS, ticks, tip)


def _map(
    tree: xr.DataTree,
    field: xr.DataArray,
    colours: list[str],
    limits: tuple[float, float],
    ticks: dict[float, str],
    tip: str,
) -> hv.Overlay:
    """`tip` is JavaScript that words a `value`."""
    formatter = CustomJSHover(code=f"if (isNaN(value)) return 'below the scale'\n{tip}")
    hover = HoverTool(tooltips="@image{custom}", formatters={"@image": formatter})
    bar = {"ticker": FixedTicker(ticks=list(ticks)), "major_label_overrides": ticks, "padding": 12, "width": 20}
    bar |= {"major_label_text_font_size": "12px", "major_label_text_align": "left", "label_standoff": 6}
    image = maps.cell_image(tree, field, field.to_numpy(), "shaking")
    image = image.opts(cmap=colours, clim=limits, tools=[hover], colorbar=True, clabel="", colorbar_opts=bar)
    return maps.with_geography(tree, image, _LINES, size=560)


def _legend_entry(intensity: int) -> str:
    name = f"{NUMERALS[intensity - 1]}  {INTENSITY_WORDS[intensity]}"
    return f"{name}:\n{_DAMAGE[intensity]}" if intensity in _DAMAGE else name


def _colour_scale(measure: str, level: Floats) -> Floats:
    if measure == "mmi":
        return level
    return np.interp(np.log(level), np.log(MEASURES[measure].curve_levels), np.array(list(_INTENSITY_COLOURS)) - 0.5)


def _probability_scale(probability: Floats) -> Floats:
    """On it, the edges of the colours are the whole numbers."""
    edges = [math.log(edge) for edge in _PROBABILITY_EDGES]
    return np.interp(np.log(probability.clip(1e-30, 1)), edges, np.arange(len(edges)), left=np.nan)
