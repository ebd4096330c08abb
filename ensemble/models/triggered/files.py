"""Files that a [model] table can name: fault traces, ruptures and rate maps."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import shapely
from pydantic import PlainSerializer
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from ensemble.errors import InputError
from ensemble.io.named_table import NamedTable
from ensemble.io.names import role_of
from ensemble.io.spelling import key, outside_brackets
from ensemble.kernels.jit import Floats
from ensemble.settings import fingerprint


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path in [model].") from None


def _fingerprint(path: Path) -> str:
    return fingerprint(path.name, _content(path))


DataFile = Annotated[Path, PlainSerializer(_fingerprint, when_used="json")]
"""A store records such a file's checksum, and so notices when it changes."""


def read_lines(path: Path) -> list[tuple[BaseGeometry, dict[str, object]]]:
    """Each feature of a GeoJSON file of lines, with its properties."""
    content = _content(path)
    try:
        document = json.loads(content.decode("utf-8-sig"))
        features = document.get("features", [document])
        lines = [(shape(each.get("geometry", each)), each.get("properties") or {}) for each in features]
        if not lines or not all(line.geom_type.endswith("LineString") and line.length for line, _ in lines):
            raise ValueError("it holds something other than lines")
        if max(np.abs(line.bounds[1::2]).max() for line, _ in lines) > 90:
            raise ValueError("a latitude is beyond 90")
    except (ValueError, KeyError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: no usable traces ({error}). Give GeoJSON LineStrings, longitude first.") from None
    return lines


def read_rates(path: Path) -> Floats:
    """The columns longitude, latitude and rate of a table, shaped (3, cell)."""
    names = "longitude", "latitude", "rate"
    table = NamedTable.read(
        path, lambda name: "rate" if key(outside_brackets(name)) == "rate" else role_of(name), names
    )
    rates = np.array([table.numbers(name) for name in names])
    for row in np.flatnonzero(rates[2] < 0).tolist():
        raise table.fault(row, "rate", "it should not be negative")
    if not rates[2].any() or min(len(np.unique(axis)) for axis in rates[:2]) < 2:
        raise InputError(
            f"{path}: not a rate map, since all its rates are zero or its cells lie in a single row or column. Give "
            "the centres of a regular grid, and the events a year in each cell."
        )
    return rates
