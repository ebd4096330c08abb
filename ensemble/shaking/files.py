"""The files that [shaking] can name: a list of sites, and a map of Vs30."""

import re
import unicodedata
from dataclasses import replace
from math import isnan
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from ensemble.errors import InputError
from ensemble.io.named_table import NamedTable
from ensemble.io.names import role_of
from ensemble.io.opening import open_table
from ensemble.io.spelling import key
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.shaking.settings import VS30_LIMITS, SiteTable, check_site_count, distinct_sites

_ROLES = {"name": "name", "site": "name", "x": "longitude", "y": "latitude"}
_VS30 = re.compile(r"vs30(ms|mps)?")
_NETCDF, _GDAL = (".nc", ".nc4", ".grd"), (".tif", ".tiff", ".asc")
_MOST_TEXT_BYTES = 200_000_000
_MOST_POINTS = 4_000_000


def read_sites(path: Path) -> tuple[SiteTable, ...]:
    """Columns name, longitude, latitude and perhaps vs30. A name is never taken for a number or a missing value."""
    _check_size(path)
    table = NamedTable.read(path, _role, ("name", "longitude", "latitude"))
    return _sites(table, [unicodedata.normalize("NFC", name) for name in table.text("name")])


def sites_of_frame(frame: pd.DataFrame, place: str) -> tuple[SiteTable, ...]:
    """Likewise. Without a column of names, the index gives them; or if it has repeats, the rows' numbers."""
    header = [_role(each) for each in frame.columns]
    for name in ("longitude", "latitude"):
        if header.count(name) != 1:
            raise InputError(f"{place} needs one column {name}, and has {header.count(name)}.")
    labels = np.array(frame.index.to_flat_index() if frame.index.is_unique else range(len(frame)))
    raw = replace(open_table(frame.reset_index(drop=True), _role), source=place, lines=labels)
    table = NamedTable(raw, {role: at for at, role in enumerate(map(_role, raw.names)) if role})
    return _sites(table, table.text("name") if "name" in header else list(map(str, labels)))


def _sites(table: NamedTable, names: list[str]) -> tuple[SiteTable, ...]:
    columns = table.numbers("longitude"), table.numbers("latitude"), table.numbers("vs30", optional=True)
    sites: list[SiteTable] = []
    try:
        check_site_count(len(names))
        for name, longitude, latitude, vs30 in zip(names, *columns, strict=True):
            sites.append(
                SiteTable(name=name, longitude=longitude, latitude=latitude, vs30=None if isnan(vs30) else vs30)
            )
        return distinct_sites(tuple(sites))
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").replace("Input", "it").rstrip(".")
        raise table.fault(len(sites), str(first["loc"][0]), cause) from None
    except ValueError as error:
        raise InputError(f"{table.raw.source}: {error}") from None


def read_vs30(path: Path, longitude: Floats, latitude: Floats) -> Floats:
    """The value nearest to each place; NaN where the file has none."""
    suffix = path.suffix.lower()
    reader = _from_netcdf if suffix in _NETCDF else _from_gdal if suffix in _GDAL else _from_points
    try:
        vs30 = reader(path, longitude, latitude).astype(float)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, ImportError) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(
            f"{path}: cannot read Vs30 ({cause}). Give a CSV file of longitude, latitude and vs30, a netCDF grid or, "
            "after `pip install quake-ensemble[rasters]`, a GeoTIFF or ESRI ASCII grid."
        ) from None
    vs30[~(vs30 > 0)] = np.nan
    if np.isnan(vs30).all():
        raise InputError(f"{path} has no value in the region or at a site. Check that its places are in degrees.")
    low, high = VS30_LIMITS
    if not low <= np.nanmedian(vs30) <= high:
        raise InputError(f"{path}: its median is {np.nanmedian(vs30):g}, which is no Vs30. Give m/s.")
    return vs30


def _check_size(path: Path) -> None:
    if path.is_file() and path.stat().st_size > _MOST_TEXT_BYTES:
        raise InputError(
            f"{path} has over {_MOST_TEXT_BYTES // 10**6} MB of text, which is the limit. Cut it to the region; a map "
            "of Vs30 as netCDF or GeoTIFF may have any size."
        )


def _role(name: object) -> str | None:
    """Longitudes and latitudes may be called as in a catalog."""
    if (usual := role_of(str(name))) in ("longitude", "latitude"):
        return usual
    return "vs30" if _VS30.fullmatch(key(str(name))) else _ROLES.get(key(str(name)))


def _from_points(path: Path, longitude: Floats, latitude: Floats) -> Floats:
    """A point reaches as far as the usual step from one point to the next."""
    from scipy.spatial import KDTree

    _check_size(path)
    table = NamedTable.read(path, _role, names := ("longitude", "latitude", "vs30"))
    if len(table.raw) > _MOST_POINTS:
        raise InputError(
            f"{path} has over {_MOST_POINTS:,} points, which is the limit. Cut it to the region, or give a netCDF or "
            "GeoTIFF grid, which may have any size."
        )
    points = pd.DataFrame({name: table.numbers(name, optional=True) for name in names})
    east, north, vs30 = points.dropna(subset=names[:2]).drop_duplicates(list(names[:2])).to_numpy().T
    if len(vs30) < 2:
        raise InputError(f"{path} has fewer than two points. Give a map of them, or set vs30 to a number.")
    tree = KDTree(positions(east, north).T)
    steps, _ = tree.query(tree.data[:: -(-len(vs30) // 1000)], [min(4, len(vs30))])
    distance, nearest = tree.query(positions(longitude, latitude).T)
    return np.where(distance <= np.median(steps), vs30[nearest], np.nan)


def _from_netcdf(path: Path, longitude: Floats, latitude: Floats) -> Floats:
    with xr.open_dataset(path) as file:
        maps = [each for each in file.data_vars.values() if set(map(_role, each.dims)) == {"longitude", "latitude"}]
        maps = [each for each in maps if _role(each.name) == "vs30"] or maps
        if len(maps) != 1 or not set(maps[0].dims) <= set(file.coords):
            raise InputError(f"{path} needs one variable on coordinates of longitude and latitude. Name it vs30.")
        grid = maps[0].rename({dim: _role(dim) for dim in maps[0].dims}).transpose("latitude", "longitude")
        east = grid["longitude"].to_numpy()
        west = east.min() - np.abs(np.diff(east)).max() / 2
        column, row = _nearest(east, (longitude - west) % 360 + west), _nearest(grid["latitude"].to_numpy(), latitude)
        vs30 = np.full(len(longitude), np.nan)
        # A row at a time, because a map of the world has gigabytes.
        for each in np.unique(row[(row >= 0) & (column >= 0)]):
            places = (row == each) & (column >= 0)
            first, last = column[places].min(), column[places].max()
            vs30[places] = grid[each, first : last + 1].to_numpy()[column[places] - first]
        return vs30


def _nearest(centres: Floats, wanted: Floats) -> np.ndarray:
    """The index of the nearest centre; -1 beyond the outer cells."""
    half = np.abs(np.diff(centres)).max() / 2
    return pd.Index(centres.astype(float)).get_indexer(wanted, method="nearest", tolerance=half * 1.001)


def _from_gdal(path: Path, longitude: Floats, latitude: Floats) -> Floats:
    import rasterio
    from rasterio.warp import transform

    if is_text := path.suffix.lower() == ".asc":
        _check_size(path)
    with rasterio.open(path, driver="AAIGrid" if is_text else "GTiff") as file:
        if file.crs is None or file.crs.is_geographic:
            x, y = (longitude - file.bounds.left) % 360 + file.bounds.left, latitude
        else:
            x, y = transform("EPSG:4326", file.crs, longitude, latitude)
        values = file.sample(zip(x, y, strict=True), indexes=1, masked=True)
        return np.array([each.astype(float).filled(np.nan)[0] for each in values])
