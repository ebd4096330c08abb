"""From a path to UTF-8 text: unpacking, decoding, and the limits on both."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ensemble.errors import InputError

MAX_BYTES = 2 * 2**30
"""Of a file, packed or unpacked."""
MAX_EXPANSION = 200
"""Unpacked size over packed size. It applies only beyond `ALWAYS_UNPACKED`."""
ALWAYS_UNPACKED = 64 * 2**20
MAX_LINE_BYTES = 2**20
MAX_LINES = 10_000_000
"""Of a text table."""
MAX_LINES_PER_PACKED_BYTE = 4
"""It applies only beyond `ALWAYS_UNPACKED_LINES`, which is more than a spreadsheet has rows."""
ALWAYS_UNPACKED_LINES = 1_100_000

_BLOCK = 2**20
_UNPACKERS: dict[bytes, Callable[..., io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = "cp1252", "cp1254", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "cp950", "euc_jp"


def check_unpacked_size(unpacked: int, packed: int, name: str) -> None:
    limit = min(MAX_BYTES, max(ALWAYS_UNPACKED, MAX_EXPANSION * packed))
    if unpacked > limit:
        raise InputError(
            f"{name}: unpacks to more than {limit / 2**20:,.0f} MiB, the limit for a file of its size. "
            "If it is a catalog, unpack it yourself or split it into several files."
        )


def read_blocks(path: Path) -> Iterator[bytes]:
    """The bytes of a file, unpacked if it is gzip, bzip2, xz, or a zip archive of one file."""
    try:
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise InputError(
                f"{path}: is larger than the limit of {MAX_BYTES / 2**30:g} GiB. Split it into several files."
            )
        with path.open("rb") as file:
            stream, total, lines = _unpacked(file, str(path)), 0, 0
            packed = size if path.is_file() else MAX_BYTES
            while block := stream.read(_BLOCK):
                total += len(block)
                lines += 0 if stream is file else max(block.count(b"\n"), block.count(b"\r"))
                check_unpacked_size(total, packed, str(path))
                if lines > (limit := max(ALWAYS_UNPACKED_LINES, MAX_LINES_PER_PACKED_BYTE * packed)):
                    raise InputError(
                        f"{path}: unpacks to more than {limit:,} lines, the limit for a file of its size. "
                        "So small a file cannot hold so many rows. Check that it is the right one."
                    )
                yield block
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}. Name a file that you can read.") from None
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}). Download it again.") from None


def _unpacked(file: io.BufferedReader, name: str) -> IO[bytes] | io.BufferedIOBase:
    start = file.peek(8)
    for magic, unpack in _UNPACKERS.items():
        if start.startswith(magic):
            return unpack(file)
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
        if len(members) == 1:
            return archive.open(members[0])
        if "content.xml" in members:
            raise InputError(f"{name}: is an OpenDocument file. Save it as xlsx or CSV.")
        if "[Content_Types].xml" not in members:
            raise InputError(f"{name}: is an archive of {len(members)} files. Unpack it and name the catalog.")
        file.seek(0)
    return file


def encoding_of(data: bytes, known: Callable[[str], object] = lambda word: None) -> str:
    """By a byte-order mark, by the NULs of UTF-16, or else by the lines that are not ASCII."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
        if high.count(0) > 0.8 * len(high):
            return encoding
    first = None if data.isascii() else re.search(rb"[\x80-\xff]", data)
    if not first:
        return "utf-8"
    start = max(first.start() - 100, 0)
    sample = b"\n".join([line for line in data[start : start + _BLOCK].splitlines() if not line.isascii()][:200])
    as_utf8 = sample[:50_000].decode(errors="replace")
    if as_utf8.count("\ufffd") < 0.2 * sum(ord(letter) > 127 for letter in as_utf8):
        return "utf-8"  # perhaps with a few stray bytes
    return _code_page(sample[:50_000], known)


def _code_page(sample: bytes, known: Callable[[str], object]) -> str:
    """charset-normalizer alone garbles "Büyüklük" and "głębokość" above rows of numbers, so `known` words go first."""
    from charset_normalizer import from_bytes

    def words_known(encoding: str) -> int:
        words = set(re.split(r"[\s,;|]+", sample[:5000].decode(encoding, "replace")))
        return sum(bool(known(w)) for w in words if not w.isascii() and "\ufffd" not in w and len(w) > 1)

    if words_known(best := max(_CODE_PAGES, key=words_known)):
        return best
    # It also takes "São Paulo" for Polish, and "(°)" for Japanese. Other scripts have runs of such bytes.
    if len(re.findall(rb"[\x80-\xff]{3}", sample)) <= 0.1 * len(re.findall(rb"[\x80-\xff]+", sample)):
        return "cp1252"
    guess = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else "cp1252"


def to_utf8(data: bytes, known: Callable[[str], object] = lambda word: None) -> bytes:
    """Text in any encoding as UTF-8 with LF line ends. `known` words decide between legacy code pages."""
    if not data.isascii() or b"\0" in data:
        text = data.decode(encoding_of(data, known), "replace")
        # Marks of files that were joined, and the no-break spaces of text copied from a web page.
        data = text.replace("\ufeff", "").replace("\u00a0", " ").replace("\0", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def check_lines(data: bytes, name: str) -> None:
    if len(data) > MAX_LINES and data.count(b"\n") > MAX_LINES:
        raise InputError(f"{name}: has more than the limit of {MAX_LINES:,} lines. Split it into several files.")
    start = 0
    while start + MAX_LINE_BYTES < len(data):
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name}, line {line}: is longer than the limit of {MAX_LINE_BYTES / 2**20:g} MiB. "
                "Check that this is a catalog, with one event a line."
            )
        start = end + 1
