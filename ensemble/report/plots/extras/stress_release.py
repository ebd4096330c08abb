"""The figures and tables of stress release, after Rotondi and Varini (2006)."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import FixedTicker, LinearAxis, LogColorMapper, Plot, Range1d
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Cividis256
from holoviews.plotting.bokeh.plot import BokehPlot

from ensemble.report.formatting import TextTable, format_horizon, format_magnitude, format_probability
from ensemble.report.plots.bands import rate_with_bands
from ensemble.report.plots.epicentres import epicentre_map
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.posterior import sampled
from ensemble.report.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame, panels, plain_figure

_BANDS = {"10% to 90%": (0.1, 0.9), "25% to 75%": (0.25, 0.75)}


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "risk" not in tree.children:
        return
    risk = tree.children["risk"].to_dataset()
    regions = [risk.isel(region=n) for n in range(risk.sizes["region"])]
    yield Figure(
        "Risk function",
        "The rate climbs as stress builds up, and drops at each event. The plug-in curve uses the parameters' "
        "posterior means. Bars are the events, with their magnitudes on the right.",
        panels([_risk(each, _events(tree, each)) for each in regions], 1),
    )
    if "intensity" in risk:
        caption = "Events a year per unit of magnitude, on a logarithmic scale. Dots are the events."
        if "max_magnitude" in risk:
            caption += " In the blank part, the stress allows no event."
        yield Figure("Intensity by time and magnitude", caption, _by_magnitude(risk, tree))
    if "shifted" in risk:
        yield Figure(
            "Sensitivity to the start",
            "The risk function fitted again from later starts. Where the curves part, it depends on how complete the "
            "early catalog is.",
            [_starts(each) for each in regions],
        )
    if "forecast" in tree and "region_probability" in tree["forecast"]:
        caption = "The chance of one or more events, and in brackets their mean number, in the same simulated catalogs."
        yield Figure("The forecast by region", caption, _forecast_by_region(tree["forecast"].to_dataset()))
    if np.isfinite(tree["observed_data"]["longitude"]).all():
        groups = {str(each["region"].item()): _events(tree, each) for each in regions}
        caption = "The fitted events. Larger circles are larger magnitudes."
        yield Figure("Epicentres", caption, epicentre_map(tree, groups))
    if "posterior" in tree and (names := sampled(tree)):
        yield Figure("Posterior means", "With equal-tailed 90% credible intervals.", _means(tree, names))


def _events(tree: xr.DataTree, risk: xr.Dataset) -> xr.Dataset:
    """The fitted ones of a region."""
    events = tree["observed_data"].to_dataset()
    events = events.isel(event=events["target"].to_numpy())
    return events.isel(event=risk["event_region"].to_numpy() == risk["region"].item())


def _rate(risk: xr.Dataset) -> hv.Dimension:
    region = risk["region"].to_numpy().item()
    return hv.Dimension(
        "yearly_rate", label="events a year" if region == "all" else f"events a year in region {region}"
    )


def _risk(risk: xr.Dataset, events: xr.Dataset) -> hv.Overlay:
    ends = risk["time"].to_numpy()[[0, -1]]
    poisson = hv.Curve((ends, [float(risk["constant"])] * 2), axis(risk["time"]), _rate(risk), label="Poisson")
    top = float((risk["band"].sel(level=0.9) if "band" in risk else risk["mle"]).max())
    top = max(top, min(float(risk["mle"].max()), 2 * top))
    layers = [poisson.opts(color=GREY, line_width=1)]

    # The bars stand above the curves, on an axis of their own.
    time, magnitude = events["time"].to_numpy(), events["magnitude"].to_numpy()
    least, most = math.floor(2 * magnitude.min() - 0.5) / 2, magnitude.max()
    most = least + math.ceil(most - least)
    base, ceiling = 1.1 * top, 1.55 * top

    def height(magnitude: np.ndarray) -> np.ndarray:
        return base + (magnitude - least) / (most - least) * (1.5 * top - base)

    def magnitude_axis(plot: BokehPlot, element: hv.Element) -> None:
        ticks = np.linspace(least, most, 3)
        labels = {at: f"M {tick:g}" for at, tick in zip(height(ticks).tolist(), ticks.tolist(), strict=True)}
        if not plot.state.right:
            right = LinearAxis()
            right.update(ticker=FixedTicker(ticks=list(labels)), major_label_overrides=labels)
            plot.state.add_layout(right, "right")

    dims = [axis(risk["time"]), _rate(risk), "time_end", "bar_top"]
    bars = hv.Segments((time, np.full(len(time), base), time, height(magnitude), magnitude), dims, "magnitude")
    layers.append(bars.opts(color="black", line_width=1.5))
    plot = rate_with_bands(risk, _rate(risk), _BANDS, *layers, ylim=(0, ceiling))
    return plot.opts(**frame(720, 300, hooks=[*cast(list[object], frame()["hooks"]), magnitude_axis]))


def _means(tree: xr.DataTree, names: Sequence[str]) -> TextTable:
    rows = []
    for name in names:
        draws = tree["posterior"][name].to_numpy()
        low, high = np.quantile(draws, [0.05, 0.95])
        rows.append([name, f"{draws.mean():.4g}", f"{draws.std():.3g}", f"{low:.3g} to {high:.3g}"])
    return TextTable(["Parameter", "Mean", "Standard deviation", "90% interval"], rows)


def _forecast_by_region(forecast: xr.Dataset) -> TextTable:
    probabilities, means = forecast["region_probability"].to_numpy(), forecast["region_expected_count"].to_numpy()
    rows = []
    for h, horizon in enumerate(forecast["horizon"].to_numpy().tolist()):
        for m, magnitude in enumerate(forecast["magnitude"].to_numpy().tolist()):
            by_region = zip(probabilities[:, h, m], means[:, h, m], strict=True)
            cells = [f"{format_probability(p, forecast.attrs['catalogs'])} ({mean:.2f})" for p, mean in by_region]
            rows.append(["" if m else format_horizon(horizon), format_magnitude(magnitude), *cells])
    return TextTable(["Within", "Magnitude", *map(str, forecast["region"].to_numpy())], rows)


def _starts(risk: xr.Dataset) -> Plot:
    time = risk["time"].to_numpy()
    own, shifted = risk["average" if "average" in risk else "mle"].to_numpy(), risk["shifted"].to_numpy()
    plot = plain_figure(760, 240, axis(risk["time"]), _rate(risk), dates=time.dtype.kind == "M")
    plot.line(time, own, color=BLUE, line_width=2, legend_label="from the start")
    for n, (years, row) in enumerate(zip(risk["shift"].to_numpy(), shifted, strict=True)):
        colour = COLOURS[(n + 1) % len(COLOURS)]
        plot.line(time, row, color=colour, line_width=2, line_dash="dashed", legend_label=f"{years:g} years later")
    plot.y_range = Range1d(start=0, end=1.1 * max(own.max(), np.nanmax(shifted)))
    plot.legend.update(orientation="horizontal", border_line_alpha=0)
    plot.add_layout(plot.center.pop(), "above")
    plot.grid.visible = True
    return plot


def _by_magnitude(risk: xr.Dataset, tree: xr.DataTree) -> Plot:
    time, events = risk["time"].to_numpy(), tree["observed_data"]
    even = time[0] + (time[-1] - time[0]) * np.linspace(0, 1, 400)
    values = risk["intensity"].to_numpy()[np.searchsorted(time, even).clip(max=len(time) - 1)].astype(np.float32)
    values[values <= 0] = np.nan
    magnitude = risk["magnitude"].to_numpy()
    half_step = (magnitude[1] - magnitude[0]) / 2
    bottom, top = magnitude[0] - half_step, magnitude[-1] + half_step
    dates = time.dtype.kind == "M"
    start, end = time[[0, -1]].astype("datetime64[ms]").astype(float) if dates else time[[0, -1]]
    plot = plain_figure(700, 240, axis(risk["time"]), hv.Dimension("magnitude"), dates=dates)
    plot.update(x_range=Range1d(start=start, end=end), y_range=Range1d(start=bottom, end=top))
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    colours = LogColorMapper(palette=Cividis256, low=low, high=high, nan_color="white")
    image = plot.image(image=[values.T], x=start, y=bottom, dw=end - start, dh=top - bottom)
    image.glyph.update(color_mapper=colours)
    plot.add_layout(ColorBar(color_mapper=colours, title="intensity", height=12), "below")
    target = events["target"].to_numpy()
    dots = events["time"].to_numpy()[target], events["magnitude"].to_numpy()[target]
    plot.scatter(*dots, color=VERMILION, line_color="white", size=7)
    return plot
