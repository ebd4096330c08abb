"""The risk function of stress release."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.plots.bands import LEGEND_ABOVE, rate_with_bands
from ensemble.plots.figure import Figure
from ensemble.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame, panels

_BANDS = {"10% to 90%": (0.1, 0.9), "25% to 75%": (0.25, 0.75)}


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "risk" not in tree.children:
        return
    risk = tree.children["risk"].to_dataset()
    regions = [risk.isel(region=n) for n in range(risk.sizes["region"])]
    yield Figure(
        "Risk function",
        "The rate climbs as stress builds up, and drops at each event. The plug-in curve uses the parameters' "
        "posterior means.",
        panels([_risk(each) for each in regions], 1),
    )
    if "intensity" in risk:
        caption = "Events a year per unit of magnitude, on a logarithmic scale. Dots are the events."
        if "max_magnitude" in risk:
            caption += " In the blank part, the stress allows no event."
        yield Figure("Intensity by time and magnitude", caption, _by_magnitude(risk, tree))
    if "shifted" in risk:
        yield Figure(
            "Sensitivity to the start",
            "The risk function fitted again from later starts. Where the curves part, it depends on how complete the "
            "early catalog is.",
            panels([_starts(each) for each in regions], 1),
        )


def _rate(risk: xr.Dataset) -> hv.Dimension:
    region = risk["region"].to_numpy().item()
    return hv.Dimension(
        "yearly_rate", label="events a year" if region == "all" else f"events a year in region {region}"
    )


def _risk(risk: xr.Dataset) -> hv.Overlay:
    ends = risk["time"].to_numpy()[[0, -1]]
    poisson = hv.Curve((ends, [float(risk["constant"])] * 2), axis(risk["time"]), _rate(risk), label="Poisson")
    top = float((risk["band"].sel(level=0.9) if "band" in risk else risk["mle"]).max())
    top = max(top, min(float(risk["mle"].max()), 2 * top))
    return rate_with_bands(risk, _rate(risk), _BANDS, poisson.opts(color=GREY, line_width=1), ylim=(0, 1.1 * top))


def _starts(risk: xr.Dataset) -> hv.Overlay:
    time = risk["time"].to_numpy()
    dims = axis(risk["time"]), _rate(risk)
    own = risk["average" if "average" in risk else "mle"].to_numpy()
    curves = [hv.Curve((time, own), *dims, label="from the start").opts(color=BLUE)]
    for n, (years, row) in enumerate(zip(risk["shift"].to_numpy(), risk["shifted"].to_numpy(), strict=True)):
        curve = hv.Curve((time, row), *dims, label=f"{years:g} years later")
        curves.append(curve.opts(color=COLOURS[(n + 1) % len(COLOURS)], line_dash="dashed"))
    return hv.Overlay(curves).opts(**frame(show_grid=True, ylim=(0, None)), **LEGEND_ABOVE)


def _by_magnitude(risk: xr.Dataset, tree: xr.DataTree) -> hv.Overlay:
    time, events = risk["time"].to_numpy(), tree["observed_data"]
    even = time[0] + (time[-1] - time[0]) * np.linspace(0, 1, 400)
    values = risk["intensity"].to_numpy()[np.searchsorted(time, even).clip(max=len(time) - 1)].astype(np.float32)
    values[values <= 0] = np.nan
    dims = [axis(risk["time"]), "magnitude"]
    image = hv.Image((even, risk["magnitude"].to_numpy(), values.T), dims, "intensity", rtol=0.01)
    target = events["target"].to_numpy()
    dots = hv.Points((events["time"].to_numpy()[target], events["magnitude"].to_numpy()[target]), dims)
    image = image.opts(cmap="cividis", logz=True, colorbar=True, clim=(np.nanmin(values), np.nanmax(values)))
    return (image * dots.opts(color=VERMILION, line_color="white", size=7)).opts(**frame(700))
