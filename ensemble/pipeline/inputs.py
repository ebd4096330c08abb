"""The group /inputs: the files that [model] names, kept so that a store can forecast again without them."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.models.table import ModelTable
from ensemble.store.migrations import input_file
from ensemble.store.place import StoreFiles
from ensemble.variables import dataset, variable

_FINGERPRINT = re.compile(r"([^/\\]+) \(sha256 (\w+)\)")
"""How a stored job names such a file."""


def inputs_group(table: ModelTable) -> xr.Dataset | None:
    files = {key: getattr(table, key) for key in _fingerprints(table.model_dump(mode="json"))}
    variables = {
        key: variable(f"{key}_byte", np.frombuffer(path.read_bytes(), np.uint8), f"the content of {path.name}")
        for key, path in files.items()
        if isinstance(path, Path)
    }
    return dataset(**variables) if variables else None


def with_files(table: Mapping[str, object], inputs: xr.Dataset, files: StoreFiles, folder: Path) -> dict[str, object]:
    """A stored [model] table, with each of its files written into `folder`."""
    located = dict(table)
    for number, (key, (name, checksum)) in enumerate(_fingerprints(table).items()):
        located[key] = path = folder / str(number)
        path.write_bytes(inputs[key].to_numpy().tobytes() if key in inputs else input_file(files, key, name, checksum))
    return located


def _fingerprints(table: Mapping[str, object]) -> dict[str, tuple[str, str]]:
    matches = {key: _FINGERPRINT.fullmatch(value) for key, value in table.items() if isinstance(value, str)}
    return {key: (match[1], match[2]) for key, match in matches.items() if match}
