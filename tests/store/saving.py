"""Saving a store's groups with plain xarray, and reading them back."""

import json
import warnings

import numpy as np
import xarray as xr

from ensemble.store.plain import plain_group, plain_tree
from ensemble.store.reading import read

ENGINES = "h5netcdf", "netcdf4", "zarr"


def save(data, path, engine):
    if engine != "zarr":
        return data.to_netcdf(path, engine=engine)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return data.to_zarr(path)


def assert_same_attrs(saved, original):
    for key, value in original.items():
        found = saved[key]
        if isinstance(value, dict):
            assert json.loads(found) == value, key
        else:  # netCDF does not tell a list of one from its item
            np.testing.assert_equal(np.ravel(found).tolist(), np.ravel(value).tolist(), key)


def assert_same_group(saved, original):
    assert set(saved.variables) == set(original.variables)
    assert_same_attrs(saved.attrs, original.attrs)
    for name, variable in original.variables.items():
        # As indexes, the same dates in other units are unequal before pandas 3.
        assert saved.variables[name].to_base_variable().equals(variable.to_base_variable()), name
        attrs = dict(variable.attrs)
        if variable.dtype.kind == "M":
            attrs["time_zone"] = attrs.pop("units")
        assert_same_attrs(saved.variables[name].attrs, attrs)


def assert_saves_as_netcdf_and_zarr(store, folder, *, engines=ENGINES):
    raw = read(store)
    for engine in engines:
        save(plain_tree(raw), folder / engine, engine)
        with xr.open_datatree(folder / engine, engine=engine) as saved:
            for node in raw.subtree:
                assert_same_group(saved[node.path], node)
        for name in raw.children:
            save(plain_group(raw[name].to_dataset()), folder / f"{name}.{engine}", engine)
            with xr.open_dataset(folder / f"{name}.{engine}", engine=engine) as saved:
                assert_same_group(saved, raw[name])
