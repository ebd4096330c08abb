"""A model's record: residuals on the fitted events, and the backtest."""

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.evaluate.record import r_scores
from ensemble.plots.sections import Figure
from ensemble.plots.style import BLUE, GREY, SKY, VERMILION, axis, frame, panels


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "backtest" in tree.attrs["stages"]:
        first = tree["backtest"].to_dataset().isel(magnitude=0).compute()
        if "count_upper" in first:
            caption = "Each forecast's 95% range as a band, and what happened as a dot; orange where it fell outside."
            yield Figure("Backtest", caption, _counts(first))
        yield Figure(
            "Calibration and alarms",
            "Reliability: forecast chances should come true as often as they say. Molchan: the further below the "
            "diagonal, the more events are caught by alarms that cover little. R-score: the hit rate less the "
            "false alarm rate, for alarms raised at each chance.",
            panels([_reliability(first), _molchan(first), _r_score(first)]),
        )
    if "residuals" in tree:
        residuals = tree["residuals"].to_dataset()
        yield Figure(
            "Residuals",
            "Fitted events so far, less the number that the model expects. A right model stays inside the 95% lines; a "
            "climb is a spell with more events than it explains. The rescaled gaps are "
            f"{residuals.attrs['ks_distance']:.3f} from exponential (Kolmogorov-Smirnov p = "
            f"{residuals.attrs['ks_p_value']:.2g}).",
            _residuals(residuals),
        )


def _counts(first: xr.Dataset) -> hv.Overlay:
    time, seen = first["issue_time"].values, first["observed"].values
    low, high = first["count_lower"].values, first["count_upper"].values
    dims, outside = (axis(first["issue_time"], "issue time"), "events + 1"), (seen < low) | (seen > high)
    band = hv.Area((time, high + 1, low + 1), dims[0], [dims[1], "lower"]).opts(color=SKY, alpha=0.5, line_alpha=0)
    dots = [
        hv.Scatter((time[part], seen[part] + 1), *dims).opts(color=colour, size=size)
        for part, colour, size in ((~outside, BLUE, 2.5), (outside, VERMILION, 4))
    ]
    return hv.Overlay([band, *dots]).opts(**frame(logy=True, ylim=(0.8, 1.5 * (max(high.max(), seen.max()) + 1))))


def _reliability(first: xr.Dataset) -> hv.Overlay:
    chance, hit = first["probability"].values, first["observed"].values > 0
    box = (chance * 10).astype(int).clip(0, 9)
    rows = [(chance[box == n].mean(), hit[box == n].mean(), (box == n).sum()) for n in np.unique(box)]
    dims = "forecast chance", "share that came true"
    bars = hv.ErrorBars([(x, y, 2 * np.sqrt(x * (1 - x) / n)) for x, y, n in rows], dims[0], [dims[1], "error"])
    return _square(hv.Scatter([row[:2] for row in rows], *dims).opts(color=BLUE, size=6) * bars, (0, 1), "Reliability")


def _molchan(first: xr.Dataset) -> hv.Overlay:
    dims, order = ("share under alarm", "share of events missed"), np.argsort(-first["probability"].values)
    caught = np.cumsum(first["observed"].values[order]) / max(1, int(first["observed"].sum()))
    in_time = np.linspace(0, 1, len(order) + 1), np.append(1, 1 - caught)
    curves = [hv.Curve(in_time, *dims, label="time").opts(color=BLUE)]
    if "alarm_share" in first:
        share = np.sort(first["alarm_share"].values)
        curves.append(
            hv.Curve((share, 1 - np.arange(len(share)) / max(1, len(share))), *dims, label="area").opts(color=VERMILION)
        )
    return _square(hv.Overlay(curves), (1, 0), "Molchan")


def _r_score(first: xr.Dataset) -> hv.Overlay:
    curve = hv.Curve(r_scores(first["probability"].values, first["observed"].values > 0), "cutoff", "R-score")
    return _square(curve.opts(color=BLUE), (0, 0), "R-score")


def _square(figure: Any, ends: tuple[int, int], title: str) -> hv.Overlay:
    chance = hv.Curve(([0, 1], ends)).opts(color=GREY, line_dash="dashed", line_width=1)
    return (figure * chance).opts(**frame(215, 215, title=title, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03)))


def _residuals(residuals: xr.Dataset) -> hv.Overlay:
    time, rescaled = residuals["time"].values, residuals["rescaled_time"].values
    dims, step = (axis(residuals["time"]), "observed less expected"), max(1, len(time) // 2000)
    curve = hv.Curve((time[::step], (np.arange(len(time)) - rescaled)[::step]), *dims).opts(color=BLUE)
    limits = [
        hv.Curve((time[[0, -1]], [sign * 1.36 * np.sqrt(len(time))] * 2), *dims).opts(color=GREY, line_dash="dashed")
        for sign in (-1, 1)
    ]
    return hv.Overlay([curve, *limits]).opts(**frame(height=180, padding=(0, 0.1)))
