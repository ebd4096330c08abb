"""The forecast as netCDF-3."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.exports.common import Format, provenance, shaking_of
from ensemble.forecast.stored import StoredForecast

_SHARED = {"horizon", "horizon_days", "latitude", "longitude"}


def write_netcdf(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    group = forecast.group.sel(horizon=forecast.asked_horizons(horizon))
    group = group.drop_encoding().assign_coords(horizon=group["horizon"].copy(data=group["horizon"].values.tolist()))
    group = _with_shaking(forecast, group)
    attrs = {"Conventions": "CF-1.8", **provenance(forecast), **group.attrs, "job": json.dumps(forecast.job)}
    group.attrs = {key: " ".join(map(str, each)) if isinstance(each, list) else each for key, each in attrs.items()}
    unfilled = {name: {"_FillValue": None} for name in group.coords}
    group.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT", encoding=unfilled)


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
