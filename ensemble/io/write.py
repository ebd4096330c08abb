"""Write a catalog as CSV."""

import csv
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.files import CATALOG, whole

_BLOCK_ROWS = 50_000


def write_catalog(catalog: Catalog, path: str | os.PathLike[str]) -> None:
    """Write time, latitude, longitude, depth, magnitude and further columns: a whole file or none."""
    blocks = (catalog.take(slice(start, start + _BLOCK_ROWS)) for start in range(0, len(catalog), _BLOCK_ROWS))
    write_blocks(blocks, list(catalog.extra), path)


def write_blocks(blocks: Iterable[Catalog], extra: Sequence[str], path: str | os.PathLike[str]) -> None:
    """The same for a catalog that comes in parts, each with the further columns `extra`."""
    with whole(Path(path), CATALOG) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", "latitude", "longitude", "depth", "magnitude", *map(as_text, extra)])
        for block in blocks:
            columns = [block.time, block.latitude, block.longitude, block.depth, block.magnitude]
            columns += [block.extra[name] for name in extra]
            writer.writerows(zip(*map(_cells, columns), strict=True))


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


def _cells(column: np.ndarray) -> list[str | float]:
    if column.dtype.kind == "M":
        return np.datetime_as_string(column, "us", "UTC").tolist()
    if column.dtype.kind in "fiu":
        return ["" if value != value else value for value in column.tolist()]
    return [as_text(str(value)) for value in column]
