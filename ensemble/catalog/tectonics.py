"""The tectonic setting of a place, after the regions that the USGS uses to choose ground-motion models."""

import math
from functools import cache
from typing import Literal

import numpy as np

from ensemble.bundled import DATA
from ensemble.errors import InputError

Setting = Literal["active", "stable", "subduction", "volcanic"]

_CELLS_PER_DEGREE = 10


def tectonic_setting(longitude: float, latitude: float) -> Setting:
    """The setting at a place given in degrees. Boundaries are resolved to 0.1°, and longitudes wrap."""
    if not (math.isfinite(longitude) and -90 <= latitude <= 90):
        raise InputError(
            f"longitude {longitude}, latitude {latitude} is no place on Earth, so it has no tectonic setting. "
            "Give degrees, the longitude first."
        )
    names, cells = _raster()
    rows, columns = cells.shape
    row = min(math.floor((latitude + 90) * _CELLS_PER_DEGREE), rows - 1)
    column = math.floor((longitude + 180) * _CELLS_PER_DEGREE) % columns
    return names[cells[row, column]]


@cache
def _raster() -> tuple[list[Setting], np.ndarray]:
    with np.load(DATA / "tectonic-settings.npz") as file:
        return file["names"].tolist(), file["cells"]
