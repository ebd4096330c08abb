"""How well a sequence is fitted, and the record of forecasts after many mainshocks."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.sequence import SINCE, time_axis
from ensemble.report.plots.style import BLUE, GREY, SKY, frame, panels, percent
from ensemble.report.wording import format_horizon, format_magnitude
from ensemble.scoring.mainshock_record import follows_mainshocks

_CHANCE_EDGES = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 1.01])
_FEWEST_IN_A_BIN = 5


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "sequence_so_far" in tree and tree["sequence_so_far"]["recorded"].to_numpy().any():
        caption = "Events in the whole mapped area, against what the fitted model would have recorded (95% band)."
        yield Figure("The fit", caption, _fit(tree["sequence_so_far"].to_dataset()))
    if "backtest" in tree.attrs["stages"] and follows_mainshocks(tree["backtest"]):
        backtest = tree["backtest"].to_dataset().compute()
        caption = (
            "Left: where the outcomes fell in the forecast distributions, which should be evenly. The others: forecast "
            f"chances within {format_horizon(backtest['horizon'].values[-1])} of the first issue, against how often "
            "they came true. If the forecasts are right, the dots lie within the grey bars 19 times in 20."
        )
        yield Figure("Backtest after mainshocks", caption, calibration(backtest))


def _fit(so_far: xr.Dataset) -> hv.Overlay:
    days, (low, median, high) = so_far["days"].to_numpy(), so_far["fitted"].to_numpy()
    layers = [
        hv.Area((days, high, low), SINCE, ["events", "low"]).opts(color=SKY, alpha=0.4, line_alpha=0),
        hv.Curve((days, median), SINCE, "events", label="fitted").opts(color=BLUE),
        hv.Scatter((days, so_far["recorded"].to_numpy()), SINCE, "events", label="recorded").opts(
            color="black", size=4
        ),
    ]
    return hv.Overlay(layers).opts(**frame(show_grid=True), **time_axis(days[0], 1.05 * days[-1]), **LEGEND_ABOVE)


def calibration(backtest: xr.Dataset, horizon: int = -1) -> hv.Layout:
    first = backtest.isel(forecast=(backtest["lag"] == backtest["lag"].min()).to_numpy(), horizon=horizon)
    top = first.isel(magnitude=-1)
    return panels(
        [
            _transform(backtest.isel(magnitude=0)),
            _reliability(top["probability"].values, top["observed"].values, format_magnitude(float(top["magnitude"]))),
            _reliability(first["larger_probability"].values, first["larger_observed"].values, "As large, or larger"),
        ]
    )


def _transform(lowest: xr.Dataset) -> hv.Overlay:
    """The histogram of the randomised probability integral transform, each forecast spread over its interval."""
    below, up_to, edges = (
        lowest["below"].values.reshape(-1, 1),
        lowest["up_to"].values.reshape(-1, 1),
        np.linspace(0, 1, 11),
    )
    reached = ((edges - below.clip(max=1 - 1e-9)) / (up_to - below).clip(1e-9)).clip(0, 1).mean(axis=0)
    bars = hv.Histogram((edges, 10 * np.diff(reached)), kdims="quantile of the outcome", vdims="density").opts(
        color=SKY, line_color="white"
    )
    even = hv.Curve(([0, 1], [1, 1])).opts(color=GREY, line_dash="dashed", line_width=1)
    return (bars * even).opts(**frame(215, 215, title="Counts", ylim=(0, max(1.5, 11 * np.diff(reached).max()))))


def _reliability(probability: np.ndarray, observed: np.ndarray, title: str) -> hv.Overlay:
    from scipy.stats import binom

    in_bin = np.searchsorted(_CHANCE_EDGES, probability, side="right")
    bins = [in_bin == each for each in np.unique(in_bin) if (in_bin == each).sum() >= _FEWEST_IN_A_BIN] or [in_bin > 0]
    sizes, forecast = np.sum(bins, axis=1), np.array([probability[each].mean() for each in bins])
    came_true = np.array([(observed[each] > 0).mean() for each in bins])
    low, high = (binom.ppf(level, sizes, forecast) / sizes for level in (0.025, 0.975))
    x, y = "forecast chance", "share that came true"
    top = 1.1 * max(high.max(), came_true.max(), 0.01)
    layers = [
        hv.Curve(([0, top], [0, top]), x, y).opts(color=GREY, line_dash="dashed", line_width=1),
        hv.Segments((forecast, low, forecast, high), [x, y, "x1", "y1"]).opts(color=GREY, line_width=4, alpha=0.4),
        hv.Scatter((forecast, came_true), x, y).opts(color=BLUE, size=6),
    ]
    limits = -0.03 * top, top
    options = frame(215, 215, title=title, xlim=limits, ylim=limits, xformatter=percent(), yformatter=percent())
    return hv.Overlay(layers).opts(**options)
