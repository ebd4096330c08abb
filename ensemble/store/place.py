"""Where a store is: a folder, or a URL that fsspec knows."""

import os
import re
import shutil
import uuid
from contextlib import suppress
from http import HTTPStatus
from os import PathLike
from pathlib import Path
from typing import Protocol

from ensemble.errors import InputError

Where = str | PathLike[str]
PARTIAL = ".partial"
"""The ending of a file that is still being written, here and in Zarr."""


def url_of(where: Where) -> str | None:
    """None for a local path. A URL that went through `Path` is put right: it lost a slash, and on Windows all."""
    parts = re.fullmatch(r"([a-z][a-z0-9]+):/+(.*?)/*", os.fspath(where).replace("\\", "/"))
    return f"{parts[1]}://{parts[2]}" if parts and parts[1] != "file" else None


def _local(where: Where) -> Path:
    """A path that may start with ~ or file://."""
    return Path(os.path.expanduser(re.sub(r"^file:/+", "/", os.fspath(where))))


def shown(where: Where) -> str:
    return url_of(where) or os.fspath(where)


def beside(where: Where, suffix: str) -> Path:
    """A local file with the store's name: next to it, or for a URL in the working directory."""
    path = Path(Path(where).name) if url_of(where) else _local(where)
    path = path if path.name else path.resolve()
    return path.with_name(path.name.removesuffix(".zarr") + suffix)


def _lost_a_race(error: OSError) -> bool:
    """s3fs knows this only if the reply names the condition that failed, as Amazon's does and others' do not."""
    reply = getattr(error.__cause__, "response", None) or {}
    status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return (
        status == HTTPStatus.PRECONDITION_FAILED or reply.get("Error", {}).get("Code") == "ConditionalRequestConflict"
    )


class StoreFiles(Protocol):
    """A `Place`, or a `Snapshot`."""

    name: str

    def exists(self) -> bool: ...

    def sizes(self) -> dict[str, int]: ...

    def get(self, name: str) -> bytes | None: ...


class Place:
    """The files of a store, by their names within it."""

    def __init__(self, where: Where) -> None:
        import fsspec

        url = url_of(where)
        self.name, self.remote = shown(where), url is not None
        self.location = url or str(_local(where).resolve())
        try:
            # A remembered listing would hide what other processes have written.
            self._fs, self._root = fsspec.url_to_fs(self.location, **self.options)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"{self.name}: cannot open this kind of URL ({error}). For s3://, install quake-ensemble[s3]."
            ) from None

    @property
    def options(self) -> dict[str, bool]:
        return {"use_listings_cache": False} if self.remote else {}

    def exists(self) -> bool:
        return bool(self._fs.exists(self._root))

    def is_file(self) -> bool:
        return bool(self._fs.isfile(self._root))

    def children(self, folder: str = "") -> list[str]:
        try:
            paths = [each.rstrip("/") for each in self._fs.ls(self._path(folder), detail=False)]
        except FileNotFoundError:
            return []
        return sorted(each.rpartition("/")[2] for each in paths if each != self._path(folder))

    def sizes(self, folder: str = "") -> dict[str, int]:
        """Of every file below a folder."""
        found = self._fs.find(self._path(folder), detail=True)
        return {path[len(self._root) + 1 :]: info["size"] for path, info in found.items() if not path.endswith("/")}

    def get(self, name: str) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(self._path(name)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, name: str, content: bytes, *, exclusive: bool = False) -> None:
        """A reader sees the old content or the new. With `exclusive`, an existing file is a FileExistsError."""
        if self.remote:
            try:
                self._fs.pipe_file(self._path(name), content, mode="create" if exclusive else "overwrite")
            except OSError as error:
                if exclusive and _lost_a_race(error):
                    raise FileExistsError(name) from error
                raise
            return
        path = Path(self._path(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(uuid.uuid4().hex + PARTIAL)
        try:
            draft.write_bytes(content)
            (os.link if exclusive else os.replace)(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, *names: str) -> None:
        """Those of these files that are there."""
        if not self.remote:
            for name in names:
                Path(self._path(name)).unlink(missing_ok=True)
        elif names:
            with suppress(FileNotFoundError):
                self._fs.rm([self._path(name) for name in names])

    def remove_empty_folders(self, folder: str) -> None:
        """It, and those below it."""
        if not self.remote:
            for each, _, _ in os.walk(self._path(folder), topdown=False):
                with suppress(OSError):
                    os.rmdir(each)

    def free_bytes(self) -> float:
        if self.remote:
            return float("inf")
        path = Path(self.location)
        return shutil.disk_usage(next(each for each in (path, *path.parents) if each.exists())).free

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}" if name else self._root


class Snapshot:
    """The files of a store, held in memory."""

    name = "in memory"

    def __init__(self, place: Place) -> None:
        self._files = {name: content for name in place.sizes() if (content := place.get(name)) is not None}

    def exists(self) -> bool:
        return True

    def sizes(self) -> dict[str, int]:
        return {name: len(content) for name, content in self._files.items()}

    def get(self, name: str) -> bytes | None:
        return self._files.get(name)
