"""The formats of `ensemble export`."""

import importlib
from pathlib import Path

import xarray as xr

from ensemble.errors import InputError
from ensemble.exports.common import FOLDER, Format
from ensemble.files import Kind, check_replaceable, whole
from ensemble.forecast.stored import StoredForecast
from ensemble.runtime.cluster import Cluster
from ensemble.settings import unknown

_FILES = (
    "csv",
    "netcdf",
    "geojson",
    "geotiff",
    "usgs_json",
    "csep_catalogs",
    "csep_grid",
    "event_set",
    "openquake",
    "floatcsep",
)
_MODULES = [importlib.import_module(f"ensemble.exports.{name}") for name in _FILES]
FORMATS: dict[str, Format] = {module.FORMAT.name: module.FORMAT for module in _MODULES}
EXPORT = Kind("an export", tuple(each.signature for each in FORMATS.values() if each.signature))


def export(tree: xr.DataTree, name: str, path: Path, horizon: str | None, cluster: Cluster | None = None) -> None:
    if name not in FORMATS:
        raise InputError(unknown("format", name, list(FORMATS)))
    forecast = StoredForecast(tree, name, cluster)
    if FORMATS[name].suffix == FOLDER and path.exists() and not path.is_dir():
        raise InputError(f"{path} exists and is not an empty folder. Remove it, or choose another path.")
    check_replaceable(path, EXPORT)
    with whole(path, EXPORT) as partial:
        FORMATS[name].write(forecast, partial, horizon)
