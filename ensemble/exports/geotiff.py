"""The maps as the bands of a GeoTIFF."""

from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.exports.common import Format, named_maps, provenance
from ensemble.forecast.stored import StoredForecast


def write_geotiff(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("maps")
    try:
        import rasterio
    except ImportError:
        raise InputError(
            "geotiff needs rasterio. Run `pip install 'quake-ensemble[rasters]'`, or export netcdf for a GIS."
        ) from None
    horizon, grid = forecast.horizon(horizon), forecast.grid
    maps = named_maps(forecast, horizon)
    bands = np.where(grid.coverage > 0, list(maps.values()), np.nan)[:, ::-1]
    count, height, width = bands.shape
    cell = (grid.east[-1] - grid.east[0]) / width
    transform = rasterio.Affine(cell, 0, grid.east[0], 0, -cell, grid.north[-1])
    options = {"nodata": np.nan, "compress": "deflate", "interleave": "band"}
    with rasterio.open(path, "w", "GTiff", width, height, count, "EPSG:4326", transform, "float32", **options) as file:
        # Before the values, so that the tags, by which we know our own file, stand at its start.
        file.update_tags(**provenance(forecast), horizon=horizon)
        file.descriptions = list(maps)
        file.write(bands.astype(np.float32))


FORMAT = Format(
    name="geotiff",
    help="the maps, one band each",
    suffix=".tif",
    signature=r'(?s)(II\*\0|MM\0\*).*?<Item name="source">quake-ensemble ',
    write=write_geotiff,
)
