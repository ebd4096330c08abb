import json

import numpy as np
import pytest
import xarray as xr

import ensemble
from ensemble import InputError
from ensemble.store.plain import plain_group, plain_tree
from ensemble.store.reading import read
from tests.promises.archives import unpack
from tests.store.saving import ENGINES, assert_saves_as_netcdf_and_zarr, save


@pytest.fixture
def store(tmp_path):
    return unpack("temporal-etas", tmp_path)[0]


@pytest.mark.parametrize("name", ["blend", "renewal", "etas-0.2.0"])
@pytest.mark.slow
def test_every_group_and_the_whole_tree_save_and_read_back(name, tmp_path):
    """tests/promises/test_program.py saves a new store of each model."""
    assert_saves_as_netcdf_and_zarr(unpack(name, tmp_path)[0], tmp_path)


def test_tables_are_json_and_dates_have_a_time_zone_and_the_job_is_a_dict(store):
    result = ensemble.open(store)
    assert json.loads(result["posterior"]["p"].attrs["prior"])["distribution"] == "uniform"
    assert json.loads(result.tree.attrs["job"]) == result.job
    assert result.job.pop("model")["name"] == result.job["model"]["name"] == "temporal-etas"
    assert type(result.tree.attrs["complete"]) is int
    for dates in (result.tree["observed_data"]["time"], result["intensity"]["time"]):
        assert (dates.attrs["time_zone"], dates.attrs.get("units")) == ("UTC", None)


def test_no_array_is_read_until_it_is_used(store):
    raw = read(store)
    chunks = [store / "observed_data" / name / "c" / "0" for name in ("time", "magnitude")]
    for chunk in chunks:
        chunk.write_bytes(b"damaged")
    for group in (plain_tree(raw)["observed_data"], plain_group(raw["observed_data"].to_dataset())):
        for name in ("time", "magnitude"):
            with pytest.raises(InputError, match=f"observed_data/{name}/c/0 is damaged"):
                group[name].load()


@pytest.mark.parametrize("engine", ENGINES)
def test_large_nested_and_foreign_attributes_save(engine, tmp_path):
    attrs = {"region": {"name": "Κόρινθος", "corners": np.arange(30_000.0).tolist()}, "rows": [{"a": 1}, [2]]}
    save(plain_group(xr.Dataset(attrs=attrs | {"converged": False})), tmp_path / "saved", engine)
    with xr.open_dataset(tmp_path / "saved", engine=engine) as saved:
        assert not saved.attrs["converged"]
        assert {key: json.loads(saved.attrs[key]) for key in attrs} == attrs
