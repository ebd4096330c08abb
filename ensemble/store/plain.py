"""A store's groups with attributes that netCDF takes, so that plain xarray can write them again."""

import json
from collections.abc import Hashable, Mapping

import xarray as xr


def plain_group(group: xr.Dataset) -> xr.Dataset:
    """A copy that shares the arrays and reads none of them.

    Tables become JSON text, and booleans 0 or 1. Dates have `time_zone`, since xarray writes their `units` itself.
    """
    group = group.copy()
    group.attrs = _plain_attrs(group.attrs)
    for variable in group.variables.values():
        variable.attrs = _plain_attrs(variable.attrs)
        if variable.dtype.kind == "M":
            variable.attrs["time_zone"] = variable.attrs.pop("units", "UTC")
    return group


def plain_tree(tree: xr.DataTree) -> xr.DataTree:
    return xr.DataTree.from_dict({node.path: plain_group(node.to_dataset(inherit=False)) for node in tree.subtree})


def _plain_attrs(attrs: Mapping[Hashable, object]) -> dict[Hashable, object]:
    return {key: _plain_value(value) for key, value in attrs.items()}


def _plain_value(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, list):
        kinds = set(map(type, value))
        return value if kinds <= {str} or kinds <= {int, float} else json.dumps(value)
    return json.dumps(value) if isinstance(value, dict) else value
