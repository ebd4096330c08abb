"""A program written against a release keeps working in every later one."""

import inspect

import pytest

import ensemble
from tests.promises.archives import NAMES, unpack
from tests.promises.recording import Recording, frozen, program_checksum
from tests.store.saving import assert_saves_as_netcdf_and_zarr

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("program")


@pytest.fixture(scope="module")
def recording(client, folder):
    recording = Recording(frozen()["signatures"])
    recording.run_program(client, folder)
    return recording


def test_this_very_program_passed_against_the_release():
    assert program_checksum() == frozen()["program_that_passed"], "run `python -m tests.promises`"


def test_the_program_works_and_uses_the_whole_surface_of_the_release(recording):
    assert set(frozen()["items"]) - recording.used == set()


def test_the_names_of_the_release_are_still_exported():
    names = {item.split()[1] for item in frozen()["items"] if item.startswith("python") and not {".", "("} & set(item)}
    assert "run" in names
    assert names <= set(ensemble.__all__)


def test_positional_arguments_keep_their_places(recording):
    for name, then in frozen()["signatures"].items():
        positional = [each for each in (then[: then.index("*")] if "*" in then else then) if each[0] != "*"]
        now = inspect.signature(recording.callables[name]).parameters.values()
        assert [each.name for each in now if each.kind == each.POSITIONAL_OR_KEYWORD][: len(positional)] == positional


def names_in(tree):
    """Of every group, variable with its dimensions, and attribute."""
    names = set()
    for node in tree.subtree:
        names |= {(node.path, "attribute", key) for key in node.attrs}
        for name, variable in node.variables.items():
            names |= {(node.path, name, key) for key in (variable.dims, *variable.attrs)}
    return names


def keys_in(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(keys_in(each, f"{path}/{key}") for key, each in value.items()))
    if isinstance(value, list):
        return {path}.union(*(keys_in(each, path) for each in value))
    return {path}


@pytest.mark.parametrize("name", NAMES)
def test_a_new_store_and_its_summary_have_every_name_that_the_release_gave_them(name, recording, folder, tmp_path):
    store, expected = unpack(name, tmp_path)
    old, new = ensemble.open(store), ensemble.open(folder / f"{name}.zarr")
    assert names_in(old.tree) - names_in(new.tree) == set()
    assert keys_in(old.tree.attrs) - keys_in(new.tree.attrs) == set()
    assert keys_in(expected["summary"]) - keys_in(new.summary()) == set()


@pytest.mark.parametrize("name", NAMES)
def test_a_new_store_saves_with_plain_xarray_on_a_plain_install(name, recording, folder, tmp_path, plain_install):
    assert_saves_as_netcdf_and_zarr(folder / f"{name}.zarr", tmp_path, engines=["netcdf4"])
