"""Figures that only the report shows. Bokeh draws them itself, in a fraction of the time that HoloViews takes."""

import holoviews as hv
from bokeh.plotting import figure


def plain_figure(width: int, height: int, x: hv.Dimension, y: hv.Dimension, *, dates: bool = False) -> figure:
    """Empty, with the look of `style.frame`. With `dates`, x is a calendar."""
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
