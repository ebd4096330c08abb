"""The one way by which a store is read. It gives the bytes that were written, or an error that names the file."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from ensemble.errors import InputError
from ensemble.store import manifests
from ensemble.store.damage import DamageError, array_of, explained, is_metadata
from ensemble.store.identity import ROOT, WHILE_WRITTEN, RootAttrs, finished_groups, rewritten_stages
from ensemble.store.manifests import Manifest, group_of
from ensemble.store.migrations import Migrated, migrated, root_attrs
from ensemble.store.place import Place, StoreFiles

CANNOT_READ = "cannot read the store ({}). Check the path and its permissions."
_BARE_ROOT = json.dumps({"zarr_format": 3, "node_type": "group"}).encode()


@dataclass(frozen=True, eq=False, repr=False)
class VerifiedFiles:
    """A store as it was when it was opened. Whatever holds its arrays holds this, also on a worker."""

    source: StoreFiles
    attrs: RootAttrs
    """In the format that it has on disk."""
    current: Migrated
    unfinished: Sequence[str] = ()
    """Groups that are read although they are not in the manifest yet."""

    @classmethod
    def finished(cls, source: StoreFiles, attrs: RootAttrs) -> Self:
        """The finished stages. Files that are missing or cut short are found here, and other damage on reading."""
        files = cls(source, attrs, migrated(source, attrs))
        sizes = source.sizes()
        for name, entry in files.manifest.items():
            if sizes.get(name) != manifests.size_in(entry):
                files.content(name)
        return files

    @classmethod
    def in_progress(cls, place: Place) -> Self:
        """For the run that writes the store, which has checked it."""
        attrs = root_attrs(place, WHILE_WRITTEN)
        current = migrated(place, attrs)
        return cls(place, attrs, current, current.attrs["unfinished"])

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def manifest(self) -> Manifest:
        return self.current.attrs["manifest"]

    @property
    def groups(self) -> Mapping[str, str]:
        """The finished ones, each with its stage."""
        return finished_groups(self.attrs)

    def names(self, stage: str | None = None) -> list[str]:
        """The files of all finished stages, or of one."""
        groups = self.groups
        return [name for name in self.manifest if stage in (None, groups[group_of(name)])]

    def content(self, name: str) -> bytes:
        """Of a file in the manifest."""
        with explained(self.name, CANNOT_READ):
            content = self.current.added.get(name) or self.source.get(name)
        if content is not None and manifests.entry_of(content) == self.manifest[name]:
            return content
        if "stages" in self.attrs:
            self.check_not_rewritten()
        raise DamageError.of(self.source, name, "is missing" if content is None else "is damaged")

    def get(self, name: str) -> bytes | None:
        """What Zarr may see under a name. It takes None for a chunk to mean the fill value, so that is never given."""
        if name == ROOT:
            return _BARE_ROOT
        if name in self.manifest:
            return self.content(name)
        content = self.source.get(name) if group_of(name) in self.unfinished else None
        if content is None and array_of(name) and not is_metadata(name):
            raise DamageError.of(self.source, name, "is missing")
        return content

    def children(self, folder: str) -> list[str]:
        if group_of(folder) in self.unfinished:
            assert isinstance(self.source, Place)
            return self.source.children(folder)
        start = f"{folder}/" if folder else ""
        return sorted({group_of(name.removeprefix(start)) for name in self.manifest if name.startswith(start)})

    def check(self, stage: str | None = None) -> None:
        """Read every file of all finished stages, or of one."""
        manifests.for_each(lambda name: len(self.content(name)), self.names(stage))

    def check_not_rewritten(self) -> None:
        """A store may gain stages, and be written again to the same bytes."""
        with explained(self.name, CANNOT_READ):
            if not self.source.exists():
                raise InputError(f"{self.name} has been moved or deleted since it was opened. Open it again.")
            now = root_attrs(self.source, "Open it again.", any_version=True)
        if stages := rewritten_stages(self.attrs, now):
            raise InputError(
                f"{self.name} has been written again since it was opened ({', '.join(stages)}). Open it again, and "
                "give runs that you compare a store each."
            )


class VerifiedStore(Store):
    """Those files as a Zarr store."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, files: VerifiedFiles) -> None:
        super().__init__(read_only=True)
        self._files = files

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VerifiedStore) and other._files is self._files

    def __repr__(self) -> str:
        return self._files.name

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        assert byte_range is None, "only shards are read in parts, and no store has any"
        content = await asyncio.to_thread(self._files.get, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self._files.manifest

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._files.children, prefix.strip("/")):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in self._files.manifest:
            if name.startswith(prefix):
                yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
