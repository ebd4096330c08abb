"""Charts of the forecast, the catalog and the test that followed."""

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.catalog.durations import parse_moment
from ensemble.evaluate.wording import level, span
from ensemble.plots.bands import LEGEND_ABOVE
from ensemble.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame, percent

_MOST_CATALOGS = 200_000
_MOST_POINTS = 10_000


def count_distribution(tree: xr.DataTree, index: int = 0) -> hv.Overlay:
    """The chance of at least n events, for each horizon and the magnitude of this index."""
    count = tree["forecast"]["count"].isel(magnitude=index, catalog=slice(_MOST_CATALOGS)).compute()
    label = f"n (events of {level(float(count['magnitude']))})".replace(" (events of any event)", " (events)")
    curves = []
    for number, horizon in enumerate(count["horizon"].to_numpy()):
        counts = np.sort(count.sel(horizon=horizon).to_numpy())
        n = np.unique(np.append(counts[counts > 0], 1))
        share = (len(counts) - np.searchsorted(counts, n)).clip(0.5) / len(counts)
        n, share = (n, share) if counts[-1] else (n[:0], share[:0])
        # Each step ends at a number that some catalog reached, and begins just after the one before.
        n, share = np.append(0.5, n + 0.5)[: len(n) + bool(len(n))], np.append(share[:1], share)
        curve = hv.Curve((n, share), hv.Dimension("n", label=label), "chance of n or more", label=span(horizon))
        curves.append(curve.opts(color=COLOURS[number % len(COLOURS)], interpolation="steps-pre"))
    most = max(2, int(count.max()))
    ticks = [m * 10**e for e in range(8) for m in ((1, 2, 5) if most > 20 else range(1, 10) if e == 0 else (1, 1.5, 2))]
    ends = (0.8, 1.3 * most) if most > 20 else (0.5, most + 0.7)
    options = frame(logx=most > 20, logy=True, xlim=ends, ylim=(0.5 / count.sizes["catalog"], 1.5), show_grid=True)
    marks = [(tick, f"{tick:,.0f}") for tick in ticks if tick <= ends[1]]
    return hv.Overlay(curves).opts(**options, xticks=marks, yformatter=percent(), legend_position="bottom_left")


def exceedance(tree: xr.DataTree) -> hv.Overlay:
    """The chance of one or more events at or above each magnitude, for each horizon."""
    chance, layers = tree.children["forecast"].to_dataset()["probability"].compute(), []
    dims = hv.Dimension("least", label="magnitude, at least"), "chance of one or more"
    for number, row in enumerate(chance):
        seen, colour, name = row.to_numpy() > 0, COLOURS[number % len(COLOURS)], span(row["horizon"].item())
        points = row["magnitude"].to_numpy()[seen], row.to_numpy()[seen]
        layers.append(hv.Curve(points, *dims, label=name).opts(color=colour))
        layers.append(hv.Scatter(points, *dims, label=name).opts(color=colour, size=6, tools=["hover"]))
    low = 0.5 * float(chance.where(chance > 0).fillna(0.5).min())
    options = frame(logy=True, ylim=(low, 1.5), padding=0.03, show_grid=True, legend_position="bottom_left")
    return hv.Overlay(layers).opts(**options, yformatter=percent())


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
        **frame(700, color="background", cmap="cividis", clim=(0, 1), colorbar=True, size=4, padding=0.03),
        line_color=GREY,
        line_width=0.3,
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
    score, job = tree["score"], tree.attrs["job"]
    start, end = (parse_moment(job[table]["end"]) for table in ("catalog", "score"))
    time = np.concatenate([np.array([start]), score["time"].to_numpy(), np.array([end])])
    dims, events = (axis(score["time"]), "events since the forecast"), len(time) - 2
    integral = [0, *score["rescaled_time"].to_numpy(), float(score["expected_events"])]
    seen = hv.Curve((time, np.arange(events + 2).clip(max=events)), *dims, label="observed")
    expected = hv.Curve((time, integral), *dims, label="expected, given the events so far")
    both = seen.opts(color=GREY, interpolation="steps-post") * expected.opts(color=BLUE)
    return both.opts(**frame(**LEGEND_ABOVE, show_grid=True))
