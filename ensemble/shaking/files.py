"""The files that [shaking] can name: a list of sites, and a map of Vs30."""

import csv
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import fsspec.compression
import fsspec.utils
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from ensemble.errors import InputError
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.shaking.settings import MOST_SITES, VS30_LIMITS, SiteTable, check_site_count, distinct_sites

_ALIASES = {
    "site": "name",
    "lon": "longitude",
    "long": "longitude",
    "x": "longitude",
    "lat": "latitude",
    "y": "latitude",
}
_NETCDF, _GDAL = (".nc", ".nc4", ".grd"), (".tif", ".tiff", ".asc")
_MOST_TEXT_BYTES = 200_000_000
_MOST_POINTS = 4_000_000


def read_sites(path: Path) -> tuple[SiteTable, ...]:
    """Columns name, longitude, latitude and perhaps vs30. A name is never taken for a number or a missing value."""
    try:
        _check_size(path, path.stat().st_size)
        with path.open(encoding="utf-8-sig", newline="") as file:
            delimiter = max(",;\t", key=file.readline().count)
            file.seek(0)
            reader = csv.reader(file, delimiter=delimiter)
            header = [_column(each) for each in next(reader, [])]
            filled = ((f"line {reader.line_num}", row) for row in reader if "".join(row).strip())
            rows = list(islice(filled, MOST_SITES + 1))
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot read the sites ({cause}). Give a CSV file in UTF-8.") from None
    _need_columns(path, header, ("name", "longitude", "latitude"))
    return _sites(str(path), header, rows, len(rows))


def sites_of_frame(frame: pd.DataFrame, place: str) -> tuple[SiteTable, ...]:
    """Likewise. Without a column of names, the index gives them; or if it has repeats, the rows' numbers."""
    header = [_column(each) for each in frame.columns]
    for name in ("longitude", "latitude"):
        if header.count(name) != 1:
            raise InputError(f"{place} needs one column {name}, and has {header.count(name)}.")
    used = [n for n, name in enumerate(header) if name in SiteTable.model_fields]
    labels = frame.index if frame.index.is_unique else range(len(frame))
    # A column of names comes later, and so wins.
    rows = (
        (f"row {label}", [str(label), *("" if pd.isna(cell) else str(cell) for cell in cells)])
        for label, cells in zip(labels, frame.iloc[:, used].itertuples(index=False), strict=True)
    )
    return _sites(place, ["name", *(header[n] for n in used)], rows, len(frame))


def _sites(place: str, header: list[str], rows: Iterable[tuple[str, list[str]]], count: int) -> tuple[SiteTable, ...]:
    """Each of so many rows comes with its own place."""
    try:
        check_site_count(count)
        return distinct_sites(tuple(_site(f"{place}, {where}", header, row) for where, row in rows))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _site(place: str, header: list[str], row: list[str]) -> SiteTable:
    if "".join(row[len(header) :]).strip():
        raise InputError(f"{place}: more fields than columns. Put a name with a comma in quotes.")
    cells = {key: cell.strip() for key, cell in zip(header, row, strict=False) if key in SiteTable.model_fields}
    try:
        return SiteTable.model_validate({key: cell for key, cell in cells.items() if cell})
    except ValidationError as error:
        first = error.errors()[0]
        key, cause = first["loc"][0], first["msg"].removeprefix("Value error, ").replace("Input", "it").rstrip(".")
        raise InputError(f"{place}: {key} is {cells.get(str(key), '')!r}: {cause}.") from None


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


def _check_points(path: Path) -> None:
    """Of a text file, which may be compressed. It is read in pieces, and only as far as the limits."""
    _check_size(path, path.stat().st_size)
    size = lines = 0
    with path.open("rb") as stored:
        file = fsspec.compression.compr[fsspec.utils.infer_compression(path.name)](stored, mode="rb")
        while piece := file.read(1 << 20):
            size, lines = size + len(piece), lines + max(piece.count(b"\n"), piece.count(b"\r"))
            _check_size(path, size)
            if lines > _MOST_POINTS + 1:
                raise InputError(
                    f"{path} has over {_MOST_POINTS:,} points, which is the limit. Cut it to the region, or give a "
                    "netCDF or GeoTIFF grid, which may have any size."
                )


def _check_size(path: Path, size: int) -> None:
    if size > _MOST_TEXT_BYTES:
        raise InputError(
            f"{path} has over {_MOST_TEXT_BYTES // 10**6} MB of text, which is the limit. Cut it to the region; a map "
            "of Vs30 as netCDF or GeoTIFF may have any size."
        )


def _column(name: object) -> str:
    key = str(name).strip().lower()
    if re.sub(r"[\W_]", "", key) in ("vs30", "vs30ms", "vs30mps"):
        return "vs30"
    return _ALIASES.get(key, key)


def _need_columns(path: Path, header: list[str], needed: tuple[str, ...]) -> None:
    for name in needed:
        if name not in header:
            raise InputError(f"{path} has no column {name}. Start it with the line {','.join(needed)}.")


def _from_points(path: Path, longitude: Floats, latitude: Floats) -> Floats:
    """A point reaches as far as the usual step from one point to the next."""
    from scipy.spatial import KDTree

    _check_points(path)
    names = "longitude", "latitude", "vs30"
    table = pd.read_csv(path, encoding="utf-8-sig").rename(columns=_column)
    _need_columns(path, list(table.columns), names)
    table = table.dropna(subset=names[:2]).drop_duplicates(list(names[:2]))
    east, north, vs30 = (np.array(table[name], float) for name in names)
    if len(vs30) < 2:
        raise InputError(f"{path} has fewer than two points. Give a map of them, or set vs30 to a number.")
    tree = KDTree(positions(east, north).T)
    steps, _ = tree.query(tree.data[:: -(-len(vs30) // 1000)], [min(4, len(vs30))])
    distance, nearest = tree.query(positions(longitude, latitude).T)
    return np.where(distance <= np.median(steps), vs30[nearest], np.nan)


def _from_netcdf(path: Path, longitude: Floats, latitude: Floats) -> Floats:
    with xr.open_dataset(path) as file:
        maps = [each for each in file.data_vars.values() if set(map(_column, each.dims)) == {"longitude", "latitude"}]
        maps = [each for each in maps if _column(each.name) == "vs30"] or maps
        if len(maps) != 1 or not set(maps[0].dims) <= set(file.coords):
            raise InputError(f"{path} needs one variable on coordinates of longitude and latitude. Name it vs30.")
        grid = maps[0].rename({dim: _column(dim) for dim in maps[0].dims}).transpose("latitude", "longitude")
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
        _check_size(path, path.stat().st_size)
    with rasterio.open(path, driver="AAIGrid" if is_text else "GTiff") as file:
        if file.crs is None or file.crs.is_geographic:
            x, y = (longitude - file.bounds.left) % 360 + file.bounds.left, latitude
        else:
            x, y = transform("EPSG:4326", file.crs, longitude, latitude)
        values = file.sample(zip(x, y, strict=True), indexes=1, masked=True)
        return np.array([each.astype(float).filled(np.nan)[0] for each in values])
