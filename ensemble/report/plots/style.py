"""The look that all figures share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import functools
import re
import sys
from collections.abc import Sequence

import bokeh
import holoviews as hv
import holoviews.plotting.bokeh
import xarray as xr
from bokeh.models import CustomJSHover, CustomJSTickFormatter, HoverTool
from bokeh.plotting import figure
from bokeh.util.paths import static_path
from holoviews.plotting.bokeh.plot import BokehPlot

hv.Store.set_current_backend("bokeh")

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#777777"
BOKEH_FILE = f"bokeh-{bokeh.__version__}.min.js"
_PLAIN_FIELD = re.compile(r"@\w+|@\{[^}]*\}")
_IN_WORDS = """
if (typeof value != "number") return value
if (isNaN(value)) return "none"
const digits = (number, options) => number.toLocaleString("en", {useGrouping: false, ...options})
const usual = Math.abs(value) < 1 ? {maximumSignificantDigits: 2} : {maximumFractionDigits: 2}
if (format != "chance") return digits(value, usual)
if (value < 1e-6 || value > 0.999) return value < 1e-6 ? "< 0.0001%" : "> 99.9%"
const figures = value < 0.99 ? 2 : 3
return digits(100 * value, {minimumSignificantDigits: figures, maximumSignificantDigits: figures}) + "%"
"""


def _finish(plot: BokehPlot, element: hv.Element) -> None:
    """A quiet toolbar, and numbers as the tables have them. Whatever is labelled a chance is in percent."""
    state = plot.state
    state.sizing_mode = None  # the frame has the size, and Bokeh warns of a fixed figure without one
    state.toolbar.update(logo=None, autohide=True)
    for each in state.axis:
        if "chance" in (each.axis_label or ""):
            each.formatter = percent()
    for hover in state.toolbar.tools:
        if isinstance(hover, HoverTool) and isinstance(hover.tooltips, list):
            plain = {field: label for label, field in hover.tooltips if _PLAIN_FIELD.fullmatch(field)}
            kinds = {field: "{chance}" if "chance" in label else "{number}" for field, label in plain.items()}
            hover.tooltips = [(label, field + kinds.get(field, "")) for label, field in hover.tooltips]
            hover.formatters = hover.formatters | dict.fromkeys(plain, CustomJSHover(code=_IN_WORDS))


def frame(width: int = 760, height: int = 240, **more: object) -> dict[str, object]:
    """Options for a whole figure. The wheel is left to scroll the page."""
    return {
        "frame_width": width,
        "frame_height": height,
        "active_tools": ["pan"],
        "hooks": [_finish],
    } | more


def plain_figure(width: int, height: int, x: hv.Dimension, y: hv.Dimension, *, dates: bool = False) -> figure:
    """Empty, with the look of `frame`, for what only the report shows. It takes a fraction of HoloViews' time."""
    plot = figure(
        frame_width=width,
        frame_height=height,
        x_axis_label=x.pprint_label,
        y_axis_label=y.pprint_label,
        x_axis_type="datetime" if dates else "linear",
        tools="pan,box_zoom,save,reset",
    )
    plot.grid.visible = False
    plot.toolbar.update(logo=None, autohide=True)
    return plot


def panels(plots: Sequence[hv.core.Dimensioned], columns: int = 4) -> hv.Layout:
    """Figures side by side, each with axes of its own."""
    return hv.Layout(list(plots)).cols(columns).opts(shared_axes=False, toolbar=None)


def axis(array: xr.DataArray | xr.DataTree, label: str | None = None) -> hv.Dimension:
    """A dimension with a variable's name and units."""
    units = array.attrs.get("units", "1")
    return hv.Dimension(str(array.name), label=label or str(array.name), unit=None if units == "1" else units)


def bokeh_script() -> str:
    """Read directly, because Bokeh's own inline resources also link every extension that Panel has loaded."""
    return (static_path() / "js" / "bokeh.min.js").read_text(encoding="utf-8")


def percent() -> CustomJSTickFormatter:
    """Ticks for a probability."""
    return CustomJSTickFormatter(code="return tick > 1 ? '' : Number((100 * tick).toPrecision(3)) + '%'")


@functools.cache
def show_in_notebook() -> None:
    """The scripts are put into the notebook itself, so that plots are drawn without a network too."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        hv.extension("bokeh", inline=True, logo=False)
