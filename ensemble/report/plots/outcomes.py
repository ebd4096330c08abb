"""The forecast's ranges with what happened. It is drawn in Bokeh itself, which is quicker than through HoloViews."""

from collections.abc import Sequence

import numpy as np
from bokeh.models import FactorRange, FixedTicker, Range1d
from bokeh.plotting import figure

from ensemble.report.formatting import format_horizon, format_magnitude
from ensemble.report.plots.style import BLUE, SKY, VERMILION
from ensemble.report.summary_types import ForecastRow
from ensemble.report.wording import is_outside

_ROW = 24  # pixels
_NONE = 0.5  # where 0 is drawn on the logarithmic axis


def ranges_and_outcomes(rows: Sequence[ForecastRow]) -> figure:
    """A line for each of the summary's rows that is given, which must have a range and an `observed` count."""
    names = [f"{format_horizon(row['horizon'])}, {format_magnitude(row['magnitude'])}" for row in rows]
    counts = [(row["count_lower"], row["count_median"], row["count_upper"], row["observed"]) for row in rows]
    lower, median, upper, observed = np.array(counts, float).clip(_NONE).T
    right = 1.8 * max(upper.max(), observed.max(), 3)
    plot = figure(
        frame_width=700,
        frame_height=_ROW * len(rows) + 8,
        x_axis_type="log",
        x_axis_label="events",
        x_range=Range1d(start=0.8 * _NONE, end=right),
        y_range=FactorRange(factors=names[::-1]),
        toolbar_location=None,
        tools="",
    )
    ticks = [step * 10**power for power in range(8) for step in (1, 2, 5) if step * 10**power < right]
    plot.xaxis.ticker = plot.xgrid.ticker = FixedTicker(ticks=[_NONE, *ticks])
    plot.xaxis[0].update(major_label_overrides={_NONE: "0"} | {tick: f"{tick:,}" for tick in ticks})
    plot.segment(lower, names, upper, names, color=SKY, line_width=13, line_cap="round", alpha=0.6)
    plot.scatter(median, names, marker="dash", angle=np.pi / 2, size=15, line_width=2, color=BLUE)
    plot.scatter(observed, names, size=9, color=[VERMILION if is_outside(row) else "black" for row in rows])
    return plot
