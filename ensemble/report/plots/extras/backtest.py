"""A model's record: residuals on the fitted events, and the backtest."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots.charts import reliability
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.style import BLUE, GREY, SKY, VERMILION, axis, frame, panels
from ensemble.scoring.mainshock_record import follows_mainshocks
from ensemble.scoring.record import r_scores
from ensemble.scoring.residuals import residual_band


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "backtest" in tree.attrs["stages"] and not follows_mainshocks(tree["backtest"]):
        lowest = tree["backtest"].to_dataset().isel(magnitude=0).compute()
        if "count_upper" in lowest:
            caption = "Each forecast's 95% range as a band, and what happened as a dot; orange where it fell outside."
            yield Figure("Backtest", caption, _counts(lowest))
        tenths = np.arange(10) / 10
        calibration = reliability(lowest["probability"].values, lowest["observed"].values, tenths, 1, "Reliability")
        yield Figure(
            "Calibration and alarms",
            "Reliability: forecast chances should come true as often as they say, within the grey 95% bars. Molchan: "
            "the further below the diagonal, the more events are caught by alarms that cover little. R-score: the hit "
            "rate less the false alarm rate, for alarms raised at each chance.",
            panels([calibration, _molchan(lowest), _r_score(lowest)]),
        )
    if "residuals" in tree:
        residuals = tree["residuals"].to_dataset()
        yield Figure(
            "Residuals",
            "Fitted events so far, less the number that the model expects. A right model stays inside the 95% band, "
            "which is tilted to meet the total. A climb is a spell with more events than it explains. "
            "The rescaled gaps are "
            f"{residuals.attrs['ks_distance']:.3f} from exponential (Kolmogorov-Smirnov p = "
            f"{residuals.attrs['ks_p_value']:.2g}).",
            _residuals(residuals),
        )


def _counts(lowest: xr.Dataset) -> hv.Overlay:
    time, seen = lowest["issue_time"].values, lowest["observed"].values
    low, high = lowest["count_lower"].values, lowest["count_upper"].values
    dims = axis(lowest["issue_time"], "issue time"), "events + 1"
    outside = (seen < low) | (seen > high)
    band = hv.Area((time, high + 1, low + 1), dims[0], [dims[1], "lower"]).opts(color=SKY, alpha=0.5, line_alpha=0)
    dots = [
        hv.Scatter((time[part], seen[part] + 1), *dims).opts(color=colour, size=size)
        for part, colour, size in ((~outside, BLUE, 2.5), (outside, VERMILION, 4))
    ]
    top = 1.5 * (max(high.max(), seen.max()) + 1)
    return hv.Overlay([band, *dots]).opts(**frame(logy=True, ylim=(0.8, top), padding=(0.01, 0)))


def _molchan(lowest: xr.Dataset) -> hv.Overlay:
    dims = "share under alarm", "share of events missed"
    order = np.argsort(-lowest["probability"].values)
    caught = np.cumsum(lowest["observed"].values[order]) / max(1, int(lowest["observed"].sum()))
    in_time = np.linspace(0, 1, len(order) + 1), np.append(1, 1 - caught)
    curves = [hv.Curve(in_time, *dims, label="time").opts(color=BLUE)]
    if "alarm_share" in lowest:
        share = np.sort(lowest["alarm_share"].values)
        missed = 1 - np.arange(len(share)) / max(1, len(share))
        curves.append(hv.Curve((share, missed), *dims, label="area").opts(color=VERMILION))
    return _square(hv.Overlay(curves), (1, 0), "Molchan")


def _r_score(lowest: xr.Dataset) -> hv.Overlay:
    curve = hv.Curve(r_scores(lowest["probability"].values, lowest["observed"].values > 0), "cutoff", "R-score")
    return _square(curve.opts(color=BLUE), (0, 0), "R-score")


def _square(figure: hv.core.Dimensioned, ends: tuple[int, int], title: str) -> hv.Overlay:
    no_skill = hv.Curve(([0, 1], ends)).opts(color=GREY, line_dash="dashed", line_width=1)
    return (figure * no_skill).opts(**frame(215, 215, title=title, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03)))


def _residuals(residuals: xr.Dataset) -> hv.Overlay:
    band = residual_band(residuals)
    dims = axis(residuals["time"]), "observed less expected"
    # However many events are skipped, the furthest from the band's centre is drawn.
    furthest = np.abs(band.excess - band.centre).argmax()
    shown = np.unique([*range(0, len(band.time), max(1, len(band.time) // 2000)), furthest, len(band.time) - 1])
    time, centre = band.time[shown], band.centre[shown].astype(np.float32)
    area = hv.Area((time, centre - band.half_width, centre + band.half_width), dims[0], [dims[1], "upper"])
    curve = hv.Curve((time, band.excess[shown]), *dims)
    layers = [area.opts(color=GREY, alpha=0.2, line_alpha=0), curve.opts(color=BLUE)]
    return hv.Overlay(layers).opts(**frame(height=180, padding=(0, 0.1)))
