"""A catalog's frequency-magnitude distribution, and its b-value or Mc through time."""

import math

import holoviews as hv
import numpy as np
import pandas as pd

from ensemble.catalog.magnitude_estimates import Statistic
from ensemble.catalog.magnitudes import round_magnitudes
from ensemble.kernels.jit import Floats
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.style import BLUE, GREY, SKY, VERMILION, frame, show_in_notebook

_BIN = 0.1


def frequency_magnitude(magnitude: Floats, step: float, b: Statistic, mc: Statistic | None) -> hv.Overlay:
    """With `mc`, its interval is shaded. Each bin begins at its magnitude, as a threshold does."""
    show_in_notebook()
    rounded, width, dims = np.sort(round_magnitudes(magnitude, step)), max(_BIN, step), ("magnitude", "events")
    bins = np.arange(math.floor((rounded[0] - b.mc) / width + 1e-6), (rounded[-1] - b.mc) / width + 1e-6)
    edges = np.round(b.mc + width * bins, 9)
    at_least = len(rounded) - np.searchsorted(rounded, edges - 1e-6)
    in_bin = -np.diff(at_least, append=0)
    top = 2.0 * len(rounded)
    layers = [
        hv.Scatter((edges, at_least), *dims, label="this size or more").opts(color=BLUE, size=6, tools=["hover"]),
        hv.Scatter((edges[in_bin > 0], in_bin[in_bin > 0]), *dims, label=f"in a bin of {width:g}").opts(
            color=SKY, marker="triangle", size=6, tools=["hover"]
        ),
        hv.Curve(([b.mc] * 2, [0.5, top]), *dims, label=f"Mc {b.mc:g}").opts(color=GREY, line_dash="dashed"),
    ]
    if math.isfinite(b.value):
        ends = np.array([b.mc, edges[-1] + width])
        law = np.sum(rounded >= b.mc - 1e-6) * 10 ** (-b.value * (ends - b.mc))
        layers.append(hv.Curve((ends, law), *dims, label=f"b = {b.value:.2f} ± {b.error:.2f}").opts(color=VERMILION))
    if mc is not None:
        layers.append(hv.VSpan(mc.lower, mc.upper).opts(color=GREY, alpha=0.15, line_alpha=0))
    options = frame(560, 340, logy=True, ylim=(0.5, top), padding=0.03, show_grid=True)
    return hv.Overlay(layers).opts(**options, **LEGEND_ABOVE)


def through_time(runs: pd.DataFrame, name: str, whole: float, time_unit: str | None) -> hv.Overlay:
    """A run in a busy sequence is a hairline in time, so each also has a point and a bar."""
    show_in_notebook()
    dims = hv.Dimension("time", unit=time_unit), hv.Dimension("value", label=name)
    span = [runs["start"].iloc[0], runs["end"].iloc[-1]]
    runs = runs.assign(time=runs["start"] + (runs["end"] - runs["start"]) / 2).dropna(subset="value")
    layers = [hv.Curve((span, [whole] * 2), *dims, label="whole catalog").opts(color=GREY, line_dash="dashed")]
    for ends in (["start", "value", "end", "value"], ["time", "lower", "time", "upper"]):
        bars = hv.Segments(tuple(runs[each] for each in ends), [*dims, "time1", "value1"])
        layers.append(bars.opts(color=SKY, line_width=1.5))
    points = hv.Scatter(runs, dims[0], [dims[1], "error", "events", "mc"], label="runs of events, with 95% intervals")
    layers.append(points.opts(color=BLUE, size=6, tools=["hover"]))
    return hv.Overlay(layers).opts(**frame(padding=(0.01, 0.08), show_grid=True), **LEGEND_ABOVE)
