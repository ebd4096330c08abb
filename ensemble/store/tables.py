"""A small dataset as a Zarr store of its own, written whole or not at all."""

import json
import os
import re
from pathlib import Path

import xarray as xr

from ensemble.errors import InputError
from ensemble.files import staged
from ensemble.store import manifests
from ensemble.store.identity import BOOKKEEPING, ROOT, RootAttrs, check_signature, put_root
from ensemble.store.migrations import migrated_table, own_files_of_table
from ensemble.store.place import Place
from ensemble.store.reading import open_group
from ensemble.store.verified import VerifiedFiles

_KIND = "quake_ensemble_table"
_ARRAY_FILE = re.compile(r"[^/]+/(zarr\.json|c(/\d+)*)")


def check_replaceable(path: Path, kind: str, *, overwrite: bool) -> None:
    """Only a table of the same kind is ever replaced, and only if its folder holds nothing else."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written. Name a place in a folder that exists.")
    if not path.exists():
        return
    attrs = _attrs_of(path)
    if attrs.get(_KIND) != kind:
        raise InputError(f"{path} exists, and holds something other than {kind}. Choose another name.")
    if not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    place = Place(path)
    if foreign := sorted(place.sizes().keys() - {ROOT, *own_files_of_table(attrs, _array_files(place))}):
        raise InputError(f"{path} also holds {foreign[0]}, which would be lost. Move that, or choose another name.")


def write_table(table: xr.Dataset, path: Path, kind: str, *, overwrite: bool) -> None:
    texts = {name: each.astype(object) for name, each in table.coords.items() if each.dtype.kind == "U"}
    table = table.assign_coords(texts).assign_attrs({_KIND: kind})
    encoding = {name: {"chunks": each.shape} for name, each in table.data_vars.items()}
    with staged(path) as partial:
        table.to_zarr(partial, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True)
        place = Place(partial)
        put_root(place, {**_attrs_of(partial), "manifest": manifests.of_whole_nodes(place, _array_files(place))})
        check_replaceable(path, kind, overwrite=overwrite)
        if path.exists():  # no folder can replace another in one step
            os.replace(path.resolve(), partial.with_name(f"{partial.name}.old"))


def read_table(path: Path, kind: str, remedy: str) -> xr.Dataset:
    place, attrs = Place(path), _attrs_of(path)
    if attrs.get(_KIND) != kind:
        raise InputError(f"{path} does not hold {kind}, or its {ROOT} is damaged. {remedy}")
    check_signature(place, attrs)
    files = VerifiedFiles(place, attrs, migrated_table(place, attrs, _array_files(place)))
    table = open_group(files, None, decode_timedelta=False).load()
    return table.assign_attrs({name: value for name, value in attrs.items() if name not in BOOKKEEPING})


def _attrs_of(path: Path) -> RootAttrs:
    try:
        return dict(json.loads((path / ROOT).read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _array_files(place: Place) -> list[str]:
    return sorted(filter(_ARRAY_FILE.fullmatch, place.sizes()))
