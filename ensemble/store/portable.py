"""A store's groups in a form that plain xarray can save as netCDF and Zarr.

netCDF has no dict or boolean attributes, and xarray refuses to write dates that have the attribute `units`. Stores hold
all three, and programs read them. Each is therefore replaced by a stand-in that reads like the original, and that the
writers accept. In a netCDF file a dict becomes its JSON text, and a boolean 0 or 1.
"""

import json
import numbers
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray


def portable_group(group: xr.Dataset) -> xr.Dataset:
    """A copy that shares the arrays and reads none of them. Its dates have `time_zone` in place of `units`."""
    group = group.copy()
    group.attrs = _portable_attrs(group.attrs)
    for variable in group.variables.values():
        variable.attrs = _portable_attrs(variable.attrs)
        if variable.dtype.kind == "M":
            variable.attrs.setdefault("time_zone", variable.attrs.pop("units", "UTC"))
    return group


def portable_tree(tree: xr.DataTree) -> xr.DataTree:
    """Every group as `portable_group` gives it, except that dates also answer to `units`."""
    groups = {node.relative_to(tree): portable_group(node.to_dataset(inherit=False)) for node in tree.subtree}
    portable = xr.DataTree.from_dict({path: _with_date_variables(group) for path, group in groups.items()})
    for node in portable.subtree:
        for variable in node.variables.values():
            if variable.dtype.kind == "M":
                _alias_units(variable)
    return portable


class _SavedAsJson:
    """The netCDF libraries turn each attribute into an array, and get this one's JSON text."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[np.bytes_]:
        return np.array(json.dumps(self).encode("ascii"), dtype=dtype)


class JsonDict(_SavedAsJson, dict):
    """A dict that netCDF holds as JSON."""


class JsonList(_SavedAsJson, list):
    """A nested or mixed list, which netCDF holds as JSON."""


numbers.Number.register(JsonDict)  # xarray checks each attribute's type against a list, which has Number but not dict


class Flag(int):
    """A boolean that netCDF holds as 0 or 1."""

    def __repr__(self) -> str:
        return repr(bool(self))


class DateAttrs(dict):
    """Answers `units` with `time_zone`. The writers take a plain copy, and so do not see it."""

    def __missing__(self, key: Hashable) -> object:
        if key != "units" or "time_zone" not in self:
            raise KeyError(key)
        return self["time_zone"]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or (key == "units" and super().__contains__("time_zone"))

    def get(self, key: Hashable, default: object = None, /) -> object:
        return self[key] if key in self else default  # noqa: SIM401

    def __delitem__(self, key: Hashable) -> None:
        """Programs delete `units` before they save, which is harmless."""
        if key != "units" or super().__contains__(key):
            super().__delitem__(key)

    def pop(self, key: Hashable, /, *default: object) -> object:
        if key in self and not super().__contains__(key):
            return self[key]
        return super().pop(key, *default)


class DateVariable(xr.Variable):
    """Keeps its `DateAttrs` through copies and selections, where xarray makes a plain dict of them."""

    __slots__ = ()

    @property
    def attrs(self) -> dict:
        _alias_units(self)
        return super().attrs

    @attrs.setter
    def attrs(self, value: Mapping) -> None:
        self._attrs = DateAttrs(value)


def _alias_units(variable: xr.Variable) -> None:
    # The public setter would make a plain dict of it.
    if not isinstance(variable._attrs, DateAttrs):
        variable._attrs = DateAttrs(variable._attrs or {})


def _with_date_variables(group: xr.Dataset) -> xr.Dataset:
    for name, variable in group.variables.items():
        if variable.dtype.kind == "M" and name not in group.xindexes:
            variable.__class__ = DateVariable  # its constructor would read the array
    return group


def _portable_attrs(attrs: Mapping[Hashable, object]) -> dict[Hashable, object]:
    return {key: _portable_value(value) for key, value in attrs.items()}


def _portable_value(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return Flag(value)
    if isinstance(value, dict):
        return JsonDict(value)
    if isinstance(value, list) and not _is_flat(value):
        return JsonList(value)
    return value


def _is_flat(values: list[object]) -> bool:
    """Whether netCDF takes the list as it is."""
    all_text = all(isinstance(each, str) for each in values)
    all_numbers = all(isinstance(each, int | float) and not isinstance(each, bool) for each in values)
    return all_text or all_numbers
