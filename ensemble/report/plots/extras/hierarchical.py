"""Maps of the hierarchical model's terms, through time."""

from collections.abc import Iterator, Mapping, Sequence

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure, SwitchableMap
from ensemble.report.plots.maps import colour_limits, field_map
from ensemble.report.plots.selectors import switchable_map
from ensemble.report.plots.style import BLUE, GREEN, GREY, PURPLE, VERMILION, axis, frame

_DYNAMIC = {"potential": "Potential", "short_term": "Short-term", "strain": "Strain", "cycle": "Long-term cycle"}
_STATIC = {"mu": "Time-independent term, mu", "a": "Short-term memory, a", "beta": "Growth of strain, beta"}
_UNITS = {"mu": "magnitude units", "a": "share kept from step to step", "beta": "magnitude units per step"}
_TIMES = 24
_BUSIEST = 8
_DRAWS = 200


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "fields" not in tree or "potential_mean" not in tree["fields"]:
        return
    fields = tree["fields"].to_dataset()
    fields = fields if "depth" in fields.dims else fields.expand_dims(depth=[-np.inf])
    fields = fields.transpose(..., "depth", "latitude", "longitude")
    events = fields["magnitude"].notnull().to_numpy()
    terms = [name for name in _DYNAMIC if f"{name}_mean" in fields]
    times = _times(events.sum(axis=(1, 2, 3)))
    frames = np.array([fields[f"{name}_mean"].isel(time=times).to_numpy() for name in terms])
    choices = {"Term": [_DYNAMIC[name] for name in terms], "Step from": _labels(fields["time"].to_numpy()[times])}
    yield Figure(
        "The terms through time",
        "Posterior means in magnitude units, at evenly spaced steps and at those with the most events. An "
        "earthquake is listed where the potential, plus noise, exceeds the detection limit.",
        _maps(
            tree, fields, frames, choices, len(times) - 1, [(_UNITS["mu"], *_steady_limits(each)) for each in frames]
        ),
    )
    names = [name for name in _STATIC if name in fields]
    draws = [fields[name].isel(draw=slice(-_DRAWS, None)).to_numpy() for name in names]
    frames = np.array([[each.mean(axis=(0, 1)), each.std(axis=(0, 1))] for each in draws])
    choices = {"Field": [_STATIC[name] for name in names], "Posterior": ["Mean", "Standard deviation"]}
    caption = f"The fields that do not change with time, from up to {_DRAWS} draws of each chain."
    if "a" in names and fields.attrs["stable"]:
        caption += " The memory is shown before a cell's weights are scaled to sum to less than 1."
    scales = [(_UNITS[name], *colour_limits(each)) for name, both in zip(names, frames, strict=True) for each in both]
    yield Figure("The lasting fields", caption, _maps(tree, fields, frames, choices, 0, scales))
    place = np.unravel_index(events.sum(axis=0).argmax(), events.shape[1:])
    cell = fields.isel(dict(zip(("depth", "latitude", "longitude"), map(int, place), strict=True)))
    yield Figure(
        "The busiest cell",
        f"Posterior means of the terms at {float(cell['latitude']):g}°N, {float(cell['longitude']):g}°E, with the "
        "largest magnitude in each step.",
        _history(cell, terms),
    )


def _times(counts: np.ndarray) -> list[int]:
    spaced = np.linspace(0, len(counts) - 1, _TIMES).round().astype(int)
    return sorted({*spaced.tolist(), *np.argsort(-counts, kind="stable")[:_BUSIEST].tolist()})


def _labels(times: np.ndarray) -> list[str]:
    if times.dtype.kind != "M":
        return [f"{time:.10g}" for time in times]
    days = np.datetime_as_string(times, unit="D").tolist()
    return days if len(set(days)) == len(days) else np.datetime_as_string(times, unit="s").tolist()


def _maps(
    tree: xr.DataTree,
    fields: xr.Dataset,
    frames: np.ndarray,
    choices: Mapping[str, Sequence[str]],
    second: int,
    scales: Sequence[tuple[str, float, float]],
) -> SwitchableMap:
    """`frames` is (choice, choice, depth, latitude, longitude). The second choice starts at `second`."""
    start = [0, second]
    first = xr.DataArray(frames[0, start[1], 0], [fields["latitude"], fields["longitude"]])
    tops = fields["depth"].to_numpy()
    if len(tops) > 1:
        layers = [f"Above {tops[1]:g} km", *(f"From {top:g} km" for top in tops[1:])]
        choices = {**choices, "Layer": layers}
        start.append(0)
    figure = field_map(tree, first, scales[0][0], log=False)
    return switchable_map(figure, frames, choices, start, scales)


def _steady_limits(values: np.ndarray) -> tuple[float, float]:
    """No further below the median than above it: where nothing happens, a censored term can sink without limit."""
    return float(max(values.min(), 2 * np.median(values) - values.max())), float(values.max())


def _history(cell: xr.Dataset, terms: Sequence[str]) -> hv.Overlay:
    time = cell["time"].to_numpy()
    dims = axis(cell["time"]), "magnitude units"
    curves = [
        hv.Curve((time, cell[f"{name}_mean"].to_numpy()), *dims, label=_DYNAMIC[name]).opts(
            color=colour, line_width=1.2
        )
        for name, colour in zip(terms, (GREY, BLUE, GREEN, PURPLE), strict=False)
    ]
    seen = hv.Scatter((time, cell["magnitude"].to_numpy()), *dims, label="Observed").opts(color=VERMILION, size=4)
    return hv.Overlay([*curves, seen]).opts(**frame(760, show_grid=True), **LEGEND_ABOVE)
