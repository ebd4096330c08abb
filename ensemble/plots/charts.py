"""Charts of the forecast, the catalog and the test that followed."""

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.evaluate.wording import level, span
from ensemble.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame

_MOST_CATALOGS = 200_000
_MOST_POINTS = 10_000


def count_distribution(tree: xr.DataTree, magnitude: float | None = None) -> hv.Overlay:
    """The chance of at least n events, for each horizon."""
    count = tree["forecast"]["count"]
    count = count.isel(magnitude=0) if magnitude is None else count.sel(magnitude=magnitude)
    count = count.isel(catalog=slice(_MOST_CATALOGS)).compute()
    label = f"n (events of {level(float(count['magnitude']))})".replace(" (events of any event)", " (events)")
    curves = []
    for number, horizon in enumerate(count["horizon"].to_numpy()):
        counts = np.sort(count.sel(horizon=horizon).to_numpy())
        n = np.unique(np.append(counts[counts > 0], 1))
        share = (len(counts) - np.searchsorted(counts, n)).clip(0.5) / len(counts)
        curve = hv.Curve((n, share), hv.Dimension("n", label=label), "chance of n or more", label=span(horizon))
        curves.append(curve.opts(color=COLOURS[number % len(COLOURS)], interpolation="steps-pre", tools=["hover"]))
    ends = (0.9, 1.5 * max(2, int(count.max())))
    options = frame(logx=True, logy=True, xlim=ends, ylim=(0.5 / count.sizes["catalog"], 1.5), show_grid=True)
    return hv.Overlay(curves).opts(**options, legend_position="bottom_left")


def magnitudes_in_time(tree: xr.DataTree) -> hv.Scatter:
    """The largest events, coloured by their chance of being background where the model gives one."""
    events = tree["observed_data"]
    magnitude = events["magnitude"].to_numpy()
    shown = np.argsort(magnitude, kind="stable")[-_MOST_POINTS:]
    time, columns = axis(events["time"]), (events["time"].to_numpy()[shown], magnitude[shown])
    if "background" not in tree:
        return hv.Scatter(columns, time, "magnitude").opts(**frame(color=BLUE, size=5, alpha=0.7, padding=0.03))
    chance = tree["background"]["probability"].to_numpy()[shown].astype(np.float32)
    return hv.Scatter((*columns, chance), time, ["magnitude", "background"]).opts(
        **frame(700, color="background", cmap="cividis", clim=(0, 1), colorbar=True, size=3, padding=0.02),
        clabel="chance of being background",
        clipping_colors={"NaN": "#CCCCCC"},
    )


def magnitude_frequency(tree: xr.DataTree) -> hv.Overlay:
    """Fitted events at or above each magnitude, against the Gutenberg-Richter line."""
    events = tree["observed_data"]
    sizes = np.sort(events["magnitude"].to_numpy()[events["target"].to_numpy()])
    levels = np.unique(sizes)
    b_value = float(tree["posterior" if "posterior" in tree else "mle"]["b_value"].mean())
    line = len(sizes) * 10 ** (-b_value * (levels - tree.attrs["job"]["catalog"]["min_magnitude"]))
    dims = "magnitude", "events at or above"
    seen = hv.Scatter((levels, len(sizes) - np.searchsorted(sizes, levels)), *dims, label="observed")
    law = hv.Curve((levels, line), *dims, label=f"b = {b_value:.2f}")
    return (seen.opts(color=BLUE, size=4) * law.opts(color=VERMILION)).opts(
        **frame(logy=True, ylim=(0.5, 1.5 * len(sizes)), show_grid=True)
    )


def expected_against_observed(tree: xr.DataTree) -> hv.Overlay:
    """The running count of test events, against the integral of the model's rate."""
    score = tree["score"]
    time, dims = score["time"].to_numpy(), (axis(score["time"]), "events since the forecast")
    seen = hv.Curve((time, np.arange(1, len(time) + 1)), *dims, label="observed")
    expected = hv.Curve((time, score["rescaled_time"].to_numpy()), *dims, label="expected, given the events so far")
    both = seen.opts(color=GREY, interpolation="steps-post") * expected.opts(color=BLUE)
    return both.opts(**frame(legend_position="bottom_right", show_grid=True))
