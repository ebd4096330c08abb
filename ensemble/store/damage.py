"""Finding what a crash or a bad copy has broken, and saying what a failed write means."""

import errno
import itertools
import json
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from numcodecs import Zstd

from ensemble.errors import InputError
from ensemble.store.place import StoreFiles, Where, shown, url_of

UNREADABLE = (KeyError, ValueError, RuntimeError, TypeError)
"""What Zarr raises for a missing node, broken metadata or a broken chunk."""
METADATA = "zarr.json"
CANNOT_CREATE = "cannot write a store there ({}). Choose another path."
_CHUNK = re.compile(r"(.+?)/c(/\d+)*")


class DamageError(InputError):
    """A file of a store is not as it was written."""

    @classmethod
    def of(cls, files: StoreFiles, file: str, fault: str) -> "DamageError":
        return cls(
            f"{files.name}: {file} {fault}. Run the command that wrote the store again, if need be with --overwrite."
        )


def is_metadata(name: str) -> bool:
    return name.rpartition("/")[2] == METADATA


def array_of(name: str) -> str | None:
    """The array of which this is a chunk, if it is one."""
    parts = _CHUNK.fullmatch(name)
    return parts[1] if parts else None


def decodes(name: str, content: bytes) -> bool:
    """Of metadata, or of a chunk. All chunks are Zstandard frames."""
    try:
        if is_metadata(name):
            return "node_type" in json.loads(content)
        return bool(content) and bool(len(Zstd().decode(content)))
    except (*UNREADABLE, MemoryError):  # a damaged frame may claim any size
        return False


def absent_files(files: StoreFiles, names: Collection[str]) -> list[str]:
    """The metadata and chunks that the nodes with these files lack. What metadata they have must decode."""
    nodes = {array_of(name) or name.rpartition("/")[0] for name in names}
    nodes |= {node.partition("/")[0] for node in nodes}
    expected = {f"{node}/{METADATA}" for node in nodes}
    for name in expected & set(names):
        expected.update(_chunks_of(name.rpartition("/")[0], json.loads(files.get(name) or b"")))
    return sorted(expected - set(names))


def _chunks_of(node: str, metadata: dict) -> Iterator[str]:
    if metadata["node_type"] == "array":
        chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        counts = [
            math.ceil(length / max(chunk, 1)) for length, chunk in zip(metadata["shape"], chunk_shape, strict=True)
        ]
        for index in itertools.product(*map(range, counts)):
            yield "/".join([node, "c", *map(str, index)])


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
