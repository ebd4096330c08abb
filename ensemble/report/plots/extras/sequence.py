"""How well a sequence is fitted, and the record of forecasts after many mainshocks."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.formatting import format_horizon, format_magnitude
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.charts import reliability
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.sequence import SINCE, time_axis
from ensemble.report.plots.style import BLUE, GREY, SKY, frame, panels
from ensemble.scoring.mainshock_record import follows_mainshocks

_PROBABILITY_EDGES = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 1.01])
_FEWEST_IN_A_BIN = 5


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "sequence_so_far" in tree and tree["sequence_so_far"]["recorded"].to_numpy().any():
        caption = "Events in the whole mapped area, against what the fitted model would have recorded (95% band)."
        yield Figure("The fit", caption, _fit(tree["sequence_so_far"].to_dataset()))
    if "backtest" in tree.attrs["stages"] and follows_mainshocks(tree["backtest"]):
        backtest = tree["backtest"].to_dataset().compute()
        caption = (
            "First: where the outcomes fell in the forecast distributions, which should be evenly. Then: forecast "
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


def calibration(backtest: xr.Dataset) -> hv.Layout:
    first = backtest.isel(forecast=(backtest["lag"] == backtest["lag"].min()).to_numpy(), horizon=-1)
    top = first.isel(magnitude=-1)
    outcomes = {
        format_magnitude(float(top["magnitude"])): (top["probability"].values, top["observed"].values),
        "As large, or larger": (first["larger_probability"].values, first["larger_observed"].values),
    }
    diagrams = [reliability(*each, _PROBABILITY_EDGES, _FEWEST_IN_A_BIN, title) for title, each in outcomes.items()]
    return panels([_transform(backtest.isel(magnitude=0)), *diagrams])


def _transform(lowest: xr.Dataset) -> hv.Overlay:
    """The histogram of the randomised probability integral transform, each forecast spread over its interval."""
    below, up_to = lowest["below"].values.reshape(-1, 1), lowest["up_to"].values.reshape(-1, 1)
    edges = np.linspace(0, 1, 11)
    reached = ((edges - below.clip(max=1 - 1e-9)) / (up_to - below).clip(1e-9)).clip(0, 1).mean(axis=0)
    bars = hv.Histogram((edges, 10 * np.diff(reached)), kdims="quantile of the outcome", vdims="density").opts(
        color=SKY, line_color="white"
    )
    even = hv.Curve(([0, 1], [1, 1])).opts(color=GREY, line_dash="dashed", line_width=1)
    return (bars * even).opts(**frame(215, 215, title="Counts", ylim=(0, max(1.5, 11 * np.diff(reached).max()))))
