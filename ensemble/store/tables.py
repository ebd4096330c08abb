"""A small dataset as a Zarr store of its own, written whole or not at all."""

import json
import shutil
import warnings
import zlib
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.files import whole
from ensemble.store.damage import UNREADABLE
from ensemble.store.identity import ROOT

_KIND, _CHECKSUM = "quake_ensemble_table", "crc32"


def check_replaceable(path: Path, kind: str, *, overwrite: bool) -> None:
    """Only a table of the same kind is ever replaced."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written. Name a place in a folder that exists.")
    if path.exists() and _kind_of(path) != kind:
        raise InputError(f"{path} exists, and holds something other than {kind}. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


def write_table(table: xr.Dataset, path: Path, kind: str, *, overwrite: bool) -> None:
    check_replaceable(path, kind, overwrite=overwrite)
    texts = {name: each.astype(object) for name, each in table.coords.items() if each.dtype.kind == "U"}
    table = table.assign_coords(texts).assign_attrs({_KIND: kind, _CHECKSUM: _checksum(table)})
    encoding = {name: {"chunks": each.shape} for name, each in table.data_vars.items()}
    with whole(path) as partial:
        table.to_zarr(partial, zarr_format=3, consolidated=False, encoding=encoding)
        if path.exists():
            shutil.rmtree(path)


def read_table(path: Path, kind: str, remedy: str) -> xr.Dataset:
    if _kind_of(path) != kind:
        raise InputError(f"{path} does not hold {kind}. {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):
            table = xr.load_dataset(path, engine="zarr", consolidated=False, decode_timedelta=False)
        if _checksum(table) == table.attrs[_CHECKSUM]:
            return table
    except UNREADABLE:
        pass
    raise InputError(f"{path} is damaged. {remedy}")


def _kind_of(path: Path) -> str | None:
    try:
        return str(json.loads((path / ROOT).read_bytes())["attributes"][_KIND])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _checksum(table: xr.Dataset) -> int:
    checksum = 0
    for name in sorted(map(str, table.data_vars)):
        checksum = zlib.crc32(np.ascontiguousarray(table[name]).tobytes(), checksum)
    return checksum
