"""Fields through time, and the checks that Holden, Sannan and Bungum (2003) show."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import Column

from ensemble.plots import maps
from ensemble.plots.figure import Figure
from ensemble.plots.selectors import switchable_map
from ensemble.plots.style import BLUE, GREY, VERMILION, axis, frame

_FRAMES = 24
_THIRTY_DAYS = {"UTC": np.timedelta64(30, "D"), "day": 30.0, "year": 30 / 365.25}
_AS_TABLE = {"xaxis": None, "yaxis": None, "text_color": "#1c1c1c", "text_font_size": "11pt"}


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "replay" not in tree:
        return
    yield _observed_beside_simulated(tree)
    fields = tree["fields"].to_dataset()
    if "strain" in fields:
        curve = hv.Curve((fields["time"].values, fields["regional_strain"].values), axis(fields["time"]), "s")
        caption = "The factor on the background rate, averaged over the region. It rises in quiet times."
        yield Figure("Strain through time", caption, curve.opts(**frame(color=BLUE, show_grid=True)))
        by_cell = _through_time(tree, fields["strain"], "s", log=False)
        yield Figure("Strain on the grid", "The same factor by cell.", by_cell)
    caption = "The model's mean rate of events in each cell, over the interval that ends at the time chosen."
    yield Figure("Intensity", caption, _through_time(tree, fields["intensity"], "events a day per cell", log=True))
    caption = "The mean change of the log-likelihood when one parameter is moved 1% either way from the maximum."
    yield Figure("Sensitivity", caption, _sensitivity_table(tree["sensitivity"].to_dataset()))


def _observed_beside_simulated(tree: xr.DataTree) -> Figure:
    simulated = tree["replay"].to_dataset()
    observed = tree["observed_data"].to_dataset()
    observed = observed.isel(event=(observed["time"] >= simulated["start"]).to_numpy())
    caption = "The last years of the fit, and one simulation of them from the events before: "
    caption += f"{observed['time'].size:,} and {simulated['time'].size:,} events."
    if simulated["time"].size:
        caption += f" {float(simulated['aftershock'].mean()):.0%} of the simulated events are aftershocks."
    caption += " They should be alike in character, not in detail."
    plots = []
    for draw in (_epicentres, _magnitudes, _counts):
        plots += [draw(tree, "observed", observed), draw(tree, "simulated", simulated)]
    return Figure("Observed beside simulated", caption, hv.Layout(plots).cols(2).opts(toolbar=None))


def _sensitivity_table(table: xr.Dataset) -> hv.Labels:
    rows = [("", "change", "in % of log L")]
    for name, drop, relative in zip(*(table[key].values for key in ("parameter", "drop", "relative")), strict=True):
        rows.append((str(name), f"{drop:.3g}", f"{relative:.2g}"))
    labels = hv.Labels([(x, -y, text) for y, row in enumerate(rows) for x, text in enumerate(row)])
    return labels.opts(**frame(450, 24 * len(rows), toolbar=None, xlim=(-0.5, 2.5), padding=0.1), **_AS_TABLE)


def _through_time(tree: xr.DataTree, field: xr.DataArray, label: str, *, log: bool) -> Column:
    field = field.isel(time=np.unique(np.linspace(0, field.sizes["time"] - 1, _FRAMES).astype(int)))
    times = [str(time)[:10] for time in field["time"].values]
    if len(set(times)) < len(times):
        times = [f"{n + 1}: {time}" for n, time in enumerate(times)]
    frames = maps.positive(field.values) if log else field.values
    return switchable_map(maps.field_map(tree, field[-1], label, log=log), frames, {"Time": times}, [len(times) - 1])


def _epicentres(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Overlay:
    places = maps.region_of(tree).wrap(events["longitude"].values), events["latitude"].values
    points = hv.Points(places, [maps.LONGITUDE, maps.LATITUDE]).opts(color=_colour(name), size=3, alpha=0.6)
    return maps.with_geography(tree, points, GREY, size=380, towns=False).opts(title=name)


def _magnitudes(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Scatter:
    points = hv.Scatter((events["time"].values, events["magnitude"].values), axis(events["time"]), "magnitude")
    return points.opts(**frame(340, 130, color=_colour(name), size=3, alpha=0.6))


def _counts(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Curve:
    start = tree["replay"]["start"].values
    end = tree["fields"]["time"].to_numpy()[-1]
    time = events["time"].values
    step = np.asarray(_THIRTY_DAYS[events["time"].attrs["units"]])
    edges = start + step * np.arange(max(1, int((end - start) / step)) + 1)
    counts = hv.Curve((edges[1:], np.diff(np.searchsorted(time, edges))), axis(events["time"]), "per 30 days")
    return counts.opts(**frame(340, 130, color=_colour(name), interpolation="steps-pre"))


def _colour(name: str) -> str:
    return BLUE if name == "observed" else VERMILION
