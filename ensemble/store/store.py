"""Creating, filling and continuing a store."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple, Self, cast

import numpy as np
import xarray as xr
import zarr
from numpy.typing import ArrayLike
from zarr.codecs import ZstdCodec

from ensemble.inference.checkpoints import HANDOVER
from ensemble.store import checkpoints, damage, lock, manifests, opening, ownership
from ensemble.store.identity import NOTHING_RECORDED, WHILE_WRITTEN, RootAttrs, new_attrs, put_root, stage_of
from ensemble.store.migrations import root_attrs
from ensemble.store.place import Place, Where
from ensemble.store.reading import finished_groups_of, open_array, open_group, open_root, strays_ignored, tree_of
from ensemble.store.verified import VerifiedFiles
from ensemble.variables import Variable, variable

StoredArray = zarr.Array
_CHUNK = 1 << 20  # values


class StoreAccess(NamedTuple):
    """A worker's way into the store of the run that it works for."""

    location: str
    token: str
    """Of the run's lock."""

    def is_open(self) -> bool:
        """False if this process sees no store there, or another one; and once the run has ended or lost the lock."""
        return lock.is_held(self.location, self.token)

    def open(self) -> "Store | None":
        return Store(self.location) if self.is_open() else None


class Store:
    """One job's results. A stage counts as written only once `finish` has named it in the root's attributes."""

    def __init__(self, path: Where) -> None:
        self._place = Place(path)
        self.location = self._place.location
        """What a worker needs for `open_root`."""
        self._root = open_root(self.location)
        self._lock: lock.FileLock | lock.Lease | None = None
        self._release: Callable[[], object] = lambda: None

    @classmethod
    def open(cls, path: Where, attrs: RootAttrs, *, overwrite: bool) -> Self:
        """A new store with these root attributes, or the existing one if it is of the same job or of less of it.

        No other run can write it until it is complete or closed.
        """
        attrs = NOTHING_RECORDED | dict(attrs)
        with damage.explained(path, damage.CANNOT_CREATE):
            place = Place(path)
            held = opening.held_attrs(place, overwrite)
            if held and not overwrite and opening.is_done(place, held, attrs):
                return cls(path)
            taken = lock.acquire(place)
            try:
                held = opening.held_attrs(place, overwrite)
                if held is None or overwrite:
                    opening.start(place, new_attrs(attrs), held)
                else:
                    opening.resume(place, held, attrs)
                store = cls(path)
            except BaseException:
                taken.release()
                raise
            store._lock, store._release = taken, weakref.finalize(store, taken.release)
            return store

    def close(self) -> None:
        self._release()

    @property
    def token(self) -> str:
        """With `lock.is_held`, tells whether another process sees this very store."""
        return self._lock.token if self._lock else ""

    @property
    def access(self) -> StoreAccess:
        return StoreAccess(self.location, self.token)

    def has(self, stage: str) -> bool:
        return stage in self.attrs["stages"]

    def finish(self, stage: str, of: Sequence[str], seconds: Mapping[str, float] | None = None) -> None:
        """Record a stage, and the time that it took. The run is complete when all the stages `of` the job are there."""
        self._check()
        attrs = dict(self.attrs)
        if stage not in attrs["stages"]:
            others = set(of) - {stage}
            groups = [name for name in attrs["unfinished"] if stage_of(name) not in others]
            written = manifests.of_whole_nodes(self._place, ownership.zarr_files(self._place, groups))
            attrs |= {
                "stages": [each for each in dict.fromkeys([*of, stage]) if each in (*attrs["stages"], stage)],
                "contents": attrs["contents"] | {stage: manifests.group_sizes(written)},
                "manifest": dict(sorted((attrs["manifest"] | written).items())),
                "unfinished": [name for name in attrs["unfinished"] if name not in groups],
            }
            if seconds is not None:
                attrs["stage_seconds"] = attrs["stage_seconds"] | {stage: dict(seconds)}
            put_root(self._place, attrs)
        if set(attrs["stages"]) >= set(of) and not attrs["complete"]:
            self._seal(attrs)
        if self.attrs["complete"]:
            self.close()

    def write(self, group: str, data: xr.Dataset, *, fresh: bool = True) -> None:
        """Write a dataset as a group, or with `fresh=False` add it to one."""
        self._check()
        ownership.claim(self._place, group)
        if fresh:
            ownership.remove(self._place, group)
        self._root.require_group(group).update_attributes(dict(data.attrs))
        for name, each in data.variables.items():
            labels = [str(c) for c in data[name].coords if c not in data.dims] if name in data.data_vars else []
            attrs = each.attrs | ({"coordinates": " ".join(labels)} if labels else {})
            if not fresh:
                ownership.remove(self._place, f"{group}/{name}")
            self._create(group, str(name), (list(map(str, each.dims)), each.values, attrs), _chunks(each.shape))

    def reserve(self, group: str, variables: Mapping[str, Variable], rows: int, chunk: int) -> None:
        """Make arrays like these variables at least so long. Those that are new get chunks of so many rows."""
        self._check()
        for name, (dims, values, attrs) in variables.items():
            array = self._root.get(f"{group}/{name}")
            if not isinstance(array, zarr.Array):
                ownership.claim(self._place, group)
                ownership.remove(self._place, f"{group}/{name}")
                array = self._create(group, name, (dims, values[:0], attrs), (chunk, *values.shape[1:]))
            if array.shape[0] < rows:
                array.resize((rows, *array.shape[1:]))

    def put_files(self, files: Iterable[tuple[str, bytes]]) -> None:
        """Files of another store, by their names within it."""
        claimed = {checkpoints.GROUP}
        for name, content in files:
            self._check()
            if (group := manifests.group_of(name)) not in claimed:
                ownership.claim(self._place, group)
                claimed.add(group)
            self._place.put(name, content)

    def arrays(self, group: str, names: Iterable[str] | None = None) -> dict[str, zarr.Array]:
        """A group's arrays, or those with these names, for writing. Their lengths need not agree yet."""
        self._check()
        if names is not None:
            return {name: writable(cast(zarr.Array, self._root[f"{group}/{name}"])) for name in names}
        node = self._root.get(group)
        with strays_ignored():
            return {name: writable(array) for name, array in node.arrays()} if isinstance(node, zarr.Group) else {}

    def written(self, group: str, names: Iterable[str] | None = None) -> dict[str, zarr.Array]:
        """The same for reading. A chunk that is not there is an error."""
        files = VerifiedFiles.in_progress(self._place)
        return {name: open_array(files, f"{group}/{name}") for name in (self.arrays(group) if names is None else names)}

    def save(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        """Keep the arrays that a rerun needs in order to skip some work. They replace those under that name.

        The older ones stay until the new are whole, so an interruption never loses both. A name that is a later
        stage's, or starts with it and a slash, belongs to that stage; any other belongs to the fit.
        """
        self._check()
        if self._lock is not None and self._place.get(f"{checkpoints.FOLDER}/zarr.json") is None:  # not on a worker
            holder = variable("file", np.empty(0, np.int8), "holds the .npz files that let a run continue")
            self._root.require_group(checkpoints.GROUP)
            self._create(checkpoints.GROUP, "files", holder, (1,))
        self._place.put(checkpoints.file_of(name), checkpoints.pack(arrays))

    def saved_in(self, folder: str) -> list[str]:
        """The names that follow `folder` and a slash."""
        files = self._place.children(f"{checkpoints.FOLDER}/{folder}")
        return [each.removesuffix(".npz") for each in files if each.endswith(".npz")]

    def forget(self, name: str) -> None:
        """Remove what was saved under a name."""
        self._check()
        self._place.remove(checkpoints.file_of(name))

    def forget_folder(self, folder: str) -> None:
        self._check()
        ownership.remove(self._place, f"{checkpoints.FOLDER}/{folder}")
        self._place.remove_empty_folders(checkpoints.GROUP)

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """What `save` kept under a name, or None if it is missing or damaged."""
        return checkpoints.unpack(self._place.get(checkpoints.file_of(name)))

    def read(self) -> xr.DataTree:
        """Also the groups of unfinished stages, if they are whole enough to open."""
        files = VerifiedFiles.in_progress(self._place)
        groups = finished_groups_of(files)
        for name in files.unfinished:
            with suppress(*damage.UNREADABLE, FileNotFoundError):
                groups[name] = open_group(files, name)
        return tree_of(files, groups)

    def _seal(self, attrs: RootAttrs) -> None:
        for stage in ("shaking", "backtest"):  # nothing extends them
            opening.forget(self._place, stage)
        for folder in ("forecast", HANDOVER):  # a task that ran twice may have written there after the stage's end
            self.forget_folder(folder)
        ownership.remove_drafts(self._place, attrs)
        opening.seal(self._place, attrs)

    def _create(self, group: str, name: str, variable: Variable, chunks: tuple[int, ...]) -> zarr.Array:
        dims, values, attrs = variable
        text = values.dtype.kind in "OUT"
        array = self._root.create_array(
            f"{group}/{name}",
            shape=values.shape,
            dtype=str if text else values.dtype,
            chunks=chunks,
            compressors=ZstdCodec(checksum=True),
            dimension_names=[dims] if isinstance(dims, str) else list(dims),
            attributes=attrs,
        )
        writable(array)[...] = values.astype(np.dtypes.StringDType()) if text else values
        return array

    def _check(self) -> None:
        if self._lock is not None:
            self._lock.check()

    @property
    def attrs(self) -> RootAttrs:
        return root_attrs(self._place, WHILE_WRITTEN)


def writable(array: zarr.Array) -> zarr.Array:
    """Zarr would leave out a chunk that holds only the fill value, and a lost chunk could not be told from that."""
    return array.with_config({"write_empty_chunks": True})


@contextmanager
def scratch_store() -> Iterator[Store]:
    """An empty store that is thrown away afterwards."""
    with tempfile.TemporaryDirectory() as folder, closing(Store.open(folder, {}, overwrite=False)) as store:
        yield store


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole trailing dimensions, so that one map is one read."""
    chunks, room = [], _CHUNK
    for length in reversed(shape):
        chunks.append(max(1, min(length, room)))
        room //= chunks[-1]
    return tuple(reversed(chunks))
