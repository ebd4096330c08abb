"""Which files in a store's folder are the store's. No other is ever read, copied or removed.

They are Zarr's files in the groups that the root names, and the checkpoints. A group is named there before it is begun.
"""

import re
from collections.abc import Collection, Iterable

from ensemble.errors import InputError
from ensemble.store import checkpoints
from ensemble.store.identity import WHILE_WRITTEN, RootAttrs, finished_groups, put_root, written_attrs
from ensemble.store.manifests import group_of
from ensemble.store.place import PARTIAL, Place, StoreFiles

_ZARR_FILE = re.compile(r"[^/]+/(zarr\.json|[^/]+/(zarr\.json|c(/\d+)*))")
_CHECKPOINT = re.compile(rf"{checkpoints.FOLDER}/.+\.npz")
_DRAFT = re.compile(rf"(.*[/.])?[0-9a-f]{{32}}{re.escape(PARTIAL)}")


def is_draft(name: str) -> bool:
    return _DRAFT.fullmatch(name) is not None


def zarr_files(files: StoreFiles, groups: Collection[str]) -> list[str]:
    """The metadata and chunks of these groups."""
    return sorted(name for name in files.sizes() if group_of(name) in groups and _ZARR_FILE.fullmatch(name))


def checkpoint_files(files: StoreFiles) -> list[str]:
    return sorted(_own(name for name in files.sizes() if group_of(name) == checkpoints.GROUP))


def own_groups(attrs: RootAttrs) -> list[str]:
    return sorted({*finished_groups(attrs), *attrs["unfinished"]})


def claim(place: Place, group: str) -> None:
    """Call before writing to a group."""
    attrs = written_attrs(place, WHILE_WRITTEN)
    if group not in own_groups(attrs):
        _refuse(place, _own(place.sizes(group)))
        put_root(place, attrs | {"unfinished": sorted([*attrs["unfinished"], group])})


def refuse_added_arrays(place: Place, attrs: RootAttrs, groups: Collection[str]) -> None:
    """Call before finished groups are written again. What a user has added to them would then pass for the store's."""
    _refuse(place, [name for name in zarr_files(place, groups) if name not in attrs["manifest"]])


def remove(place: Place, folder: str) -> None:
    """A group or an array of the store's own, or a folder of checkpoints."""
    names = place.sizes(folder)
    place.remove(*_own(names), *filter(is_draft, names))
    place.remove_empty_folders(folder)


def remove_drafts(place: Place, attrs: RootAttrs) -> None:
    groups = {*own_groups(attrs), checkpoints.GROUP}
    place.remove(*(name for name in place.sizes() if is_draft(name) and ("/" not in name or group_of(name) in groups)))


def _own(names: Iterable[str]) -> list[str]:
    return [name for name in names if _ZARR_FILE.fullmatch(name) or _CHECKPOINT.fullmatch(name)]


def _refuse(place: Place, foreign: list[str]) -> None:
    if foreign:
        raise InputError(
            f"{place.name}: {foreign[0]} was not written by this store's run, and would be replaced. Move it out of "
            "the store, or choose another store."
        )
