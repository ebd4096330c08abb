"""The flow, the events and their rate, with each pumping plan's forecast after them."""

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_between, days_in, parse_timestamp
from ensemble.catalog.observations import DAYS_PER
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, frame, panels

_PLAN_COLOURS = BLUE, PURPLE, GREEN, SKY
_LIGHT_COLOURS = {"amber": ORANGE, "red": VERMILION}
_PAST = 8  # horizons that are shown at most
_MOST_POINTS = 3000


def injection_figure(tree: xr.DataTree) -> Figure:
    caption = (
        "The flow, the rate of events and their magnitudes, up to the issue time. After it come each plan's flow, and "
        "its median rate with the 95% range; and its largest magnitude by each horizon, likewise."
    )
    return Figure("Flow, events and forecast", caption, plans_chart(tree))


def plans_chart(tree: xr.DataTree) -> hv.Layout:
    plans, table = tree["plans"].to_dataset(), tree.attrs["job"]["catalog"]
    issued, clock = parse_timestamp(table["end"]), table.get("time_unit")
    horizons = np.array([days_in(each) for each in plans["horizon"].to_numpy().tolist()])
    past = min(days_between(parse_timestamp(table["start"]), issued, clock), _PAST * horizons[-1])
    units = [each for each, days in DAYS_PER.items() if each == "seconds" or past + horizons[-1] >= 4 * days]
    unit, scale = units[-1], 1 / DAYS_PER[units[-1]]
    first, last, ends = -past * scale, horizons[-1] * scale, horizons * scale
    x = hv.Dimension("since", label=f"{unit} from the issue time")

    def since(times: xr.DataArray | xr.DataTree) -> np.ndarray:
        return np.asarray(days_between(issued, times.to_numpy(), clock) * scale)

    flow = hv.Dimension("flow", unit="m³/day")
    rate = hv.Dimension("rate", label="events", unit=f"1/{unit[:-1]}")
    size = hv.Dimension("magnitude")
    rows, events = tree["injection"], tree["observed_data"]
    time, magnitude, row_times = since(events["time"]), events["magnitude"].to_numpy(), since(rows["time"])
    at = np.linspace(first, 0, _MOST_POINTS, endpoint=False)
    pumped = np.append(0.0, rows["flow"].to_numpy().sum(axis=0))[np.searchsorted(row_times, at, side="right")]
    width = last / plans.sizes["time"]
    edges = np.linspace(first, 0, max(1, round(-first / width)) + 1)
    shown = np.flatnonzero(time >= first)
    shown = shown[np.argsort(-magnitude[shown], kind="stable")[:_MOST_POINTS]]
    flows: list[hv.Element] = [hv.Curve((at, pumped), x, flow, label="so far").opts(color="black", line_width=1.2)]
    observed = np.histogram(time, edges)[0] / np.diff(edges).clip(1e-12)
    rates: list[hv.Element] = [
        hv.Histogram((edges, observed), kdims=[x], vdims=[rate]).opts(color=GREY, line_alpha=0, alpha=0.6)
    ]
    sizes: list[hv.Element] = [hv.Scatter((time[shown], magnitude[shown]), x, size).opts(color=GREY, size=3, alpha=0.6)]

    for number, name in enumerate(plans["plan"].to_numpy().tolist()):
        own, colour = plans.sel(plan=name, quantile=[0.025, 0.5, 0.975]), _PLAN_COLOURS[number % len(_PLAN_COLOURS)]
        flows.append(
            hv.Curve((since(own["flow_time"]), own["flow"].to_numpy()), x, flow, label=name).opts(color=colour)
        )
        middle, (low, median, high) = since(own["time"]) + width / 2, own["rate_quantile"].to_numpy().T / scale
        rates.append(hv.Area((middle, high, low), x, [rate, "low"]).opts(color=colour, alpha=0.18, line_alpha=0))
        rates.append(hv.Curve((middle, median), x, rate).opts(color=colour))
        low, median, high = own["largest_magnitude"].fillna(table["min_magnitude"]).to_numpy().T
        apart = ends + 0.008 * (last - first) * (number + 1 - plans.sizes["plan"])
        sizes.append(hv.Segments((apart, low, apart, high), [x, size, "x1", "y1"]).opts(color=colour, line_width=2))
        sizes.append(hv.Scatter((apart, median), x, size).opts(color=colour, size=7))
    for light in plans["light"].to_numpy().tolist() if "light" in plans else ():
        level = np.full(2, float(plans["magnitude_threshold"].sel(light=light)))
        sizes.append(hv.Curve(([first, last], level), x, size).opts(color=_LIGHT_COLOURS[light], line_dash="dashed"))

    now, limits = hv.VLine(0).opts(color=GREY, line_width=1), (first, last + 0.015 * (last - first))
    return panels(
        [
            hv.Overlay([*flows, now]).opts(**frame(height=110, xlim=limits, xlabel=""), **LEGEND_ABOVE),
            hv.Overlay([*rates, now]).opts(**frame(height=170, xlim=limits, xlabel="", ylim=(0, None))),
            hv.Overlay([*sizes, now]).opts(**frame(height=150, xlim=limits, padding=(0, 0.08))),
        ],
        columns=1,
    )
