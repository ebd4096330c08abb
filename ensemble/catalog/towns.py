"""The towns of the world, from GeoNames."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ensemble.bundled import DATA
from ensemble.catalog.region import Floats


class Towns(NamedTuple):
    """Largest first."""

    name: np.ndarray
    longitude: Floats
    latitude: Floats
    population: Floats
    time_zone: np.ndarray

    def take(self, chosen: np.ndarray) -> "Towns":
        return Towns(*(column[chosen] for column in self))


@cache
def world_towns() -> Towns:
    import pyarrow.csv

    table = pyarrow.csv.read_csv(DATA / "towns.csv.gz", pyarrow.csv.ReadOptions(use_threads=False))
    longitude, latitude, population = (np.array(table[name], float) for name in ("longitude", "latitude", "population"))
    return Towns(table["name"].to_numpy(), longitude, latitude, population, table["time_zone"].to_numpy())
