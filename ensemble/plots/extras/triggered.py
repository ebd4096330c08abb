"""Fields through time, and the checks that Holden, Sannan and Bungum (2003) show."""

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.plots import maps
from ensemble.plots.sections import Figure
from ensemble.plots.selectors import switchable_map
from ensemble.plots.style import BLUE, GREY, VERMILION, axis, frame

_FRAMES = 24
_AS_TABLE = {"xaxis": None, "yaxis": None, "text_color": "#1c1c1c", "text_font_size": "11pt"}


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "replay" not in tree:
        return
    seen, replay = tree["observed_data"].to_dataset(), tree["replay"].to_dataset()
    pair = {"observed": seen.isel(event=(seen["time"] >= replay["start"]).to_numpy()), "simulated": replay}
    share = f" {float(replay['aftershock'].mean()):.0%} of the simulated events are aftershocks." * bool(
        replay["time"].size
    )
    yield Figure(
        "Observed beside simulated",
        "The last years of the fit, and one simulation of them from the events before: "
        f"{pair['observed']['time'].size:,} "
        f"and {replay['time'].size:,} events.{share} They should be alike in character, not in detail.",
        hv.Layout([draw(tree, *each) for draw in (_epicentres, _magnitudes, _counts) for each in pair.items()])
        .cols(2)
        .opts(toolbar=None),
    )
    fields = tree["fields"].to_dataset()
    if "strain" in fields:
        curve = hv.Curve((fields["time"].values, fields["regional_strain"].values), axis(fields["time"]), "s")
        caption = "The factor on the background rate, averaged over the region. It rises in quiet times."
        yield Figure("Strain through time", caption, curve.opts(**frame(color=BLUE, show_grid=True)))
        yield Figure(
            "Strain on the grid", "The same factor by cell.", _through_time(tree, fields["strain"], "s", False)
        )
    caption = "The model's mean rate of events in each cell, over the interval that ends at the time chosen."
    yield Figure("Intensity", caption, _through_time(tree, fields["intensity"], "events a day per cell", True))
    table = tree["sensitivity"]
    rows = [(str(n), f"{d:.3g}", f"{r:.2g}") for n, d, r in zip(*(table[k].values for k in _COLUMNS), strict=True)]
    yield Figure(
        "Sensitivity",
        "The mean change of the log-likelihood when one parameter is moved 1% either way from the maximum.",
        hv.Labels(
            [
                (x, -y, text)
                for y, row in enumerate([("", "change", "in % of log L"), *rows])
                for x, text in enumerate(row)
            ]
        ).opts(**frame(450, 24 * (len(rows) + 1), toolbar=None, xlim=(-0.5, 2.5), padding=0.1), **_AS_TABLE),
    )


_COLUMNS = "parameter", "drop", "relative"


def _through_time(tree: xr.DataTree, field: xr.DataArray, label: str, log: bool) -> Any:
    field = field.isel(time=np.unique(np.linspace(0, field.sizes["time"] - 1, _FRAMES).astype(int)))
    times = [str(time)[:10] for time in field["time"].values]
    if len(set(times)) < len(times):
        times = [f"{n + 1}: {time}" for n, time in enumerate(times)]
    frames = maps.positive(field.values) if log else field.values
    return switchable_map(maps.field_map(tree, field[-1], label, log=log), frames, {"Time": times}, [len(times) - 1])


def _epicentres(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Overlay:
    places = maps.region_of(tree).wrap(events["longitude"].values), events["latitude"].values
    points = hv.Points(places, [maps.LONGITUDE, maps.LATITUDE]).opts(color=_colour(name), size=3, alpha=0.6)
    return maps.with_geography(tree, points, GREY, size=380).opts(title=name)


def _magnitudes(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Scatter:
    points = hv.Scatter((events["time"].values, events["magnitude"].values), axis(events["time"]), "magnitude")
    return points.opts(**frame(340, 130, color=_colour(name), size=3, alpha=0.6))


def _counts(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Curve:
    start, end, time = tree["replay"]["start"].values, tree["fields"]["time"].to_numpy()[-1], events["time"].values
    step: Any = {"UTC": np.timedelta64(30, "D"), "day": 30.0, "year": 30 / 365.25}[events["time"].attrs["units"]]
    edges = start + step * np.arange(max(1, int((end - start) / step)) + 1)
    counts = hv.Curve((edges[1:], np.diff(np.searchsorted(time, edges))), axis(events["time"]), "per 30 days")
    return counts.opts(**frame(340, 130, color=_colour(name), interpolation="steps-pre"))


def _colour(name: str) -> str:
    return BLUE if name == "observed" else VERMILION
