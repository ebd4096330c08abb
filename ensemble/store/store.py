"""Creating, filling and opening a store."""

import json
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
import zarr

from ensemble._version import __version__
from ensemble.errors import InputError
from ensemble.store.variables import Variable, dataset, variable

FORMAT_VERSION = 1
_CREATOR = "quake-ensemble"
_CHECKPOINTS = "checkpoints"
_CHUNK = 1 << 20  # values


class Store:
    """One job's results. A stage counts as written only once `finish` has named it in the root's attributes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.location = str(path.resolve())
        """What a worker needs for `open_root`."""
        self._root = open_root(self.location)

    @classmethod
    def open(cls, path: Path, attrs: Mapping[str, Any], *, overwrite: bool) -> Self:
        """A new store with these root attributes, or the existing one if it is of the same job and catalog."""
        try:
            if path.exists() and (path.is_file() or any(path.iterdir())):
                if overwrite:
                    _root_attrs(path, "Choose another path: only a store is ever overwritten.", any_version=True)
                    _empty(path)
                else:
                    _check_same(path, _root_attrs(path, "Choose another path."), attrs)
                    return cls(path)
            path.mkdir(parents=True, exist_ok=True)
            versions = {_CREATOR: __version__} | {name: version(name) for name in ("numpy", "numba", "zarr")}
            identity = {"creator": _CREATOR, "format_version": FORMAT_VERSION, "versions": versions}
            progress: dict[str, Any] = {"complete": False, "stages": []}
            zarr.create_group(path, zarr_format=3, overwrite=True, attributes=identity | dict(attrs) | progress)
            return cls(path)
        except OSError as error:
            raise InputError(f"{path}: cannot write a store there ({error.strerror}). Choose another path.") from None

    def has(self, stage: str) -> bool:
        return stage in self._stages

    def finish(self, stage: str, of: Sequence[str]) -> None:
        """Record a stage. The run is complete when all the stages `of` the job are there."""
        stages = [*self._stages, stage]
        complete = set(stages) >= set(of)
        self._root.update_attributes({"stages": stages, "complete": complete})
        if complete:
            # Outside the Zarr v3 specification but ignored by readers that lack it; xarray warns without it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                zarr.consolidate_metadata(self.path)

    def write(self, group: str, data: xr.Dataset, *, fresh: bool = True) -> None:
        """Write a dataset as a group, or with `fresh=False` add it to one."""
        node = self._root.create_group(group, overwrite=True) if fresh else self._root.require_group(group)
        node.update_attributes(dict(data.attrs))
        for name, each in data.variables.items():
            labels = [str(c) for c in data[name].coords if c not in data.dims] if name in data.data_vars else []
            attrs = each.attrs | ({"coordinates": " ".join(labels)} if labels else {})
            self._create(group, str(name), (list(map(str, each.dims)), each.values, attrs), _chunks(each.shape))

    def append(self, group: str, variables: Mapping[str, Variable], rows: int) -> None:
        """Lengthen variables along their first dimension, creating them with chunks of so many rows."""
        for name, (dims, values, attrs) in variables.items():
            array = self._root.get(f"{group}/{name}")
            if isinstance(array, zarr.Array):
                array.append(values)
            else:
                self._create(group, name, (dims, values, attrs), (rows, *values.shape[1:]))

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Keep the arrays that a rerun needs in order to skip some work. They replace those under that name.

        The older ones stay until the new are whole, so an interruption never loses both.
        """
        folder = self._root.require_group(f"{_CHECKPOINTS}/{name}")
        slot = "b" if folder.attrs.get("current") == "a" else "a"
        variables = {
            key: variable([f"{key}_{axis}" for axis in range(np.ndim(value))], value, key)
            for key, value in arrays.items()
        }
        self.write(f"{_CHECKPOINTS}/{name}/{slot}", dataset(**variables))
        folder.update_attributes({"current": slot, "names": list(arrays)})

    def load(self, name: str) -> dict[str, Any] | None:
        """What `save` kept under a name, or None if it is missing or damaged."""
        try:
            folder: Any = self._root[f"{_CHECKPOINTS}/{name}"]
            return {key: folder[f"{folder.attrs['current']}/{key}"][...] for key in folder.attrs["names"]}
        except (KeyError, ValueError, RuntimeError):
            return None

    def read(self) -> xr.DataTree:
        return read(self.path)

    def _create(self, group: str, name: str, variable: Variable, chunks: tuple[int, ...]) -> None:
        dims, values, attrs = variable
        text = values.dtype.kind in "OUT"
        array = self._root.create_array(
            f"{group}/{name}",
            shape=values.shape,
            dtype=str if text else values.dtype,
            chunks=chunks,
            dimension_names=[dims] if isinstance(dims, str) else list(dims),
            attributes=attrs,
            overwrite=True,
        )
        array[...] = values.astype(np.dtypes.StringDType()) if text else values

    @property
    def _stages(self) -> list[str]:
        stages: Any = self._root.attrs["stages"]
        return list(stages)


def open_root(location: str) -> zarr.Group:
    """The root of an existing store, for writing."""
    return zarr.open_group(location, mode="r+", zarr_format=3, use_consolidated=False)


def read(path: Path) -> xr.DataTree:
    """The store's groups, with their arrays not yet loaded."""
    _root_attrs(path, "Give the folder that a run wrote.")
    return xr.open_datatree(path, engine="zarr", consolidated=False)


def _root_attrs(path: Path, remedy: str, *, any_version: bool = False) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f"{path}: there is no such store. {remedy}")
    try:
        attrs = json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"]
        ours = attrs["creator"] == _CREATOR
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(f"{path} exists and is not a store of {_CREATOR}. {remedy}")
    if attrs["format_version"] > FORMAT_VERSION and not any_version:
        raise InputError(
            f"{path} has format {attrs['format_version']}, and this version reads up to {FORMAT_VERSION}. "
            f"Upgrade {_CREATOR}."
        )
    return dict(attrs)


def _check_same(path: Path, held: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    changes = [each for each in _differences(held["job"], wanted["job"]) if not each.startswith("catalog.path ")]
    if not changes and held["catalog_checksum"] != wanted["catalog_checksum"]:
        changes = ["the catalog's events have changed"]
    if changes:
        raise InputError(
            f"{path} holds another job: {'; '.join(changes[:3])}. Write to another store with -o, or replace "
            "this one with --overwrite."
        )


def _differences(held: Any, wanted: Any, key: str = "") -> Iterator[str]:
    if isinstance(held, dict) and isinstance(wanted, dict):
        for name in held | wanted:
            yield from _differences(held.get(name), wanted.get(name), f"{key}.{name}" if key else name)
    elif held != wanted:
        there, here = ("not set" if x is None else "set" if isinstance(x, dict) else x for x in (held, wanted))
        yield f"{key} is {there} there and {here} here"


def _empty(path: Path) -> None:
    """Remove the groups. The root stays a store, marked unfinished, in case this is interrupted."""
    zarr.open_group(path, mode="a", use_consolidated=False).update_attributes({"complete": False, "stages": []})
    for child in path.iterdir():
        if child.is_dir():
            shutil.rmtree(child)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole trailing dimensions, so that one map is one read."""
    chunks, room = [], _CHUNK
    for length in reversed(shape):
        chunks.append(max(1, min(length, room)))
        room //= chunks[-1]
    return tuple(reversed(chunks))
