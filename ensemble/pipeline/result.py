"""A finished or unfinished run, read from its store."""

import uuid
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from ensemble.errors import EnsembleWarning
from ensemble.evaluate.summary import summarise
from ensemble.store.place import beside, shown
from ensemble.store.store import read

if TYPE_CHECKING:
    from ensemble.forecast.questions import Answer
    from ensemble.plots.accessor import Plots


class Result:
    """`result["forecast"]` is a group of the store as an `xarray.Dataset`; `result.tree` is all of them.

    In a group, maps, fields and simulated catalogs are Dask arrays with the store's own chunks.
    """

    def __init__(self, store: str | PathLike[str]) -> None:
        self.path = Path(store)
        self.tree: xr.DataTree = read(self.path)

    def __getitem__(self, group: str) -> xr.Dataset:
        if group not in self.tree.children:
            raise KeyError(f"{shown(self.path)} has no group {group!r}, only {', '.join(sorted(self.tree.children))}")
        data = self.tree.children[group].to_dataset().copy()
        for dates in (each for each in data.variables.values() if each.dtype.kind == "M"):
            dates.attrs["time_zone"] = dates.attrs.pop("units", "UTC")  # xarray cannot write dates that have units
        for name, each in list(data.data_vars.items()):
            # Small tables stay plain, so that `.item()` and masks work on them.
            if (
                group in ("fields", "simulations")
                or "catalog" in each.dims
                or {"latitude", "longitude"} <= {*each.dims}
            ):
                data[name] = each.variable.chunk(each.encoding["preferred_chunks"], name=f"{name}-{uuid.uuid4().hex}")
        return data

    @property
    def plot(self) -> "Plots":
        """Maps and charts: `result.plot.map()`, `result.plot.trace()` and so on."""
        from ensemble.plots.accessor import Plots

        return Plots(self.tree)

    def chance(
        self,
        magnitude: float | None = None,
        *,
        start: Any = None,
        end: Any = None,
        near: Sequence[float] | None = None,
        radius: float | None = None,
        region: Any = None,
    ) -> "Answer":
        """The chance of one or more events of at least `magnitude`, and their mean number, from the kept catalogs.

        start, end: a length of time after the issue, such as "12h", or a time. By default the whole forecast.
        near, radius: only within so many km of (longitude, latitude).
        region: only in [west, east, south, north], in a list of corners, or in GeoJSON or its file.
        """
        from ensemble.pipeline.asking import chance

        return chance(self.tree, magnitude, start, end, near, radius, region)

    def export(self, format: str, path: str | PathLike[str], *, horizon: str | None = None) -> Path:
        """Write the forecast as csep-catalogs, csep-grid, usgs-json, netcdf, geojson, csv or floatcsep."""
        from ensemble.pipeline.exporting import export

        export(self.tree, format, Path(path), horizon)
        return Path(path)

    def summary(self) -> dict[str, Any]:
        """What `ensemble summary --json` prints."""
        return summarise(self.tree)

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the HTML report, by default beside the store."""
        from ensemble.plots.report import write_report

        target = beside(self.path, ".html").resolve() if path is None else Path(path)
        write_report(self.tree, target, self.path.resolve().stem)
        return target

    def _repr_html_(self) -> str:
        from ensemble.plots.card import card

        return card(self.tree, shown(self.path))

    def __repr__(self) -> str:
        model, groups = self.tree.attrs["job"]["model"]["name"], ", ".join(sorted(self.tree.children))
        state = "" if self.tree.attrs["complete"] else ", incomplete"
        return f"<Result {shown(self.path)}: {model}{state}; {groups}>"


def open(store: str | PathLike[str]) -> Result:
    """Open a store. Arrays are read when they are used."""
    result = Result(store)
    if not result.tree.attrs["complete"]:
        warnings.warn(f"{shown(store)} is incomplete. Run its job again to finish it.", EnsembleWarning, stacklevel=2)
    return result
