"""Opening a store."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr
import zarr
from zarr.storage import FsspecStore

from ensemble.errors import InputError
from ensemble.store.damage import explained
from ensemble.store.identity import BOOKKEEPING
from ensemble.store.migrations import root_attrs, upgrade_groups
from ensemble.store.place import Place, Snapshot, Where
from ensemble.store.verified import CANNOT_READ, VerifiedFiles, VerifiedStore


def open_root(location: str) -> zarr.Group:
    """The root of an existing store, for writing."""
    try:
        store = _for_zarr(Place(location))
        return zarr.open_group(store, mode="r+", zarr_format=3, use_consolidated=False)
    except FileNotFoundError:
        raise unseen(location) from None


def unseen(location: str) -> InputError:
    return InputError(
        f"{location}: a worker cannot see this store, and this model's workers write to it. Put the store in a "
        "folder that all hosts share, or on S3 (-o s3://BUCKET/NAME.zarr) with credentials on every host."
    )


def read(path: Where) -> xr.DataTree:
    """The groups of the store's finished stages, with their arrays not yet loaded."""
    return finished_tree(open_files(path))


def open_files(store: Where | Snapshot) -> VerifiedFiles:
    source = store if isinstance(store, Snapshot) else Place(store)
    with explained(source.name, CANNOT_READ):
        return VerifiedFiles.finished(source, root_attrs(source, "Give the folder that a run wrote."))


def finished_tree(files: VerifiedFiles) -> xr.DataTree:
    return tree_of(files, finished_groups_of(files))


def finished_groups_of(files: VerifiedFiles) -> dict[str, xr.Dataset]:
    groups = {name: open_group(files, name) for name in files.groups}
    upgrade_groups(groups, files.attrs)
    return groups


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: group.to_dataset() for name, group in tree.children.items()}


def open_group(files: VerifiedFiles, name: str | None, **options: Any) -> xr.Dataset:
    store: Any = VerifiedStore(files)  # xarray's annotations do not know Zarr's stores
    with strays_ignored():
        return xr.open_dataset(store, engine="zarr", group=name, consolidated=False, zarr_format=3, **options)


def open_array(files: VerifiedFiles, name: str) -> zarr.Array:
    return zarr.open_array(VerifiedStore(files), path=name, mode="r", zarr_format=3)


def tree_of(files: VerifiedFiles, groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    attrs = {name: value for name, value in files.attrs.items() if name not in BOOKKEEPING}
    children = {name: xr.DataTree(groups[name]) for name in sorted(groups)}
    return xr.DataTree(xr.Dataset(attrs=copy.deepcopy(attrs)), children=children)


@contextmanager
def strays_ignored() -> Iterator[None]:
    """Zarr warns of locks and half-written files."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        yield


def _for_zarr(place: Place) -> FsspecStore | str:
    """A URL must lead to the same files as it does for `Place`. Zarr has meanings of its own for some."""
    if not place.remote:
        return place.location
    return FsspecStore.from_url(place.location, storage_options=place.options, read_only=False)
