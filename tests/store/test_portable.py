import copy
import json
import pickle

import numpy as np
import pytest
import xarray as xr

from ensemble import InputError
from ensemble.store.portable import portable_group, portable_tree
from ensemble.store.reading import read
from tests.promises.archives import NAMES, unpack
from tests.store.saving import ENGINES, assert_saves_as_netcdf_and_zarr, save


@pytest.fixture
def store(tmp_path):
    return unpack("temporal-etas", tmp_path)[0]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_every_group_and_the_whole_tree_save_and_read_back(name, tmp_path):
    assert_saves_as_netcdf_and_zarr(unpack(name, tmp_path)[0], tmp_path)


@pytest.mark.parametrize(
    "duplicate",
    [lambda tree: tree, copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))],
    ids=["itself", "deep copy", "pickle"],
)
def test_attributes_read_as_the_originals_do(store, duplicate, tmp_path):
    raw = read(store)
    tree = duplicate(portable_tree(raw))
    assert tree["posterior"]["p"].attrs["prior"]["distribution"] == "uniform"
    assert tree.attrs["job"]["model"]["name"] == "temporal-etas"
    assert isinstance(tree.attrs["job"], dict)
    assert json.dumps(tree.attrs["job"]) == json.dumps(raw.attrs["job"])
    assert tree.attrs["complete"]
    assert f"{tree.attrs['complete']}" == "True"
    for dates in (tree["observed_data"]["time"], tree["observed_data"].to_dataset()["time"][:3]):
        assert "units" in dates.attrs
        assert dates.attrs["units"] == dates.attrs.get("units") == dates.units == "UTC"
    save(tree, tmp_path / "again.nc", "h5netcdf")


def test_dates_that_index_a_dimension_have_units_on_the_tree_and_a_time_zone_in_a_group(store):
    raw = read(store)
    assert portable_tree(raw)["intensity"]["time"].attrs["units"] == "UTC"
    attrs = portable_group(raw["intensity"].to_dataset())["time"].attrs
    assert (attrs["time_zone"], attrs.get("units")) == ("UTC", None)
    assert raw["intensity"]["time"].attrs["units"] == "UTC"


def test_a_program_may_still_delete_the_units_of_dates_before_it_saves(store, tmp_path):
    tree = portable_tree(read(store))
    del tree["observed_data"]["time"].attrs["units"]
    assert tree["intensity"]["time"].attrs.pop("units") == "UTC"
    save(tree["observed_data"].to_dataset(), tmp_path / "events.nc", "netcdf4")


def test_no_array_is_read_until_it_is_used(store):
    raw = read(store)
    chunks = [store / "observed_data" / name / "c" / "0" for name in ("time", "magnitude")]
    for chunk in chunks:
        chunk.write_bytes(b"damaged")
    for group in (portable_tree(raw)["observed_data"], portable_group(raw["observed_data"].to_dataset())):
        for name in ("time", "magnitude"):
            with pytest.raises(InputError, match=f"observed_data/{name}/c/0 is damaged"):
                group[name].load()


@pytest.mark.parametrize("engine", ENGINES)
def test_large_nested_and_foreign_attributes_save(engine, tmp_path):
    attrs = {"region": {"name": "Κόρινθος", "corners": np.arange(30_000.0).tolist()}, "rows": [{"a": 1}, [2]]}
    save(portable_group(xr.Dataset(attrs=attrs | {"converged": False})), tmp_path / "saved", engine)
    with xr.open_dataset(tmp_path / "saved", engine=engine) as saved:
        assert not saved.attrs["converged"]
        assert {key: saved.attrs[key] if engine == "zarr" else json.loads(saved.attrs[key]) for key in attrs} == attrs
