"""A map of a few groups of events."""

from collections.abc import Mapping

import xarray as xr
from bokeh.models import Range1d
from bokeh.plotting import figure

from ensemble.forecast.stored import region_of
from ensemble.report.plots.maps import LATITUDE, LONGITUDE, label_map, map_size, outlines
from ensemble.report.plots.style import COLOURS, plain_figure

_SIZE = 480  # pixels


def epicentre_map(tree: xr.DataTree, groups: Mapping[str, xr.Dataset]) -> figure:
    """Each group holds some of /observed_data. Several get a legend."""
    region = region_of(tree)
    west, east, south, north = region.bounds
    width, height = map_size(region, _SIZE)
    plot = plain_figure(width, height, LONGITUDE, LATITUDE)
    plot.update(x_range=Range1d(start=west, end=east), y_range=Range1d(start=south, end=north))
    plot.line(*outlines(tree, 2000)["coast"].T, color="black", line_width=1.3)
    smallest = float(tree["observed_data"]["magnitude"].min())
    for n, (name, events) in enumerate(groups.items()):
        plot.scatter(
            region.wrap(events["longitude"].to_numpy()),
            events["latitude"].to_numpy(),
            size=8 + 12 * (events["magnitude"].to_numpy() - smallest),
            color=COLOURS[(n + 1) % len(COLOURS)],
            fill_alpha=0.45,
            legend_label=name,
        )
    plot.legend.visible = len(groups) > 1
    label_map(plot, tree, width, height)
    return plot
