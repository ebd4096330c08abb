"""The drifting factors of `etas` through time, and its episodes."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.style import BLUE, GREEN, GREY, VERMILION, frame

_MOST_POINTS = 1500
_EVENT = hv.Dimension("event", label="events, in their order")
_FACTOR = hv.Dimension("factor", label="factor on the rate")


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "drift" in tree.children:
        caption = (
            "The factors on the two rates, as the events up to each show them, with 95% bands. Point at a curve for "
            "the time. In the shaded episodes, events came faster than triggering explains; swarms are red."
        )
        yield Figure("Drift and episodes", caption, _factors(tree["drift"].to_dataset()))


def _factors(drift: xr.Dataset) -> hv.Overlay:
    """By events, since the factors step with them, and a swarm would be a hairline in time."""
    time = drift["time"].to_numpy()
    shown = np.unique(np.linspace(0, len(time) - 1, _MOST_POINTS).round().astype(int))
    when = (time.astype("datetime64[m]") if time.dtype.kind == "M" else time)[shown].astype(str)
    edges = (np.searchsorted(time, drift[name].to_numpy()) + 1 for name in ("episode_start", "episode_end"))
    episodes = [
        hv.VSpan(first, last).opts(color=VERMILION if is_swarm else GREY, alpha=0.15, line_alpha=0)
        for first, last, is_swarm in zip(*edges, drift["is_swarm"].to_numpy(), strict=True)
    ]
    layers: list[hv.Element] = []
    for rate, colour in zip(drift["rate"].values.tolist(), (BLUE, GREEN), strict=False):
        mean, lower, upper = (drift[name].sel(rate=rate).to_numpy()[shown] for name in ("factor", "lower", "upper"))
        band = hv.Area((shown + 1, upper, lower), _EVENT, [_FACTOR, "lower"])
        curve = hv.Curve((shown + 1, mean, when), _EVENT, [_FACTOR, "time"], label=rate)
        layers += [band.opts(color=colour, alpha=0.2, line_alpha=0), curve.opts(color=colour, tools=["hover"])]
    return hv.Overlay([*layers, *episodes]).opts(**frame(ylim=(0, None), show_grid=True), **LEGEND_ABOVE)
