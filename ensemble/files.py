"""Writing a whole file or none, and never in place of one that this package did not write.

An earlier output is known by how it begins. That needs no record, so it holds across machines and versions.
"""

import errno
import filecmp
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ensemble.errors import InputError

_HEAD_BYTES = 1 << 16
DATE = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}"
"""For signatures: a date as the package writes it."""


class Kind(NamedTuple):
    """Outputs that may replace each other."""

    name: str
    signatures: tuple[str, ...]
    """Regular expressions, one of which matches from the first byte of each such file."""


REPORT = Kind(
    "a report", (r'(?s)\s*<!DOCTYPE html>.{0,300}href="data:,">\n<title>[^<]*: earthquake (forecast|model)</title>',)
)
PICTURE = Kind("a picture", (r"(?s)\x89PNG.{0,100}tEXtSoftware\0quake-ensemble",))
CATALOG = Kind(
    "a catalog", (rf"time,latitude,longitude,depth,magnitude(,.*)?\n({DATE}Z(,(-?\d+\.\d+)?){{4}}[,\n]|\Z)",)
)


def check_replaceable(path: Path, kind: Kind, remedy: str = "choose another name") -> None:
    """Call before long work, whose output `whole` would refuse. An empty file has nothing to lose."""
    with _explained(path):
        if path.is_dir() and any(path.iterdir()):
            raise InputError(f"{path} exists and is not an empty folder. Move it, or {remedy}.")
        if not path.is_file():
            return
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode("latin-1").replace(os.linesep, "\n")
    if head and not any(re.match(signature, head) for signature in kind.signatures):
        raise InputError(f"{path} exists, and is not {kind.name} that quake-ensemble wrote. Move it, or {remedy}.")


@contextmanager
def whole(path: Path, kind: Kind) -> Iterator[Path]:
    """As `staged`, in place of nothing but an earlier output of this kind, or the very same bytes."""
    with staged(path) as partial:
        yield partial
        if not (path.is_file() and filecmp.cmp(partial, path, shallow=False)):
            check_replaceable(path, kind)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to write a file or a folder, which becomes `path` only if the block ends well.

    The caller sees to it that nothing of the user's is there.
    """
    with _explained(path):
        # A pipe or a device, such as /dev/stdout, must be written to, not replaced.
        device = path.exists() and not path.is_file() and not path.is_dir()
        target = path if device else path.resolve()
        with tempfile.TemporaryDirectory(".part", ".", None if device else target.parent) as folder:
            partial = Path(folder, target.name)
            yield partial
            if device:
                with partial.open("rb") as source, target.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
                return
            for file in filter(Path.is_file, (partial, *partial.rglob("*"))):
                with file.open("r+b") as written:
                    os.fsync(written.fileno())  # or a power cut could leave the name without the content
            if target.is_file() and partial.is_file():
                partial.chmod(target.stat().st_mode)
            os.replace(partial, target)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Free some space, or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose"
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). {remedy} another path.") from None
