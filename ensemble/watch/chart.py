"""The geometry of a small SVG chart: each issue's range of counts, and what then happened."""

import math
from typing import NamedTuple

from ensemble.watch.records import ForecastSeries, IssueRecord

_LEFT, _RIGHT, _TOP, _BOTTOM = 48.0, 392.0, 10.0, 170.0
_MOST_ISSUES, _MOST_LABELS = 60, 5
_TICKS = 0, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000


class ChartColumn(NamedTuple):
    """In the units of the picture, in which y runs downwards."""

    issue: IssueRecord
    is_labelled: bool
    x: float
    low: float
    median: float
    high: float
    observed: float | None


class CountChart(NamedTuple):
    horizon: str
    columns: list[ChartColumn]
    ticks: dict[int, float]
    bar_width: float


def count_chart(series: ForecastSeries, horizon: str) -> CountChart | None:
    """Of the latest issues, on a scale of log(1 + count)."""
    forecasts = [
        (issue, each.counts, series.scores.get(issue.name, {}).get(horizon))
        for issue in series.issues[-_MOST_ISSUES:]
        for each in issue.outlooks
        if each.horizon == horizon and each.counts
    ]
    if not forecasts:
        return None
    top = max(3, *(max(counts[2], score.observed if score else 0) for _, counts, score in forecasts))
    spacing, label_step = (_RIGHT - _LEFT) / len(forecasts), math.ceil(len(forecasts) / _MOST_LABELS)

    def height(count: int) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * math.log1p(count) / math.log1p(top), 1)

    columns = []
    for n, (issue, (low, median, high), score) in enumerate(forecasts):
        x, observed = round(_LEFT + (n + 0.5) * spacing, 1), height(score.observed) if score else None
        columns.append(ChartColumn(issue, n % label_step == 0, x, height(low), height(median), height(high), observed))
    return CountChart(
        horizon, columns, {each: height(each) for each in _TICKS if each <= top}, min(14.0, 0.7 * spacing)
    )
