"""Finding what a crash or a bad copy has broken, and saying what a failed write means."""

import errno
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import zarr

from ensemble.errors import InputError
from ensemble.store.identity import RootAttrs
from ensemble.store.place import PARTIAL, Place, Where, shown, url_of

UNREADABLE = (KeyError, ValueError, RuntimeError, TypeError)
"""What Zarr raises for a missing node, broken metadata or a broken chunk."""


def group_sizes(files: Mapping[str, int]) -> dict[str, int]:
    """The bytes in each top-level group."""
    sizes: Counter[str] = Counter()
    for name, size in files.items():
        if "/" in name and not name.endswith(PARTIAL):
            sizes[name.partition("/")[0]] += size
    return dict(sorted(sizes.items()))


def changed_groups(files: Mapping[str, int], attrs: RootAttrs) -> dict[str, str]:
    """The finished groups that have lost or gained bytes since, each with its stage."""
    sizes = group_sizes(files)
    return {
        group: stage
        for stage, groups in attrs.get("contents", {}).items()
        for group, size in groups.items()
        if sizes.get(group) != size
    }


def has_sound_metadata(place: Place, group: str) -> bool:
    try:
        for name in {f"{group}/zarr.json", *(each for each in place.sizes(group) if each.endswith("/zarr.json"))}:
            json.loads(place.get(name) or b"")
    except ValueError:
        return False
    return True


def broken_chunks(place: Place, root: zarr.Group, group: str) -> Iterator[str]:
    """The files of a group that do not decode."""
    arrays: dict[str, zarr.Array] = {}
    for file in place.sizes(group):
        name, found, index = file.partition("/c/")
        if not found or not index.replace("/", "").isdigit():
            continue
        try:
            if name not in arrays:
                arrays[name] = zarr.open_array(root.store, path=name, mode="r")
            arrays[name].blocks[tuple(map(int, index.split("/")))]
        except (*UNREADABLE, IndexError):
            yield file


@contextmanager
def explained(where: Where, remedy: str) -> Iterator[None]:
    """Turns a failure of the disk or of the storage service into a message."""
    try:
        yield
    except Exception as error:
        code, name = getattr(error, "errno", None), shown(where)
        if code in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"{name}: the disk is full. What was finished is kept. Free some space, or move the store to a larger "
                "disk, and run the same command again."
            ) from None
        library = type(error).__module__.partition(".")[0]
        if url_of(where) and (isinstance(error, OSError) or library in ("botocore", "aiobotocore", "aiohttp")):
            raise InputError(
                f"{name}: the storage service failed ({error}). Check the bucket, the credentials and "
                "AWS_ENDPOINT_URL, and run the same command again."
            ) from None
        if isinstance(error, OSError) and code is not None:
            raise InputError(f"{name}: {remedy.format(error.strerror)}") from None
        raise
