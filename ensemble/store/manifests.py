"""The manifest: the size and checksum of each file of a store's finished stages."""

import zlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ensemble.store.damage import DamageError, absent_files, decodes
from ensemble.store.place import StoreFiles

Manifest = Mapping[str, str]
"""For each file, by its name within the store, its bytes and their CRC-32, as "1234:89abcdef"."""
Output = TypeVar("Output")
_READERS = 8


def entry_of(content: bytes) -> str:
    return f"{len(content)}:{zlib.crc32(content):08x}"


def size_in(entry: str) -> int:
    return int(entry.partition(":")[0])


def group_of(name: str) -> str:
    return name.partition("/")[0]


def group_sizes(manifest: Manifest) -> dict[str, int]:
    sizes: Counter[str] = Counter()
    for name, entry in manifest.items():
        sizes[group_of(name)] += size_in(entry)
    return dict(sorted(sizes.items()))


def for_each(function: Callable[[str], Output], names: Collection[str]) -> dict[str, Output]:
    """Several at once, because a storage service answers slowly."""
    with ThreadPoolExecutor(_READERS) as threads:
        return dict(zip(names, threads.map(function, names), strict=True))


def of_files(files: StoreFiles, names: Collection[str]) -> dict[str, str]:
    """Of metadata and chunks as they are now. One that does not decode is an error."""

    def entry(name: str) -> str:
        content = files.get(name) or b""
        if not decodes(name, content):
            raise DamageError.of(files, name, "is damaged")
        return entry_of(content)

    return for_each(entry, names)


def of_whole_nodes(files: StoreFiles, names: Collection[str]) -> dict[str, str]:
    """The same, of groups and arrays that must lack nothing."""
    manifest = of_files(files, names)
    if absent := absent_files(files, names):
        raise DamageError.of(files, absent[0], "is missing")
    return manifest


def changed_files(files: StoreFiles, manifest: Manifest) -> list[str]:
    """This reads them all."""
    entries = for_each(lambda name: entry_of(files.get(name) or b""), manifest)
    return [name for name, entry in entries.items() if entry != manifest[name]]
