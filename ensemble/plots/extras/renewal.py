"""Figures of the renewal model: the hazard, the true dates, and how the filter fared."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.plots.figure import Figure
from ensemble.plots.style import BLUE, GREY, VERMILION, axis, frame, panels

_MOST_EVENTS = 60


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if not all(name in tree for name in ("filter", "dates", "hazard")):
        return
    yield Figure(
        "When the next event comes",
        "Left: the chance that it has come. Right: the hazard, its rate if it has not. Bands hold 95% of the "
        "parameters and dates that the record allows.",
        _pair(_curve(tree, "probability", "chance"), _curve(tree, "hazard", "hazard")),
    )
    if not tree["filter"]["spread"].to_numpy().any():
        return
    yield Figure(
        "True dates",
        "Each true date less the stated one, with 95% ranges: from the dating alone, and given the whole record. "
        "Crosses use only the events up to that one.",
        true_dates(tree),
    )
    yield Figure(
        "The particle filter",
        "Left: the effective sample size; a resampling filter renews itself below the dashed line. Right: each "
        "event's log probability gain over ignoring the dating errors, and the mean so far.",
        _pair(effective_size(tree), gains(tree)),
    )


def true_dates(tree: xr.DataTree) -> hv.Overlay:
    """Of the latest events."""
    dates, run = (tree[name].to_dataset().isel(event=slice(-_MOST_EVENTS, None)) for name in ("dates", "filter"))
    event = dates["event"].to_numpy()
    gaussian = tree.attrs["job"]["model"]["error"] == "gaussian"
    low, middle, high = (dates["time_quantile"] - dates["time"]).to_numpy().T
    stated = run["spread"].to_numpy() * (1.96 if gaussian else 0.95)
    dims = ["event", hv.Dimension("shift", label="true less stated date", unit=run["spread"].attrs["units"])]
    ends = [*dims, "event_end", "shift_end"]
    width = min(12, 300 / len(event))
    filtered = (run["filtered_time"] - run["time"]).to_numpy()
    layers = [
        hv.Segments((event, -stated, event, stated), ends, label="stated").opts(color="#CCCCCC", line_width=width),
        hv.Segments((event, low, event, high), ends, label="smoothed").opts(color=BLUE, line_width=2),
        hv.Scatter((event, middle), *dims, label="smoothed").opts(color=BLUE, size=6),
        hv.Scatter((event, filtered), *dims, label="filtered").opts(color=VERMILION, marker="x", size=9),
    ]
    return hv.Overlay(layers).opts(**frame(660, legend_position="right", padding=0.05, show_grid=True))


def effective_size(tree: xr.DataTree) -> hv.Overlay:
    run = tree["filter"]
    particles = run.sizes["particle"]
    event = run["event"].to_numpy()
    dims = "event", "effective sample size"
    size = hv.Curve((event, run["effective_sample_size"].to_numpy()), *dims).opts(color=BLUE)
    third = hv.Curve((event[[0, -1]], [particles / 3] * 2), *dims).opts(color=GREY, line_dash="dashed")
    return (size * third).opts(**frame(340, 200, ylim=(0, 1.05 * particles), show_grid=True))


def gains(tree: xr.DataTree) -> hv.Overlay:
    event, gain = (tree["filter"][name].to_numpy()[1:] for name in ("event", "log_gain"))
    gain = np.where(np.isfinite(gain), gain, np.nan)
    each = hv.Scatter((event, gain), "event", "log gain").opts(color=BLUE, size=5)
    mean = hv.Curve((event, gain.cumsum() / (event - 1)), "event", "log gain").opts(color=VERMILION)
    return (each * mean).opts(**frame(340, 200, show_grid=True, padding=0.05))


def _curve(tree: xr.DataTree, name: str, label: str) -> hv.Overlay:
    group = tree["hazard"]
    lead, value = axis(group["lead"], "time after the issue date"), axis(group[name], label)
    x, y = group["lead"].to_numpy(), group[name].to_numpy()
    low, _, high = group[f"{name}_quantile"].to_numpy().T
    band = hv.Area((x, low, high), lead, [value, "upper"]).opts(color=BLUE, alpha=0.2, line_alpha=0)
    top = 1.0 if name == "probability" else 1.05 * min(high[1:].max(), 4 * y[1:].max())
    line = hv.Curve((x, y), lead, value).opts(color=BLUE, tools=["hover"])
    return (band * line).opts(**frame(340, 200, ylim=(0, top), show_grid=True))


def _pair(left: hv.Overlay, right: hv.Overlay) -> hv.Layout:
    return panels([left, right])
