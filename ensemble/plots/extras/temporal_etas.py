"""The intensity through time, and alarms."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.plots.bands import rate_with_bands
from ensemble.plots.figure import Figure
from ensemble.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame, panels

_RATES = {"false_alarm_rate": "false alarms", "miss_rate": "misses", "error_rate": "all errors", "r_score": "R-score"}
_MOST_POINTS = 3000


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "intensity" in tree.children:
        group = tree.children["intensity"].to_dataset()
        shown = group["average" if "average" in group else "mle"].to_numpy()
        limits = max(0.4 * shown.min(), 1e-7 * shown.max()), 3 * shown.max()
        rate = hv.Dimension("daily_rate", label="events a day")
        yield Figure(
            "Intensity",
            "The rate of events, given all those before. The plug-in curve uses the parameters' posterior means.",
            rate_with_bands(group, rate, {"90% band": (0.05, 0.95)}, logy=True, ylim=limits),
        )
    if "alarms" in tree.children:
        alarms = tree.children["alarms"].to_dataset()
        windows = [alarms.sel(window=days) for days in alarms["window"].to_numpy()]
        yield Figure(
            "Chance of another event",
            "Issued just after each event, from the data up to it. Filled marks were followed by an event within the "
            "window. Crosses are the same chance from simulated catalogs.",
            panels([_probabilities(each) for each in windows], 1),
        )
        yield Figure(
            "Alarms",
            "An alarm is raised when the chance reaches the cutoff. The R-score is 1 for perfect alarms and 0 for "
            "random ones.",
            panels([_skill(each) for each in windows], 1),
        )


def _probabilities(alarms: xr.Dataset) -> hv.Overlay:
    alarms = alarms.isel(time=slice(-_MOST_POINTS, None))
    time = alarms["time"].to_numpy()
    probability = alarms["probability"].to_numpy()
    followed = alarms["outcome"].to_numpy() == 1
    dims = axis(alarms["time"]), f"chance within {float(alarms['window']):g} d"
    layers = [
        hv.Scatter((time, alarms["simulated_probability"].to_numpy()), *dims).opts(color=GREY, marker="x", size=6),
        hv.Scatter((time[~followed], probability[~followed]), *dims).opts(color=BLUE, fill_alpha=0, size=6),
        hv.Scatter((time[followed], probability[followed]), *dims).opts(color=VERMILION, size=6),
    ]
    return hv.Overlay(layers).opts(**frame(height=130, ylim=(0, 1.05), show_grid=True))


def _skill(alarms: xr.Dataset) -> hv.Overlay:
    dims = "cutoff", f"within {float(alarms['window']):g} d"
    curves = [
        hv.Curve((alarms["cutoff"].to_numpy(), alarms[name].to_numpy()), *dims, label=label).opts(color=colour)
        for (name, label), colour in zip(_RATES.items(), COLOURS, strict=False)
    ]
    lowest = float(np.nan_to_num(alarms["r_score"].to_numpy()).min(initial=0.0))
    return hv.Overlay(curves).opts(
        **frame(640, 130, ylim=(lowest - 0.05, 1.05), show_grid=True, legend_position="right")
    )
