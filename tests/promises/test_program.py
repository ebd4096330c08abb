"""A program that follows the manual of a release keeps working in every later one."""

import contextlib
import re

import pytest

import ensemble
from tests.promises import program
from tests.promises.archives import unpack
from tests.store.saving import assert_saves_as_netcdf_and_zarr
from tests.test_docs import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("name", [*program.JOBS, "blend"])]


@pytest.fixture(scope="module")
def folder(client, tmp_path_factory):
    """Where the program has run."""
    with contextlib.chdir(path := tmp_path_factory.mktemp("program")):
        program.main(client)
    return path


def keys_in(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(keys_in(each, f"{path}/{key}") for key, each in value.items()))
    if isinstance(value, list):
        return {path}.union(*(keys_in(each, path) for each in value))
    return {path}


def test_the_summary_of_a_new_store_has_the_keys_that_the_release_gave(name, folder, tmp_path):
    _, expected = unpack(name, tmp_path)
    gone = keys_in(expected["summary"]) - keys_in(ensemble.open(folder / f"{name}.zarr").summary())
    # A parameter may go, if the changelog gives the upgrade step.
    changelog = (ROOT / "CHANGELOG.md").read_text()
    removed = re.findall(r"`(\w+)`", re.search(r"^\| The parameters ([^|]*)", changelog, re.MULTILINE)[1])
    assert {key for key in gone if key.split("/")[1:3] not in [["parameters", each] for each in removed]} == set()


def test_a_new_store_saves_with_plain_xarray_on_a_plain_install(name, folder, tmp_path, plain_install):
    assert_saves_as_netcdf_and_zarr(folder / f"{name}.zarr", tmp_path, engines=["netcdf4"])
