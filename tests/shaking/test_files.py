"""Files of sites and of Vs30."""

import gzip

import numpy as np
import pytest
import xarray as xr

from ensemble import InputError
from ensemble.catalog.region import Region
from ensemble.shaking import files
from ensemble.shaking.files import read_sites, read_vs30
from ensemble.shaking.places import shaken_places

EAST, NORTH = np.array([179.25, 179.75, 180.25]), np.array([-16.25, -16.75])
VALUES = np.array([[200.0, 300, 400], [500, np.nan, 700]])
ASKED = np.array([179.1, -179.9, 179.7, 179.3, 170]), np.array([-16.1, -16.9, -16.8, -16.6, -16.3])


def write_csv(path):
    rows = [
        f"{x},{y},{'' if np.isnan(VALUES[j, i]) else VALUES[j, i]}"
        for j, y in enumerate(NORTH)
        for i, x in enumerate(EAST)
    ]
    path.write_text("\n".join(["longitude,latitude,vs30", *rows]))


def write_netcdf(path):
    xr.Dataset({"z": (("y", "x"), VALUES)}, {"x": EAST, "y": NORTH}).to_netcdf(path)


def write_ascii(path):
    header = "ncols 3\nnrows 2\nxllcorner 179\nyllcorner -17\ncellsize 0.5\nNODATA_value -9999\n"
    path.write_text(header + "200 300 400\n500 -9999 700\n")


def write_geotiff(path):
    import rasterio

    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.5, 0, 179, 0, -0.5, -16)}
    with rasterio.open(path, "w", driver="GTiff", width=3, height=2, count=1, dtype="int16", nodata=0, **place) as file:
        file.write(np.nan_to_num(VALUES).astype("int16"), 1)


@pytest.mark.parametrize(
    ("name", "write"), [("a.csv", write_csv), ("a.grd", write_netcdf), ("a.asc", write_ascii), ("a.tif", write_geotiff)]
)
def test_a_map_of_vs30_gives_its_nearest_value_and_none_beyond_it(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_array_equal(read_vs30(tmp_path / name, *ASKED), [200, 700, np.nan, 500, np.nan])
    with pytest.raises(InputError, match="has no value in the region"):
        read_vs30(tmp_path / name, np.zeros(1), np.zeros(1))
    (tmp_path / name).write_bytes(b"\x00\xff nonsense")
    with pytest.raises(InputError, match=r"cannot read Vs30|has no table"):
        read_vs30(tmp_path / name, *ASKED)


def test_places_without_a_value_get_the_default_and_are_counted(tmp_path):
    write_netcdf(tmp_path / "a.nc")
    places = shaken_places(Region.box(179, 181, -17, -16).grid(0.5), (), tmp_path / "a.nc")
    assert places.vs30.tolist() == [500, 400, 700, 400, 200, 300, 400, 400]
    assert (places.scatter > 0).tolist() == [False, True, False, True, False, False, False, True]
    assert places.without_vs30 == 3


def test_oversized_files_are_refused_by_their_limit(tmp_path, monkeypatch):
    (tmp_path / "sites.csv").write_text("name,lon,lat\n" + "A,1,2\n" * 100_001)
    with pytest.raises(InputError, match="over 100,000 sites"):
        read_sites(tmp_path / "sites.csv")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"lon,lat,vs30\n" + b"1,2,300\n" * 4_000_001, 1))
    with pytest.raises(InputError, match="the limit for a file of its size"):
        read_vs30(tmp_path / "a.csv.gz", *ASKED)
    monkeypatch.setattr(files, "_MOST_POINTS", 5)
    write_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="over 5 points"):
        read_vs30(tmp_path / "a.csv", *ASKED)
    for name in ("a.csv", "a.asc"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(200_000_001)
        with pytest.raises(InputError, match="over 200 MB"):
            read_vs30(tmp_path / name, *ASKED)


def test_vs30_in_km_per_second_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("lon,lat,vs30\n179,-16,0.4\n180,-17,0.6\n")
    with pytest.raises(InputError, match="Give m/s"):
        read_vs30(tmp_path / "a.csv", *ASKED)


@pytest.mark.parametrize("vs30", ["Vs30", "vs_30", "Vs30 (m/s)", "VS30 [m/s]", "vs30_m/s"])
def test_sites_may_have_other_columns_and_separators(tmp_path, vs30):
    (tmp_path / "a.csv").write_text(
        f"\ufeffName;Lat;Lon;{vs30};Vs30 (std)\n007;45;10;;3\n\nNA;46;11;300;4\n", encoding="utf-8"
    )
    assert [tuple(each.model_dump().values()) for each in read_sites(tmp_path / "a.csv")] == [
        ("007", 10, 45, None),
        ("NA", 11, 46, 300),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("name,lon,lat\n", "has a header but no rows"),
        ("lon,lat\n1,2", "has no column name"),
        ("name,latitude\nA,1", "has no column longitude"),
        ("name,lon,lat\nA,1,2\nB,east,2", "line 3: longitude is 'east'"),
        ("name,lon,lat\nA,35,-117", "line 2: latitude is '-117'"),
        ("name,lon,lat\nA,1", "line 2: latitude is ''"),
        ("name,lon,lat\nA,B,1,2", "in quotes"),
        ("name,lon,lat,vs30\nA,1,2,0.3", "Give m/s"),
        ("name,lon,lat\nA,1,2\nA,3,4", "2 sites are named 'A'"),
    ],
)
def test_a_faulty_list_of_sites_names_its_line(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_sites(tmp_path / "a.csv")
