"""Fields through time, and the checks that Holden, Sannan and Bungum (2003) show."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.formatting import TextTable
from ensemble.report.plots import maps
from ensemble.report.plots.figure import Figure, SwitchableMap
from ensemble.report.plots.selectors import switchable_map
from ensemble.report.plots.style import BLUE, GREY, VERMILION, axis, frame

_FRAMES = 24
_LARGEST = 8  # events, whose frames are shown too
_NEGLIGIBLE = 0.01  # a change of the background rate
_THIRTY_DAYS = {"UTC": np.timedelta64(30, "D"), "day": 30.0, "year": 30 / 365.25}


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "replay" not in tree:
        return
    yield _observed_beside_simulated(tree)
    if "regional_strain" in tree["replay"]:
        yield _simulated_strain(tree["replay"].to_dataset())
    fields = tree["fields"].to_dataset()
    if "strain" in fields:
        caption = "The factor on the background rate, averaged over the region. It rises in quiet times."
        yield _strain_curve("Strain through time", caption, fields["time"], fields["regional_strain"], BLUE)
        by_cell = _through_time(tree, fields["strain"], "s", log=False)
        yield Figure("Strain on the grid", "The same factor by cell.", by_cell)
    caption = "The model's mean rate of events in each cell, over the interval that ends at the time chosen. "
    caption += "Intervals with one of the largest events are marked by its magnitude."
    yield Figure("Intensity", caption, _through_time(tree, fields["intensity"], "events a day per cell", log=True))
    caption = "The mean change of the log-likelihood when one parameter is moved 1% either way from the maximum."
    yield Figure("Sensitivity", caption, _sensitivity_table(tree["sensitivity"].to_dataset()))


def _observed_beside_simulated(tree: xr.DataTree) -> Figure:
    simulated = tree["replay"].to_dataset()
    observed = tree["observed_data"].to_dataset()
    observed = observed.isel(event=(observed["time"] >= simulated["start"]).to_numpy())
    caption = (
        "The last years of the fit, and one simulation of them from the history before, with the fit's parameters. "
    )
    caption += f"Its background comes from {simulated.attrs['background_from']}. There are "
    caption += f"{observed['time'].size:,} and {simulated['time'].size:,} events."
    if simulated["time"].size:
        caption += f" {float(simulated['aftershock'].mean()):.0%} of the simulated events are aftershocks."
    caption += " They should be alike in character, not in detail."
    plots = []
    for draw in (_epicentres, _magnitudes, _counts):
        plots += [draw(tree, "observed", observed), draw(tree, "simulated", simulated)]
    return Figure("Observed beside simulated", caption, hv.Layout(plots).cols(2).opts(toolbar=None))


def _simulated_strain(replay: xr.Dataset) -> Figure:
    caption = "The factor on the background rate in that simulation, averaged over the region. "
    caption += "It rises in quiet times, and falls with each sequence."
    return _strain_curve(
        "Strain along the simulation", caption, replay["strain_time"], replay["regional_strain"], VERMILION
    )


def _strain_curve(title: str, caption: str, time: xr.DataArray, factor: xr.DataArray, colour: str) -> Figure:
    """An axis that followed the curve would make an effect of one part in a billion look like a finding."""
    options = frame(color=colour, show_grid=True)
    if np.abs(factor.values - 1).max() < _NEGLIGIBLE:
        options["ylim"] = 1 - _NEGLIGIBLE, 1 + _NEGLIGIBLE
        caption += f" Here it stays within {_NEGLIGIBLE:.0%} of 1."
    return Figure(title, caption, hv.Curve((time.values, factor.values), axis(time, "time"), "s").opts(**options))


def _sensitivity_table(group: xr.Dataset) -> TextTable:
    columns = (group[key].to_numpy() for key in ("parameter", "drop", "relative"))
    rows = [[str(name), f"{drop:.3g}", f"{relative:.2g}"] for name, drop, relative in zip(*columns, strict=True)]
    return TextTable(["Parameter", "Change", "In % of log L"], rows)


def _chosen_frames(tree: xr.DataTree, ends: np.ndarray) -> dict[int, str]:
    """Evenly spaced frames and those of the largest fitted events, in order, each with what its label adds."""
    events = tree["observed_data"].to_dataset()
    target = events["target"].to_numpy()
    magnitude = events["magnitude"].to_numpy()[target]
    frame_of = np.searchsorted(ends, events["time"].to_numpy()[target], side="right").clip(max=len(ends) - 1)
    chosen = dict.fromkeys(np.linspace(0, len(ends) - 1, _FRAMES).astype(int).tolist(), "")
    # The largest comes last, and so names a frame that has several.
    for event in np.argsort(magnitude, kind="stable")[-_LARGEST:]:
        chosen[int(frame_of[event])] = f" (M {magnitude[event]:.1f})"
    return dict(sorted(chosen.items()))


def _through_time(tree: xr.DataTree, field: xr.DataArray, label: str, *, log: bool) -> SwitchableMap:
    chosen = _chosen_frames(tree, field["time"].to_numpy())
    field = field.isel(time=list(chosen))
    times = [str(time)[:10] + event for time, event in zip(field["time"].values, chosen.values(), strict=True)]
    if len(set(times)) < len(times):
        times = [f"{n + 1}: {time}" for n, time in enumerate(times)]
    frames = (field.where(field > 0) if log else field).to_numpy()
    figure = maps.field_map(tree, field[-1], label, log=log, among=frames)
    return switchable_map(figure, frames, {"Time": times}, [len(times) - 1])


def _epicentres(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Overlay:
    places = maps.region_of(tree).wrap(events["longitude"].values), events["latitude"].values
    points = hv.Points(places, [maps.LONGITUDE, maps.LATITUDE]).opts(color=_colour(name), size=3, alpha=0.6)
    return maps.with_geography(tree, points, GREY, size=380, towns=False).opts(title=name)


def _magnitudes(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Scatter:
    points = hv.Scatter((events["time"].values, events["magnitude"].values), axis(events["time"]), "magnitude")
    return points.opts(**frame(340, 130, title=name, color=_colour(name), size=3, alpha=0.6))


def _counts(tree: xr.DataTree, name: str, events: xr.Dataset) -> hv.Curve:
    start = tree["replay"]["start"].values
    end = tree["fields"]["time"].to_numpy()[-1]
    time = events["time"].values
    step = np.asarray(_THIRTY_DAYS[events["time"].attrs["units"]])
    edges = start + step * np.arange(max(1, int((end - start) / step)) + 1)
    counts = hv.Curve((edges[1:], np.diff(np.searchsorted(time, edges))), axis(events["time"]), "per 30 days")
    return counts.opts(**frame(340, 130, title=name, color=_colour(name), interpolation="steps-pre"))


def _colour(name: str) -> str:
    return BLUE if name == "observed" else VERMILION
