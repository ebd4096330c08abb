"""The group /inputs: the files that [model] names, kept so that a store can forecast again without them."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.models.table import ModelTable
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


def with_files(
    table: Mapping[str, object], inputs: xr.Dataset | None, folder: Path, searched: Sequence[Path]
) -> dict[str, object]:
    """A stored [model] table, with each of its files written into `folder`.

    A store without /inputs needs the file itself, in one of the `searched` folders.
    """
    located = dict(table)
    for key, (name, checksum) in _fingerprints(table).items():
        candidates = [inputs[key].to_numpy().tobytes()] if inputs is not None and key in inputs else []
        for each in searched:
            with suppress(OSError):
                candidates.append((each / name).read_bytes())
        matching = [each for each in candidates if hashlib.sha256(each).hexdigest().startswith(checksum)]
        if not matching:
            raise InputError(f"model.{key}: the fit read {name}. Put that file, unchanged, beside the store.")
        located[key] = path = folder / str(len(list(folder.iterdir())))
        path.write_bytes(matching[0])
    return located


def _fingerprints(table: Mapping[str, object]) -> dict[str, tuple[str, str]]:
    matches = {key: _FINGERPRINT.fullmatch(value) for key, value in table.items() if isinstance(value, str)}
    return {key: (match[1], match[2]) for key, match in matches.items() if match}
