"""Whole stores, and finished fits, copied file by file: between places, and into and out of memory."""

import json
from collections.abc import Iterator
from typing import Protocol

import xarray as xr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from ensemble.errors import InputError
from ensemble.store import checkpoints, damage, lock, opening
from ensemble.store.identity import ROOT, RootAttrs, stage_of
from ensemble.store.place import PARTIAL, Place, Where
from ensemble.store.reading import strays_ignored


class StoreFiles(Protocol):
    """A `Place`, or a `Snapshot`."""

    name: str

    def sizes(self) -> dict[str, int]: ...

    def get(self, name: str) -> bytes | None: ...


class Snapshot:
    """The files of a complete store, held in memory."""

    name = "in memory"

    def __init__(self, source: StoreFiles) -> None:
        self._files = {name: _content(source, name) for name in _lasting_files(source)}

    def sizes(self) -> dict[str, int]:
        return {name: len(content) for name, content in self._files.items()}

    def get(self, name: str) -> bytes | None:
        return self._files.get(name)

    def read(self) -> xr.DataTree:
        """Arrays are unpacked when they are used."""
        buffer = default_buffer_prototype().buffer
        store = MemoryStore({name: buffer.from_bytes(content) for name, content in self._files.items()}, read_only=True)
        with strays_ignored():
            tree = xr.open_datatree(store, engine="zarr", consolidated=True)  # type: ignore[arg-type]
        return tree.drop_nodes(checkpoints.GROUP, errors="ignore")


def copy_store(source: StoreFiles, where: Where, *, overwrite: bool) -> None:
    with damage.explained(where, "cannot write a store there ({}). Choose another path."):
        place = Place(where)
        if isinstance(source, Place) and (place.location + "/").startswith(source.location + "/"):
            raise InputError(f"{place.name} is this result's own store, or lies in it. Choose another path.")
        root = _content(source, ROOT)
        attrs = json.loads(root)["attributes"]
        check_undamaged(source, attrs)
        _refuse_to_replace(place, overwrite)
        taken = lock.acquire(place)
        try:
            replacing = _refuse_to_replace(place, overwrite)
            # Until the true root is written last, the copy reads as an empty, unfinished store.
            unfinished = attrs | {"complete": False, "stages": [], "contents": {}, "emptying": True}
            opening.start(place, unfinished, replacing=replacing)
            for name in _lasting_files(source):
                if name != ROOT:
                    taken.check()
                    place.put(name, _content(source, name))
            place.put(ROOT, root)
        finally:
            taken.release()


def files_of_fit(source: StoreFiles) -> Iterator[tuple[str, bytes]]:
    """The checkpoints come last, because they vouch for the groups."""
    names = [name for name in _lasting_files(source) if "/" in name and _stage_of_file(name) == "fit"]
    for name in sorted(names, key=lambda name: name.startswith(checkpoints.GROUP)):
        yield name, _content(source, name)


def check_undamaged(source: StoreFiles, attrs: RootAttrs) -> None:
    if changed := damage.changed_groups(source.sizes(), attrs):
        raise InputError(f"{source.name}: /{next(iter(changed))} is damaged. Run its job again, which mends it.")


def _refuse_to_replace(place: Place, overwrite: bool) -> bool:
    """Returns whether a store is there."""
    held = opening.held_attrs(place, overwrite) is not None
    if held and not overwrite:
        raise InputError(f"{place.name} exists. Choose another path, or replace it with overwrite=True.")
    return held


def _stage_of_file(name: str) -> str:
    return stage_of(name.removeprefix(f"{checkpoints.FOLDER}/").partition("/")[0].removesuffix(".npz"))


def _lasting_files(source: StoreFiles) -> list[str]:
    return sorted(name for name in source.sizes() if not name.startswith(lock.LOCK) and not name.endswith(PARTIAL))


def _content(source: StoreFiles, name: str) -> bytes:
    content = source.get(name)
    if content is None:
        raise InputError(f"{source.name} has lost {name}: it was moved, or another run is writing it. Open it again.")
    return content
