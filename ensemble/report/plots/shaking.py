"""Maps of shaking, in the colours of the USGS's ShakeMaps."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSHover, FixedTicker, HoverTool

from ensemble.kernels.jit import Floats
from ensemble.report.formatting import format_horizon
from ensemble.report.plots import maps
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.selectors import switchable_map
from ensemble.report.shaking import level_label, main_level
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
_KEY = (
    " Intensity III is weak, IV light and V moderate. VI is strong, and does light damage; VII very strong, with "
    "moderate damage; VIII severe; IX violent, with heavy damage; and X extreme."
)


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
        "Where the map is white, the shaking with that chance is weak at most." + (_KEY if measure == "mmi" else ""),
        switchable_map(intensity_map(tree, shown), frames, within, [first]),
    )
    choices = within | {"Shaking of at least": [level_label(group.attrs, units, level) for level in levels]}
    frames = group["cell_probability"].to_numpy()
    yield Figure(
        "How likely it is",
        "The chance of shaking at least this strong, once or more. Where the map is white, it is under 0.1%.",
        switchable_map(probability_map(tree, shown, main), frames, choices, [first, main]),
    )


def intensity_map(tree: xr.DataTree, horizon: str) -> hv.Overlay:
    """The level that has a 10% chance. For a measure of motion, each rung of its ladder begins a colour."""
    group = tree["shaking"].to_dataset()
    measure, field = group.attrs["measure"], group["cell_ten_percent_level"].sel(horizon=horizon)
    if measure == "mmi":
        name, ticks = "intensity", {float(n): NUMERALS[n - 1] for n in _INTENSITY_COLOURS}
        tip = "return 'intensity ' + (Math.floor(10 * value) / 10).toFixed(1)"
    else:
        ladder, units = MEASURES[measure].curve_levels, field.attrs["units"]
        places = _colour_scale(measure, np.array(ladder, float)).tolist()
        name = f"{measure.upper()} ({units})"
        ticks = {place: f"{level:g}" for place, level in zip(places, ladder, strict=True)}
        tip = f"""
            const rungs = {list(ladder)}, at = value - {places[0]}, n = Math.min(Math.floor(at), rungs.length - 2)
            return Number((rungs[n] * (rungs[n + 1] / rungs[n]) ** (at - n)).toPrecision(2)) + ' {units}'"""
    formatter = CustomJSHover(code=f"if (isNaN(value)) return 'below the scale'\n{tip}")
    hover = HoverTool(tooltips="@image{custom}", formatters={"@image": formatter})
    bar = maps.COLOUR_BAR | {"ticker": FixedTicker(ticks=list(ticks)), "major_label_overrides": ticks}
    image = maps.cell_image(
        tree, field.copy(data=_colour_scale(measure, field.to_numpy())), f"{name} with a 10% chance"
    )
    image = image.opts(cmap=list(_INTENSITY_COLOURS.values()), clim=_INTENSITY_LIMITS, tools=[hover], colorbar_opts=bar)
    return maps.with_geography(tree, image)


def probability_map(tree: xr.DataTree, horizon: str, level: int) -> hv.Overlay:
    """`level` is an index along `level`."""
    field = tree["shaking"].to_dataset()["cell_probability"].sel(horizon=horizon).isel(level=level)
    return maps.with_geography(tree, maps.scaled_image(tree, field, maps.SHAKING_CHANCE))


def _colour_scale(measure: str, level: Floats) -> Floats:
    if measure == "mmi":
        return level
    return np.interp(np.log(level), np.log(MEASURES[measure].curve_levels), np.array(list(_INTENSITY_COLOURS)) - 0.5)
