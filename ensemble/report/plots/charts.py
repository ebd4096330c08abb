"""Charts of the forecast, the catalog and the test that followed."""

import math

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.catalog.durations import parse_timestamp
from ensemble.forecast.stored import stored_law
from ensemble.report.formatting import format_horizon, format_magnitude
from ensemble.report.outcomes import later_events
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame, percent

_MOST_CATALOGS = 200_000
_MOST_POINTS = 10_000


def count_distribution(tree: xr.DataTree, index: int = 0) -> hv.Overlay:
    """The probability of at least n events, for each horizon and the magnitude of this index."""
    count = tree["forecast"]["count"].isel(magnitude=index, catalog=slice(_MOST_CATALOGS)).compute()
    magnitude = float(count["magnitude"])
    label = "n (events)" if np.isnan(magnitude) else f"n (events of {format_magnitude(magnitude)})"
    dims = hv.Dimension("n", label=label), "chance of n or more"
    observed = _observed_counts(tree, magnitude)
    least_share = 0.5 / count.sizes["catalog"]
    curves, marks_of_outcomes = [], []
    for number, horizon in enumerate(count["horizon"].to_numpy()):
        colour, name = COLOURS[number % len(COLOURS)], format_horizon(horizon)
        if horizon in observed:
            name += f": {observed[horizon]:,} happened"
        if observed.get(horizon):
            marks_of_outcomes.append((observed[horizon], least_share, observed[horizon], 1.5, colour))
        curve = hv.Curve(_survival_steps(count.sel(horizon=horizon).to_numpy()), *dims, label=name)
        curves.append(curve.opts(color=colour, interpolation="steps-pre"))
    if marks_of_outcomes:
        lines = hv.Segments(marks_of_outcomes, [*dims, "n1", "chance1"], "colour")
        curves.append(lines.opts(color="colour", line_dash="dashed", line_width=1.5, show_legend=False))
    most = max(2, int(count.max()), *observed.values())
    logarithmic = most > 20
    if logarithmic:
        left, right = 0.8, 1.3 * most
        ticks = [step * 10**power for power in range(8) for step in (1, 2, 5)]
    else:
        left, right = 0.5, most + 0.7
        ticks = [*range(1, 10), 10, 15, 20]
    options = frame(logx=logarithmic, logy=True, xlim=(left, right), ylim=(least_share, 1.5), show_grid=True)
    marks = [(tick, f"{tick:,}") for tick in ticks if tick <= right]
    return hv.Overlay(curves).opts(**options, xticks=marks, legend_position="bottom_left")


def _observed_counts(tree: xr.DataTree, magnitude: float) -> dict[str, int]:
    """For each horizon that the score has seen pass."""
    later, forecast = later_events(tree), tree["forecast"]
    if later is None or not later.records(magnitude):
        return {}
    spans = zip(forecast["horizon"].to_numpy().tolist(), forecast["horizon_days"].to_numpy().tolist(), strict=True)
    return {horizon: later.number(days, magnitude) for horizon, days in spans if later.has_passed(days)}


def _survival_steps(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers, and the share of the catalogs that reach each. Empty if no catalog has an event."""
    counts = np.sort(counts)
    if counts[-1] == 0:
        return np.empty(0), np.empty(0)
    reached = np.unique(np.append(counts[counts > 0], 1))
    share = (len(counts) - np.searchsorted(counts, reached)) / len(counts)
    # Each step ends at a number that some catalog reached, and begins just after the one before.
    return np.append(0.5, reached + 0.5), np.append(share[0], share)


def exceedance(tree: xr.DataTree) -> hv.Overlay:
    """The chance of one or more events at or above each magnitude, for each horizon."""
    probability = tree.children["forecast"].to_dataset()["probability"].compute()
    layers = []
    dims = hv.Dimension("least", label="magnitude, at least"), "chance of one or more"
    for number, row in enumerate(probability):
        seen = row.to_numpy() > 0
        colour = COLOURS[number % len(COLOURS)]
        name = format_horizon(row["horizon"].item())
        points = row["magnitude"].to_numpy()[seen], row.to_numpy()[seen]
        layers.append(hv.Curve(points, *dims, label=name).opts(color=colour))
        layers.append(hv.Scatter(points, *dims, label=name).opts(color=colour, size=6, tools=["hover"]))
    low = 0.5 * float(probability.where(probability > 0).fillna(0.5).min())
    options = frame(logy=True, ylim=(low, 1.5), padding=0.03, show_grid=True, legend_position="bottom_left")
    return hv.Overlay(layers).opts(**options)


def magnitudes_in_time(tree: xr.DataTree) -> hv.Scatter:
    """The largest events, coloured by their chance of being background where the model gives one."""
    events = tree["observed_data"]
    magnitude = events["magnitude"].to_numpy()
    shown = np.argsort(magnitude, kind="stable")[-_MOST_POINTS:]
    time = axis(events["time"])
    columns = events["time"].to_numpy()[shown], magnitude[shown]
    if "background" not in tree:
        return hv.Scatter(columns, time, "magnitude").opts(**frame(color=BLUE, size=5, alpha=0.7, padding=0.03))
    probability = tree["background"]["probability"].to_numpy()[shown].astype(np.float32)
    return hv.Scatter((*columns, probability), time, ["magnitude", "background"]).opts(
        **frame(700, color="background", cmap="cividis", clim=(0, 1), colorbar=True, size=4, padding=0.03),
        line_color=GREY,
        line_width=0.3,
        clabel="chance of being background",
        colorbar_position="bottom",
        colorbar_opts={"formatter": percent(), "height": 12},
        clipping_colors={"NaN": "#CCCCCC"},
    )


def magnitude_frequency(tree: xr.DataTree) -> hv.Overlay:
    """Fitted events at or above each magnitude, against the Gutenberg-Richter law of all events, missed ones too."""
    events = tree["observed_data"]
    magnitudes = np.sort(events["magnitude"].to_numpy()[events["target"].to_numpy()])
    levels = np.unique(magnitudes)
    b_value = float(tree["posterior" if "posterior" in tree else "mle"]["b_value"].mean())
    law, count = stored_law(tree, math.inf), float(len(magnitudes))
    if "recorded_share" in tree.children.get("background", ()):
        count = float((1 / tree["background"]["recorded_share"].to_numpy()[events["target"].to_numpy()]).sum())
    line = count * np.array([law.share_above(level, b_value) for level in levels.tolist()])
    dims = "magnitude", "events at or above"
    seen = hv.Scatter((levels, len(magnitudes) - np.searchsorted(magnitudes, levels)), *dims, label="observed")
    fitted = hv.Curve((levels, line), *dims, label=f"b = {b_value:.2f}")
    return (seen.opts(color=BLUE, size=4) * fitted.opts(color=VERMILION)).opts(
        **frame(logy=True, ylim=(0.5, 1.5 * count), show_grid=True)
    )


def expected_against_observed(tree: xr.DataTree) -> hv.Overlay:
    """The running count of test events, against the integral of the model's rate."""
    score, job = tree["score"], tree.attrs["job"]
    start, end = (parse_timestamp(job[table]["end"]) for table in ("catalog", "score"))
    time = np.concatenate([np.array([start]), score["time"].to_numpy(), np.array([end])])
    dims = axis(score["time"]), "events since the forecast"
    events = score["time"].size
    integral = [0, *score["rescaled_time"].to_numpy(), float(score["expected_events"])]
    seen = hv.Curve((time, np.arange(events + 2).clip(max=events)), *dims, label="observed")
    expected = hv.Curve((time, integral), *dims, label="expected, given the events so far")
    both = seen.opts(color=GREY, interpolation="steps-post") * expected.opts(color=BLUE)
    return both.opts(**frame(show_grid=True), **LEGEND_ABOVE)


def reliability(
    probability: np.ndarray, observed: np.ndarray, edges: np.ndarray, fewest: int, title: str
) -> hv.Overlay:
    """A dot for each bin that has the `fewest` forecasts or more, on the 95% range of right ones."""
    from scipy.stats import binom

    in_bin = np.searchsorted(edges, probability, side="right")
    bins = [in_bin == each for each in np.unique(in_bin) if (in_bin == each).sum() >= fewest] or [in_bin > 0]
    sizes, forecast = np.sum(bins, axis=1), np.array([probability[each].mean() for each in bins])
    came_true = np.array([(observed[each] > 0).mean() for each in bins])
    low, high = (binom.ppf(level, sizes, forecast) / sizes for level in (0.025, 0.975))
    x, y = "forecast chance", "share that came true"
    top = min(1.03, 1.1 * max(high.max(), came_true.max(), forecast.max(), 0.01))
    layers = [
        hv.Curve(([0, top], [0, top]), x, y).opts(color=GREY, line_dash="dashed", line_width=1),
        hv.Segments((forecast, low, forecast, high), [x, y, "x1", "y1"]).opts(color=GREY, line_width=4, alpha=0.4),
        hv.Scatter((forecast, came_true), x, y).opts(color=BLUE, size=6),
    ]
    limits = -0.03 * top, top
    options = frame(215, 215, title=title, xlim=limits, ylim=limits, yformatter=percent())
    return hv.Overlay(layers).opts(**options)
