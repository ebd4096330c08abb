"""The cells and sites of a forecast of shaking, each with its Vs30."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from ensemble.catalog.region import Grid
from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking import site_conditions
from ensemble.shaking.files import read_sites, read_vs30
from ensemble.shaking.settings import VS30_LIMITS, ShakingTable, SiteTable


class ShakenPlaces(NamedTuple):
    """The centres of the cells, row by row, and then the sites."""

    site_names: Sequence[str]
    longitude: Floats
    latitude: Floats
    vs30: Floats
    source: Ints
    """Of each Vs30, in `site_conditions.SOURCES`."""
    without_vs30: int = 0
    """The places that the job's file has no value for. They get the default."""
    held_vs30: int = 0
    """Those whose value there is beyond VS30_LIMITS, and is held at the limit."""

    @property
    def cells(self) -> int:
        return len(self.vs30) - len(self.site_names)

    @property
    def scatter(self) -> Floats:
        """The deviation of ln Vs30."""
        return site_conditions.LEARNED.scatter(self.source)


def given_sites(settings: ShakingTable) -> Sequence[SiteTable] | None:
    return read_sites(settings.sites) if isinstance(settings.sites, Path) else settings.sites


def shaken_places(grid: Grid | None, sites: Sequence[SiteTable], vs30: float | Path | None) -> ShakenPlaces:
    east, north = cell_centres(grid) if grid else (np.empty(0), np.empty(0))
    longitude = np.append(east, [each.longitude for each in sites])
    latitude = np.append(north, [each.latitude for each in sites])
    is_file = isinstance(vs30, Path)
    given = read_vs30(vs30, longitude, latitude) if isinstance(vs30, Path) else np.full(len(longitude), vs30 or np.nan)
    for number, site in enumerate(sites, len(east)):
        if site.vs30 is not None:
            given[number] = site.vs30
    missing = np.isnan(given)
    values, source = given.clip(*VS30_LIMITS), np.full(len(given), site_conditions.GIVEN)
    held = int((values != given)[~missing].sum())
    values[missing], source[missing] = site_conditions.LEARNED.at(longitude[missing], latitude[missing])
    names = [each.name for each in sites]
    return ShakenPlaces(names, longitude, latitude, values, source, int(missing.sum()) if is_file else 0, held)


def cell_centres(grid: Grid) -> tuple[Floats, Floats]:
    """Their longitudes and latitudes, row by row."""
    east, north = np.meshgrid(grid.centres["longitude"], grid.centres["latitude"].clip(-90, 90))
    return east.ravel(), north.ravel()


def convex_hull(longitude: Floats, latitude: Floats, centre: float) -> Floats:
    """Its corners' longitudes, within 180° of the `centre`, and latitudes: (corner, 2)."""
    longitude = (longitude - centre + 180) % 360 - 180 + centre
    line = shapely.linestrings(np.append(longitude, longitude[0]), np.append(latitude, latitude[0]))
    return np.asarray(shapely.get_coordinates(line.convex_hull))
