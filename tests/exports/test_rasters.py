"""GDAL, through rasterio, finds each cell of the GeoTIFF and of the netCDF file at its place."""

import numpy as np
import pytest
import rasterio
import rasterio.warp

from ensemble import InputError
from tests.stores import across_the_dateline


def at_places(path, band, longitude, latitude):
    """From a map of the world in Mercator's projection, whose edges are the dateline."""
    top = 0 if latitude.max() < 0 else 7e6
    world, grid = np.full((400, 4000), np.nan), rasterio.Affine(10018.754, 0, -20037508, 0, -10000, top)
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 4326
        rasterio.warp.reproject(rasterio.band(file, band), world, dst_transform=grid, dst_crs="EPSG:3857")
    x, y = rasterio.warp.transform("EPSG:4326", "EPSG:3857", (longitude + 180) % 360 - 180, latitude)
    return world[rasterio.transform.rowcol(grid, x, y)]


@pytest.mark.parametrize("place", ["dateline", "california"])
def test_gdal_places_each_cell(place, small_result, tmp_path):
    result = across_the_dateline() if place == "dateline" else small_result
    rate = result["forecast"]["cell_rate"].sel(horizon="7d")[1].compute()
    longitude, latitude = (each.ravel() for each in np.meshgrid(rate["longitude"], rate["latitude"]))
    expected = rate.values.ravel()

    path = result.export("netcdf", tmp_path / "maps.nc", horizon="7d")
    np.testing.assert_array_equal(at_places(f"NETCDF:{path}:cell_rate", 2, longitude, latitude), expected)
    result.export("geotiff", tmp_path / "maps.tif", horizon=result["forecast"]["horizon"].values[0])
    path = result.export("geotiff", tmp_path / "maps.tif", horizon="7d")  # in place of our own
    with rasterio.open(path) as file:
        band = file.descriptions.index(f"rate_m{rate['magnitude'].item():g}") + 1
    outside_blank = np.where(expected > 0, expected, np.nan)
    np.testing.assert_allclose(at_places(path, band, longitude, latitude), outside_blank, rtol=1e-6)


def test_a_geotiff_needs_the_extra_and_spares_the_users_own(tmp_path, request):
    mine = tmp_path / "vs30.tif"
    with rasterio.open(mine, "w", "GTiff", 1, 1, 1, "EPSG:4326", rasterio.Affine.scale(2), "uint8") as file:
        file.write(np.ones((1, 1, 1), np.uint8))
    with pytest.raises(InputError, match="not an export"):
        across_the_dateline().export("geotiff", mine)
    request.getfixturevalue("plain_install")
    with pytest.raises(InputError, match=r"\[rasters\]"):
        across_the_dateline().export("geotiff", tmp_path / "maps.tif")
