"""Stores that releases wrote. Those of 0.1.0 are from `program.py`, and later ones from `archive_release.py`."""

import json
import shutil
import zlib
from pathlib import Path

FOLDER = Path(__file__).with_name("stores")
NAMES = sorted(path.stem for path in FOLDER.glob("*.zip"))
FORMATS = "csv", "netcdf", "geojson", "usgs-json", "csep-catalogs", "csep-grid", "event-set", "floatcsep"


def unpack(name, folder):
    """The store's path, and what the release read from it."""
    shutil.unpack_archive(FOLDER / f"{name}.zip", folder)
    return folder / "store.zarr", json.loads((folder / "expected.json").read_text())


def checksums(groups):
    """For each variable of a tree, or of a mapping of datasets, the CRC-32 of its dimensions, type and values."""
    return {
        f"{group}/{name}": zlib.crc32(repr((each.dims, str(each.dtype), each.values.tolist())).encode())
        for group in groups
        for name, each in groups[group].variables.items()
    }
