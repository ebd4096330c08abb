"""The forecast as netCDF-3."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.exports.common import Format, provenance, shaking_of
from ensemble.forecast.stored import StoredForecast

_SHARED = {"horizon", "horizon_days", "latitude", "longitude"}
_WGS84 = {
    "long_name": "coordinate reference system",
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]',
}


def write_netcdf(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    group = forecast.group.sel(horizon=forecast.asked_horizons(horizon))
    group = group.drop_encoding().assign_coords(horizon=group["horizon"].copy(data=group["horizon"].values.tolist()))
    group = _with_shaking(forecast, group)
    if forecast.has("maps"):
        group = _georeferenced(group)
    attrs = {"Conventions": "CF-1.8", **provenance(forecast), **group.attrs, "job": json.dumps(forecast.job)}
    group.attrs = {key: " ".join(map(str, each)) if isinstance(each, list) else each for key, each in attrs.items()}
    unfilled = {name: {"_FillValue": None} for name in group.coords}
    group.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT", encoding=unfilled)


def _georeferenced(group: xr.Dataset) -> xr.Dataset:
    """By sections 4 and 5.6 of the CF conventions."""
    axes = {"longitude": "X", "latitude": "Y"}
    maps = {name: each for name, each in group.data_vars.items() if axes.keys() <= set(each.dims)}
    group = group.assign({name: each.assign_attrs(grid_mapping="crs") for name, each in maps.items()})
    coordinates = {name: group[name].assign_attrs(standard_name=name, axis=axis) for name, axis in axes.items()}
    return group.assign_coords(coordinates).assign(crs=((), np.int32(0), _WGS84))


def _with_shaking(forecast: StoredForecast, group: xr.Dataset) -> xr.Dataset:
    """/forecast, and all that /shaking adds to it under names that start with shaking_."""
    if (shaking := shaking_of(forecast)) is None:
        return group
    shaking = shaking.sel(horizon=group["horizon"].to_numpy().tolist()).drop_encoding()
    empty = [dim for dim, size in shaking.sizes.items() if not size]
    shaking = shaking.drop_dims(empty)  # netCDF-3 would take them for the unlimited dimension

    def named(name: object) -> str:
        return str(name) if name in _SHARED else f"shaking_{name}"

    variables = {}
    for name, each in shaking.variables.items():
        if name not in _SHARED:
            values = np.array(each.values.tolist()) if each.dtype.kind in "OT" else each.values
            variables[named(name)] = list(map(named, each.dims)), values, each.attrs
    return group.assign(variables).assign_attrs({named(key): value for key, value in shaking.attrs.items()})


FORMAT = Format(
    name="netcdf",
    help="the groups /forecast and /shaking",
    suffix=".nc",
    signature=r"(?s)CDF\x02.*?source\0.{9}quake-ensemble ",
    write=write_netcdf,
)
