"""The look that all figures share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Sequence

import holoviews as hv
import holoviews.plotting.bokeh
import xarray as xr
from bokeh.models import CustomJSTickFormatter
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


def _quiet_toolbar(plot: BokehPlot, element: hv.Element) -> None:
    plot.state.sizing_mode = None  # the frame has the size, and Bokeh warns of a fixed figure without one
    plot.state.toolbar.logo = None
    plot.state.toolbar.autohide = True


def frame(width: int = 760, height: int = 240, **more: object) -> dict[str, object]:
    """Options for a whole figure. The wheel is left to scroll the page."""
    return {
        "frame_width": width,
        "frame_height": height,
        "active_tools": ["pan"],
        "hooks": [_quiet_toolbar],
    } | more


def panels(plots: Sequence[hv.core.Dimensioned], columns: int = 4) -> hv.Layout:
    """Figures side by side, each with axes of its own."""
    return hv.Layout(list(plots)).cols(columns).opts(shared_axes=False, toolbar=None)


def axis(array: xr.DataArray | xr.DataTree, label: str | None = None) -> hv.Dimension:
    """A dimension with a variable's name and units."""
    units = array.attrs.get("units", "1")
    return hv.Dimension(str(array.name), label=label or str(array.name), unit=None if units == "1" else units)


def bokeh_script(name: str = "bokeh") -> str:
    """Read directly, because Bokeh's own inline resources also link every extension that Panel has loaded."""
    return (static_path() / "js" / f"{name}.min.js").read_text(encoding="utf-8")


def percent() -> CustomJSTickFormatter:
    """Ticks for a probability."""
    return CustomJSTickFormatter(code="return tick > 1 ? '' : Number((100 * tick).toPrecision(3)) + '%'")
