"""The formats of `ensemble export`."""

from pathlib import Path

import xarray as xr

from ensemble.errors import InputError
from ensemble.exports import csep, general, shaking, usgs
from ensemble.files import EXPORT, check_replaceable, whole
from ensemble.forecast.stored import StoredForecast
from ensemble.pipeline.floatcsep_folder import write_folder
from ensemble.runtime.cluster import Cluster
from ensemble.settings import unknown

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


def export(tree: xr.DataTree, name: str, path: Path, horizon: str | None, cluster: Cluster | None = None) -> None:
    if name not in WRITERS:
        raise InputError(unknown("format", name, list(WRITERS)))
    forecast = StoredForecast(tree, name, cluster)
    if name == "floatcsep" and path.exists() and not path.is_dir():
        raise InputError(f"{path} exists and is not an empty folder. Remove it, or choose another path.")
    check_replaceable(path, EXPORT)
    with whole(path, EXPORT) as partial:
        WRITERS[name](forecast, partial, horizon)
