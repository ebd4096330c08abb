"""The formats of `ensemble export`."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import xarray as xr

from ensemble.errors import InputError
from ensemble.files import whole
from ensemble.forecast.exports import csep, general, shaking, usgs
from ensemble.forecast.stored import StoredForecast
from ensemble.pipeline.floatcsep_folder import write_folder
from ensemble.runtime.cluster import Cluster
from ensemble.settings import PATH_KEYS, unknown

WRITERS = {
    "csep-catalogs": csep.write_catalogs,
    "csep-grid": csep.write_grid,
    "usgs-json": usgs.write_usgs,
    "netcdf": general.write_netcdf,
    "geojson": general.write_geojson,
    "csv": general.write_csv,
    "event-set": shaking.write_event_set,
    "floatcsep": write_folder,
}
_CSV_EXPORT = b"model,issued,horizon,"
"""How an earlier export begins, which may be replaced."""


def export(tree: xr.DataTree, name: str, path: Path, horizon: str | None, cluster: Cluster | None = None) -> None:
    if name not in WRITERS:
        raise InputError(unknown("format", name, list(WRITERS)))
    forecast = StoredForecast(tree, name, cluster)
    if name == "floatcsep" and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not an empty folder. Remove it, or choose another path.")
    refuse_an_input(tree, path)
    with whole(path) as partial:
        WRITERS[name](forecast, partial, horizon)


def refuse_an_input(tree: xr.DataTree, target: Path) -> None:
    """A store is often named after its catalog, so an output easily is too. The store knows only its files' names."""
    if not target.is_file() or target.name not in _file_names(tree.attrs["job"]):
        return
    with suppress(OSError), target.open("rb") as file:
        if file.readline().startswith(_CSV_EXPORT):
            return
    raise InputError(f"{target} has the name of a file that the job read, and would be lost. Choose another name.")


def _file_names(table: Mapping[str, object]) -> Iterator[object]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _file_names(value)
        elif key in PATH_KEYS:
            yield from value if isinstance(value, list | tuple) else [value]
