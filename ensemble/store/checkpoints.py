"""Checkpoints as .npz files. Each is replaced in one step, and carries its own checksums."""

import io
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ensemble.store.identity import stage_of

GROUP = "checkpoints"
FOLDER = f"{GROUP}/files"
"""An empty Zarr array. Readers do not look below an array, and so do not warn of the files there."""
METADATA_FILES = f"{GROUP}/zarr.json", f"{FOLDER}/zarr.json"


def file_of(name: str) -> str:
    return f"{FOLDER}/{name}.npz"


def stage_of_file(file: str) -> str:
    return stage_of(file.removeprefix(f"{FOLDER}/").partition("/")[0].removesuffix(".npz"))


def pack(arrays: Mapping[str, ArrayLike]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, value in arrays.items():
            array = np.array(value, order="C", copy=None)
            member = io.BytesIO()
            np.lib.format.write_array(member, array, allow_pickle=False)
            # Counts shrink a hundredfold; floating-point numbers would only take time.
            method = zipfile.ZIP_STORED if array.dtype.kind == "f" else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(f"{key}.npy"), member.getbuffer(), method, compresslevel=1)
    return buffer.getvalue()


def unpack(content: bytes | None) -> dict[str, np.ndarray] | None:
    """None if it is missing or damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(content or b"")) as archive:
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
            }
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
        return None
