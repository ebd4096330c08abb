"""The cells and sites of a forecast of shaking, each with its Vs30."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.catalog.region import Grid
from ensemble.shaking.files import read_sites, read_vs30
from ensemble.shaking.receivers import SurfacePoints
from ensemble.shaking.settings import ROCK, VS30_LIMITS, ShakingTable, SiteTable


class ShakenPlaces(NamedTuple):
    grid: Grid
    sites: Sequence[SiteTable]
    points: SurfacePoints
    """The centres of the cells, row by row, and then the sites."""
    without_vs30: int
    """The points that the job's file has no value for. They are taken to be rock."""
    held_vs30: int
    """Those whose value there is beyond VS30_LIMITS, and is held at the limit."""

    @property
    def cells(self) -> int:
        return self.grid.shape[0] * self.grid.shape[1]


def given_sites(settings: ShakingTable) -> Sequence[SiteTable] | None:
    return read_sites(settings.sites) if isinstance(settings.sites, Path) else settings.sites


def shaken_places(grid: Grid, sites: Sequence[SiteTable], vs30: float | Path) -> ShakenPlaces:
    east, north = np.meshgrid(grid.centres["longitude"], grid.centres["latitude"].clip(-90, 90))
    longitude = np.append(east, [each.longitude for each in sites])
    latitude = np.append(north, [each.latitude for each in sites])
    values = read_vs30(vs30, longitude, latitude) if isinstance(vs30, Path) else np.full(len(longitude), vs30)
    for number, site in enumerate(sites, east.size):
        if site.vs30 is not None:
            values[number] = site.vs30
    missing = np.isnan(values)
    values[missing] = ROCK
    held = values.clip(*VS30_LIMITS)
    points = SurfacePoints(longitude, latitude, held)
    return ShakenPlaces(grid, sites, points, int(missing.sum()), int((held != values).sum()))
