"""Figures of one aftershock sequence."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_between
from ensemble.forecast.stored import StoredForecast
from ensemble.report.outcomes import later_events
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.style import BLUE, GREY, SKY, VERMILION, frame

_TIMES = 60
_NONE = 0.5  # where 0 is drawn on the logarithmic axis
_MOST_CATALOGS = 2000
_TICKS = {1 / 1440: "1 min", 10 / 1440: "10 min", 1 / 24: "1 hour", 0.25: "6 hours", 1: "1 day", 7: "1 week"}
_TICKS |= {30: "1 month", 365: "1 year", 3652: "10 years"}
SINCE = hv.Dimension("days", label="time since the mainshock")


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "sequence" not in tree:
        return
    forecast = StoredForecast(tree, "the report")
    least = forecast.job["catalog"]["min_magnitude"]
    if forecast.has("kept catalogs"):
        caption = (
            f"The running number of aftershocks of M ≥ {least:g} in the circle: as recorded, and then as forecast. "
            "The bands hold 50% and 95% of the simulated sequences. Small aftershocks are often missed at first."
        )
        yield Figure("The sequence so far, and the forecast", caption, running_number(forecast))
    if "similar_sequences" in tree and tree["similar_sequences"].sizes["sequence"]:
        yield Figure("Beside similar sequences", _comparison(tree), beside_similar(tree))


def time_axis(first: float, last: float) -> dict[str, object]:
    return {
        "logx": True,
        "xlim": (first, last),
        "xticks": [each for each in _TICKS.items() if first <= each[0] <= last],
    }


def running_number(forecast: StoredForecast) -> hv.Overlay:
    sequence = forecast.tree["sequence"].to_dataset()
    now, longest = float(sequence["days_since"]), forecast.days[forecast.horizons[-1]]
    time = forecast.tree["observed_data"]["time"].to_numpy()[sequence["is_aftershock"].to_numpy()]
    since = days_between(sequence["mainshock_time"].to_numpy(), time, forecast.job["catalog"].get("time_unit"))
    start = max(now, 1 / 1440)
    first = min(start / 3, 5 / 1440)
    recorded = np.arange(len(since) + 2).clip(_NONE, max(_NONE, len(since)))
    steps = np.concatenate([[first], since.clip(first), [start]]), recorded
    times = np.geomspace(start, start + longest, _TIMES)
    low, lower, median, upper, high = (len(since) + _forecast_quantiles(forecast, times - start)).clip(_NONE)
    dims = SINCE, "aftershocks"
    layers = [
        hv.Area((times, high, low), SINCE, [dims[1], "low"], label="95%").opts(color=SKY, alpha=0.3, line_alpha=0),
        hv.Area((times, upper, lower), SINCE, [dims[1], "low"], label="50%").opts(color=SKY, alpha=0.7, line_alpha=0),
        hv.Curve((times, median), *dims, label="median forecast").opts(color=BLUE),
        hv.Curve(steps, *dims, label="recorded").opts(color="black", interpolation="steps-post"),
        hv.VLine(start).opts(color=GREY, line_dash="dashed", line_width=1),
    ]
    most = high[-1]
    if (later := later_events(forecast.tree)) is not None:
        end = min(later.known_days, longest)
        days = np.concatenate([[0.0], later.days[later.days < end], [end]])
        total = (len(since) + np.arange(len(days)).clip(max=len(days) - 2)).clip(_NONE)
        happened = hv.Curve((start + days, total), *dims, label="what happened")
        layers.append(happened.opts(color=VERMILION, interpolation="steps-post"))
        most = max(most, total[-1])
    top = 1.3 * max(most, 3)
    ticks = [(_NONE, "0"), *((n, f"{n:,}") for power in range(7) for n in (10**power, 3 * 10**power) if n < top)]
    limits = {"logy": True, "ylim": (0.9 * _NONE, top), "yticks": ticks}
    return hv.Overlay(layers).opts(
        **frame(height=280, show_grid=True), **time_axis(first, times[-1]), **limits, **LEGEND_ABOVE
    )


def _forecast_quantiles(forecast: StoredForecast, days: np.ndarray) -> np.ndarray:
    assert forecast.zone is not None
    events = next(forecast.kept("time", "longitude", "latitude", most=_MOST_CATALOGS))
    events = events.where(forecast.zone.contains(events.columns["longitude"], events.columns["latitude"]))
    counts = np.zeros((len(events.catalogs), len(days) + 1))
    np.add.at(counts, (events.columns["catalog"], np.searchsorted(days, events.columns["time"], side="right")), 1)
    return np.quantile(counts.cumsum(axis=1)[:, :-1], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)


def _against_usual(tree: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    """The productivity of the similar sequences, and the quantiles of this one's, as factors on their median."""
    others = tree["similar_sequences"]["productivity"].to_numpy()
    own = np.quantile(tree["posterior"]["productivity"].to_numpy(), [0.025, 0.5, 0.975])
    return 10 ** (others - np.median(others)), 10 ** (own - np.median(others))


def _comparison(tree: xr.DataTree) -> str:
    others, (low, median, high) = _against_usual(tree)
    verdict = "more" if low > 1 else "fewer" if high < 1 else ""
    finding = f"This sequence has {verdict} aftershocks than is usual" if verdict else "This sequence may well be usual"
    return (
        f"{finding} for its size and place: {median:.2g} times the median of the {len(others)} nearest past sequences "
        f"(95% range {low:.2g} to {high:.2g}). Each grey dot is one of those, up to "
        f"{float(tree['similar_sequences']['distance'].max()):,.0f} km away."
    )


def beside_similar(tree: xr.DataTree) -> hv.Overlay:
    similar, (others, (low, median, high)) = tree["similar_sequences"].to_dataset(), _against_usual(tree)
    magnitude = float(tree["sequence"]["mainshock_magnitude"])
    x, y = hv.Dimension("magnitude", label="magnitude of the mainshock"), hv.Dimension("factor", label="productivity")
    dates = similar["time"].to_numpy().astype("datetime64[D]").astype(str)
    past = hv.Scatter((similar["magnitude"].to_numpy(), others, dates), x, [y, "date"], label="past sequences")
    layers = [
        past.opts(color=GREY, size=7, alpha=0.7, tools=["hover"]),
        hv.Curve(([magnitude, magnitude], [low, high]), x, y).opts(color=VERMILION),
        hv.Scatter(([magnitude], [median]), x, y, label="this sequence").opts(color=VERMILION, size=11),
    ]
    bottom, top = min(low, others.min()) / 1.3, 1.3 * max(high, others.max())
    ticks = [(each, f"{each:g} ×") for each in (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100) if bottom <= each <= top]
    options = frame(logy=True, ylim=(bottom, top), yticks=ticks, padding=0.06, show_grid=True)
    return hv.Overlay(layers).opts(**options, **LEGEND_ABOVE)
