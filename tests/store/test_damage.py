"""A store gives what was written, or an error that names the file. tests/studies/study_damage.py tries every file."""

import json
import pickle
import shutil
import zlib
from itertools import product

import numpy as np
import pytest
import xarray as xr

import ensemble
from ensemble import InputError
from ensemble.bundled import DATA
from ensemble.stages.models.learned_priors import KIND
from ensemble.store.fields import Fields, Layout
from ensemble.store.place import Place
from ensemble.store.store import Store
from ensemble.store.tables import read_table, write_table
from ensemble.variables import dataset, variable
from tests.models.aftershocks.world import RELEASED_PRIORS
from tests.promises.archives import checksums, unpack
from tests.store.sweep import change, cut, damaged, delete, sweep, values_in

JOB = {
    "catalog": {"path": DATA / "corinth.csv", "min_magnitude": 5.0},
    "model": {"name": "poisson", "background": "none"},
    "fit": {"method": "mle"},
    "forecast": {"horizons": ["1y"], "magnitudes": [5, 6], "catalogs": 100},
}
PROBABILITY = "forecast/probability/c/0/0"
ATTRS = {"job": {"seed": 1}, "catalog_checksum": "0"}


def run(store, overwrite=False, **tables):
    return ensemble.run(JOB | tables, store, workers=1, progress=False, overwrite=overwrite)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("damage") / "whole.zarr").path


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "s.zarr")


@pytest.fixture
def old(tmp_path):
    return unpack("blend", tmp_path / "old")[0]


@pytest.mark.parametrize("which", ["store", "old"])
def test_whatever_befalls_a_file_reading_gives_the_right_value_or_names_it(which, request, tmp_path):
    chosen = "zarr.json", "forecast/zarr.json", "forecast/probability/", "forecast/capped/", "simulations/time/c"
    store = request.getfixturevalue(which)
    names = [name for name in sorted(Place(store).sizes()) if name.startswith(chosen)]
    outcomes, _ = sweep(store, tmp_path, list(product(names, (delete, cut, change))))
    assert outcomes.keys() == {"right", "error"}
    assert outcomes["error"] > 2 * len(names) > 10  # opening finds every file that is deleted or cut


@pytest.mark.parametrize("words", ["summary", "report", "export --format csv -o out.csv", "compare"])
def test_a_command_names_the_missing_chunk_and_writes_nothing(words, store, command, monkeypatch):
    monkeypatch.chdir(store.parent)
    delete(store / PROBABILITY)
    code, printed, errors = command(*words.split(), store)
    assert (code, printed) == (2, "")
    assert f"{PROBABILITY} is missing" in errors
    assert list(store.parent.iterdir()) == [store]


def test_a_worker_that_reads_the_store_names_the_damaged_chunk(store, client):
    result = ensemble.open(store)
    counts = result["forecast"]["count"]
    change(store / "simulations/time/c/0")
    delete(store / "forecast/count/c/0/0/0")
    with pytest.raises(InputError, match="simulations/time/c/0 is damaged"):
        result.chance(5, client=client)
    with pytest.raises(InputError, match="forecast/count/c/0/0/0 is missing"):
        counts.compute(scheduler=client)


@pytest.mark.parametrize("harm", [delete, change])
def test_a_damaged_fit_is_neither_copied_nor_saved_and_its_job_mends_it(harm, store, whole, tmp_path):
    result, target = ensemble.open(store), shutil.copytree(whole, tmp_path / "target")
    harm(store / "mle/mu/c")
    for use in (
        lambda: result.save(target, overwrite=True),
        lambda: result.forecast(catalogs=25, workers=1, progress=False),
        lambda: ensemble.run(JOB, tmp_path / "new", fit_from=store, workers=1, progress=False),
    ):
        with pytest.raises(InputError, match="mle/mu/c is"):
            use()
    assert values_in(target) == values_in(run(store).path) == values_in(whole)


def test_what_is_held_never_reads_the_run_that_replaced_it(store):
    """Both runs have files of the same names, and their single numbers have the same sizes."""
    result = ensemble.open(store)
    mle, counts, pickled = result["mle"], result["forecast"]["count"], pickle.dumps(result)
    run(store, overwrite=True, catalog=JOB["catalog"] | {"start": "1970-01-01"})
    for read in (mle["mu"].item, counts.compute, result.summary, lambda: pickle.loads(pickled).summary()):
        with pytest.raises(InputError, match="written again since it was opened"):
            read()
    shutil.rmtree(store)
    for read in (mle["mu"].item, counts.compute, lambda: result.tree):
        with pytest.raises(InputError, match="moved or deleted"):
            read()


def test_a_changed_root_attribute_is_noticed(store):
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"min_magnitude": 5.0', '"min_magnitude": 4.0'))
    with pytest.raises(InputError, match=r"zarr\.json is damaged"):
        ensemble.open(store)


def test_the_manifest_has_every_file_and_chunks_of_zeros_are_stored(store):
    files = {name: (store / name).read_bytes() for name in Place(store).sizes() if "/" in name}
    expected = {name: f"{len(x)}:{zlib.crc32(x):08x}" for name, x in files.items() if "checkpoints" not in name}
    assert json.loads((store / "zarr.json").read_text())["attributes"]["manifest"] == expected
    assert not ensemble.open(store)["forecast"]["capped"].any()
    assert "forecast/capped/c/0" in expected


def test_saving_a_store_of_format_1_gives_one_of_format_2_with_the_same_values(old, tmp_path):
    assert not (old / "forecast/capped/c/0").exists()
    saved = ensemble.open(old).save(tmp_path / "new.zarr")
    assert (saved / "forecast/capped/c/0").exists()
    assert ensemble.open(saved).tree.attrs["format_version"] == 2
    assert checksums(ensemble.open(saved).tree) == values_in(saved) == values_in(old)


def test_a_chunk_that_is_lost_before_its_stage_ends_is_never_read_nor_vouched_for(tmp_path):
    store = Store.open(tmp_path, ATTRS, overwrite=False)
    fields = Fields(store.location)
    fields.declare({"mu": Layout(("draw",), (4,), (2,), {})})
    fields.write("mu", ..., [1, 2, 3, 4])
    delete(tmp_path / "fields/mu/c/1")
    assert fields.read("mu", slice(2)).tolist() == [1, 2]
    for use in (lambda: fields.read("mu", ...), store.read()["fields"].load, lambda: store.finish("fit", of=["fit"])):
        with pytest.raises(InputError, match="fields/mu/c/1 is missing"):
            use()


@pytest.mark.parametrize("written_now", [False, True])
def test_damaged_priors_are_refused_with_the_name_of_the_file(written_now, tmp_path):
    shutil.unpack_archive(RELEASED_PRIORS, tmp_path)
    path = tmp_path / "priors.zarr"
    expected = xr.load_dataset(path, engine="zarr", consolidated=False)
    if written_now:
        write_table(expected.drop_encoding(), path, KIND, overwrite=True)
    assert read_table(path, KIND, "").equals(expected)
    names = [name for name in Place(path).sizes() if name.startswith(("zarr.json", "coefficient/", "parameter/"))]
    assert len(names) == 5
    for name in names:
        for harm in (delete, cut):
            with damaged(path / name, harm), pytest.raises(InputError, match=name):
                read_table(path, KIND, "")


def test_overwriting_and_continuing_keep_what_a_user_put_in_the_store(store, whole, tmp_path):
    mine = ["notes.txt", "draft.partial", "figures/map.png", "forecast/notes.txt", "mle/mu/why.txt", "checkpoints/x"]
    for name in mine:
        (store / name).parent.mkdir(exist_ok=True)
        (store / name).write_text("mine")
    xr.Dataset({"x": 1.5}).to_zarr(store, group="analysis", mode="a", consolidated=False)
    assert values_in(ensemble.open(store).save(tmp_path / "copy")) == values_in(whole)
    run(store, forecast=JOB["forecast"] | {"catalogs": 200})
    run(store, overwrite=True, seed=2)
    ensemble.open(whole).save(store, overwrite=True)
    assert checksums(ensemble.open(store).tree) == values_in(whole)
    assert [(store / name).read_text() for name in mine] == ["mine"] * len(mine)
    assert xr.open_dataset(store, engine="zarr", group="analysis", consolidated=False)["x"] == 1.5


def test_a_copy_made_with_xarray_is_the_users_and_no_store(whole, tmp_path):
    tree = ensemble.open(whole).tree
    tree.drop_nodes(set(tree.children) - {"mle"}).to_zarr(tmp_path / "copy", consolidated=False)
    for use in (ensemble.open, lambda path: run(path, overwrite=True)):
        with pytest.raises(InputError, match="is not a store"):
            use(tmp_path / "copy")


def test_overwriting_a_store_of_format_1_keeps_them_too(old):
    (old / "forecast/notes.txt").write_text("mine")
    assert "blend" in ensemble.open(old).tree
    run(old, overwrite=True)
    assert (old / "forecast/notes.txt").read_text() == "mine"
    assert not (old / "blend").exists()


@pytest.mark.parametrize("group", ["forecast", "score"])
def test_a_users_array_that_would_pass_for_the_stores_own_is_refused_and_kept(group, store):
    xr.Dataset({"mine": 1.5}).to_zarr(store, group=group, mode="a", consolidated=False)
    with pytest.raises(InputError, match=f"{group}/mine/c was not written by this store's run"):
        Store.open(store, ATTRS, overwrite=True).write("score", dataset(x=variable((), 1.0, "x")))
    assert xr.open_dataset(store, engine="zarr", group=group, consolidated=False)["mine"] == 1.5


def test_priors_are_not_replaced_while_their_folder_holds_a_users_file(tmp_path):
    table, path = dataset(x=variable("n", np.zeros(2), "x")), tmp_path / "priors.zarr"
    write_table(table, path, KIND, overwrite=False)
    (path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"also holds notes\.txt"):
        write_table(table + 1, path, KIND, overwrite=True)
    assert read_table(path, KIND, "").equals(table)
    assert [each.name for each in tmp_path.iterdir()] == ["priors.zarr"]
