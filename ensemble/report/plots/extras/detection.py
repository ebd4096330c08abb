"""The magnitude of completeness, by place and through the years."""

from collections.abc import Iterator

import xarray as xr

from ensemble.report.plots import maps
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.selectors import switchable_map


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "detection" not in tree.children:
        return
    field = tree["detection"].to_dataset()["completeness"]
    frames, times = field.to_numpy(), field["time"].to_numpy()
    labels = [f"{n + 1}: {str(time)[:10]}" for n, time in enumerate(times)]
    figure = maps.field_map(tree, field[-1], "magnitude of completeness", log=False, among=frames)
    caption = (
        "The magnitude from which the catalog holds every event, as learned from its magnitudes. The model allows for "
        "the smaller ones that it missed, and for those that large shocks hid."
    )
    yield Figure("Completeness", caption, switchable_map(figure, frames, {"Time": labels}, [len(times) - 1]))
