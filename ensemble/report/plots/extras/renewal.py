"""Figures of the renewal model: the hazard, the record, the law of intervals, and how the filters fared."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots import filters
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.style import BLUE, GREY, VERMILION, axis, frame, panels

_MOST_EVENTS = 60
_MOST_LABELS = 20


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if not all(name in tree for name in ("filter", "dates", "hazard")):
        return
    size = tree.attrs["job"]["model"].get("event_size")
    yield Figure(
        "When the next event comes",
        "First: the chance that it has come. Second: the hazard, its rate if it has not. Bands hold 95% of the "
        "parameters and dates that the record allows." + (f" The event meant: {size.rstrip('.')}." if size else ""),
        panels([_curve(tree, "probability", "chance"), _curve(tree, "hazard", "hazard")]),
    )
    uncertain = tree["filter"]["spread"].to_numpy().any()
    caption = "The dates of the events." + (" Bars hold 95% of each one's dating." if uncertain else "")
    yield Figure("The record", f"{caption} Evenly spaced events would lie on a straight line.", _record(tree))
    if "intervals" in tree:
        yield Figure(
            "Time between events",
            f"The fitted {tree.attrs['job']['model']['distribution']} law, with a band for 95% of its parameters. "
            "Ticks are the intervals between the stated dates.",
            _interval_law(tree["intervals"].to_dataset()),
        )
    if not uncertain:
        return
    yield Figure(
        "True dates",
        "Each true date less the stated one, with 95% ranges: from the dating alone, and given the whole record. "
        "Crosses use only the events up to that one.",
        true_dates(tree),
    )
    yield Figure(
        "The particle filter",
        "First: the effective sample size; a resampling filter renews itself below the dashed line. Second: each "
        "event's log probability gain over ignoring the dating errors, and the mean so far.",
        panels([effective_size(tree), gains(tree)]),
    )
    if "filter_comparison" in tree:
        comparison = tree["filter_comparison"].to_dataset()
        yield Figure(
            "The filters compared",
            "SSIS draws from the law of intervals alone, OSIS also heeds the next date, and OSIR resamples too. First: "
            "their effective sample sizes. Second: their log-likelihoods so far, less that with exact dates.",
            panels([filters.effective_sizes(comparison), filters.cumulative_gains(comparison)]),
        )


def _dating_range(dates: xr.Dataset) -> np.ndarray:
    """The 2.5% and 97.5% points of each true date less the stated one, from the dating alone: (2, event)."""
    lengths = (dates["dating_quantile"] - dates["time"]).to_numpy().T[[0, -1]]
    return lengths / np.timedelta64(1, "D") if lengths.dtype.kind == "m" else lengths


def _record(tree: xr.DataTree) -> hv.Overlay:
    dates = tree["dates"].to_dataset().isel(event=slice(-_MOST_EVENTS, None))
    event, time = dates["event"].to_numpy(), dates["time"].to_numpy()
    dims = [axis(dates["time"], "date"), hv.Dimension("event")]
    layers = [hv.Scatter((time, event), *dims).opts(color=BLUE, size=7, padding=0.08, tools=["hover"])]
    if time.dtype.kind == "f":
        earliest, latest = time + _dating_range(dates)
        bars = hv.Segments((earliest, event, latest, event), [*dims, "time_end", "event_end"])
        layers.insert(0, bars.opts(color=GREY, line_width=2))
    if len(event) <= _MOST_LABELS:
        texts = [f"{each:.0f}" if time.dtype.kind == "f" else str(each)[:10] for each in time]
        labels = hv.Labels((time, event + 0.02 * len(event), texts), dims, "label")
        layers.append(labels.opts(text_font_size="9pt", text_baseline="bottom", text_color="#333333"))
    return hv.Overlay(layers).opts(**frame(show_grid=True, padding=0.08))


def _interval_law(group: xr.Dataset) -> hv.Overlay:
    length, density = group["length"].to_numpy(), group["density"].to_numpy()
    low, _, high = group["density_quantile"].to_numpy().T
    x, y = axis(group["length"], "time between events"), axis(group["density"])
    top = 1.05 * min(high.max(), 3 * density.max())
    stated = group["stated"].to_numpy()
    ticks = hv.Segments((stated, 0 * stated, stated, 0 * stated + top / 8), [x, y, "x_end", "y_end"], label="observed")
    layers = [
        hv.Area((length, low, high), x, [y, "upper"]).opts(color=BLUE, alpha=0.2, line_alpha=0),
        hv.Curve((length, density), x, y, label="fitted").opts(color=BLUE),
        ticks.opts(color="black", line_width=2),
    ]
    if np.isfinite(quiet := float(group["open_interval"])):
        since = hv.Curve(([quiet] * 2, [0, top]), x, y, label="time since the last event")
        layers.append(since.opts(color=VERMILION, line_dash="dashed"))
    return hv.Overlay(layers).opts(**frame(ylim=(0, top), show_grid=True), **LEGEND_ABOVE)


def true_dates(tree: xr.DataTree) -> hv.Overlay:
    """Of the latest events."""
    dates, run = (tree[name].to_dataset().isel(event=slice(-_MOST_EVENTS, None)) for name in ("dates", "filter"))
    event = dates["event"].to_numpy()
    low, middle, high = (dates["time_quantile"] - dates["time"]).to_numpy().T
    earliest, latest = _dating_range(dates)
    dims = ["event", hv.Dimension("shift", label="true less stated date", unit=run["spread"].attrs["units"])]
    ends = [*dims, "event_end", "shift_end"]
    width = min(12, 300 / len(event))
    filtered = (run["filtered_time"] - run["time"]).to_numpy()
    layers = [
        hv.Segments((event, earliest, event, latest), ends, label="stated").opts(color="#CCCCCC", line_width=width),
        hv.Segments((event, low, event, high), ends, label="smoothed").opts(color=BLUE, line_width=2),
        hv.Scatter((event, middle), *dims, label="smoothed").opts(color=BLUE, size=6),
        hv.Scatter((event, filtered), *dims, label="filtered").opts(color=VERMILION, marker="x", size=9),
    ]
    return hv.Overlay(layers).opts(**frame(760, padding=0.05, show_grid=True), **LEGEND_ABOVE)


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
