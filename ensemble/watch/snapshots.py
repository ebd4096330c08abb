"""The bytes of a file that another program may be writing."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from ensemble.errors import InputError
from ensemble.io.source import read_blocks

SETTLING_SECONDS = 1.0
LONGEST_LOOK_SECONDS = 4.0
_GLANCE_SECONDS = 0.002


class FileVersion(NamedTuple):
    modified: int
    """Nanoseconds since 1970, as the writer has it."""
    status_changed: int
    """The same by the file system's clock, which no writer can set."""
    size: int
    inode: int


class FileSnapshot(NamedTuple):
    version: FileVersion
    content: bytes
    """Unpacked."""
    is_changing: bool
    """It never held still, and this is the longest that it was seen."""
    is_open: bool
    """A program has opened it to write it anew, and has not closed it."""


def version_of(path: Path) -> FileVersion:
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check what writes it.") from None
    return FileVersion(status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)


def take_snapshot(path: Path) -> FileSnapshot:
    """Once it has been the same for a moment, whether it was left alone or written again alike."""
    deadline = time.monotonic() + LONGEST_LOOK_SECONDS
    longest: FileSnapshot | None = None
    first_seen, first_version = 0.0, None
    while True:
        is_late = time.monotonic() > deadline
        try:
            version = version_of(path)
            is_old = time.time() - version.modified / 1e9 >= SETTLING_SECONDS
            content = _content(path, version, longest) if is_old or _may_be_longest(version, longest) else None
        except InputError:
            if longest is None and (is_late or not _is_young(path)):
                raise
            content = None
        if content is not None:
            if longest is None or content != longest.content:
                first_seen, first_version = time.monotonic(), version
            longest = FileSnapshot(version, content, is_changing=True, is_open=False)
            if is_old or time.monotonic() - first_seen >= SETTLING_SECONDS:
                is_written_twice = version != first_version and not is_old
                is_open = not is_written_twice and (_is_open(path) or version_of(path) != version)
                return longest._replace(is_changing=False, is_open=is_open)
        if is_late:
            if longest is None:
                raise InputError(f"{path}: keeps changing while it is read. Write it elsewhere, and then rename it.")
            return longest
        time.sleep(_GLANCE_SECONDS)


def _may_be_longest(version: FileVersion, longest: FileSnapshot | None) -> bool:
    return longest is None or version.size >= longest.version.size


def _content(path: Path, version: FileVersion, earlier: FileSnapshot | None) -> bytes | None:
    """None if it may be a splice of two versions."""
    if earlier is not None and earlier.version == version:
        return earlier.content
    content = b"".join(read_blocks(path))
    if version_of(path) == version:
        return content
    has_only_grown = version_of(path).size > version.size and b"".join(read_blocks(path)).startswith(content)
    return content if has_only_grown else None


def _is_young(path: Path) -> bool:
    return path.exists() and abs(time.time() - version_of(path).modified / 1e9) < SETTLING_SECONDS


def _is_open(path: Path) -> bool:
    """As far as this user can see, and on Linux only. A program that appends may keep it open for good."""
    if not psutil.LINUX:
        return False
    name = str(path.resolve())
    for process in psutil.process_iter():
        # psutil has no name for some modes of opening a file.
        with suppress(psutil.Error, OSError, KeyError):
            if any(file.path == name and file.mode in ("w", "r+") for file in process.open_files()):
                return True
    return False
