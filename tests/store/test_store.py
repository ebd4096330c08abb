import errno
import json
import time
import warnings
from pathlib import PurePosixPath, PureWindowsPath
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import ensemble
from ensemble import InputError
from ensemble.store import lock
from ensemble.store.place import Place, beside, url_of
from ensemble.store.store import Store
from ensemble.variables import dataset, variable
from tests.faults import CHEAP, assert_same_files, run, s3_server, stop_after

ATTRS = {"job": {"seed": 1}, "catalog_checksum": "0"}
TINY = CHEAP | {"fit.method": "mle", "forecast.catalogs": 5100, "score": None}


@pytest.fixture(scope="module")
def bucket():
    with s3_server():
        yield "s3://quakes"


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL", 0.1)


@pytest.fixture(params=["folder", "s3"])
def anywhere(request, tmp_path, hurried):
    return f"{tmp_path if request.param == 'folder' else request.getfixturevalue('bucket')}/{tmp_path.name}.zarr"


def test_two_runs_cannot_write_one_store(anywhere):
    first = Store.open(anywhere, ATTRS, overwrite=False)
    first.write("kept", dataset(x=variable((), 1.0, "x")))
    for overwrite in (False, True):
        with pytest.raises(InputError, match=r"being written by another run \(process \d+"):
            Store.open(anywhere, ATTRS, overwrite=overwrite)
    assert lock.is_held(first.location, first.token)
    first.close()
    assert not lock.is_held(first.location, first.token)
    second = Store.open(anywhere, ATTRS, overwrite=False)
    second.finish("forecast", of=["forecast"])
    assert second.read()["kept"]["x"] == 1
    assert Place(anywhere).children() == ["kept", "zarr.json"]


def test_a_silent_lease_is_taken_over_and_its_holder_then_writes_nothing(bucket, hurried, monkeypatch):
    monkeypatch.setattr(lock, "EXPIRY", 0.5)
    with mock.patch.object(lock.Lease, "_keep"):
        suspended = Store.open(f"{bucket}/silent.zarr", ATTRS, overwrite=False)
    taker = Store.open(f"{bucket}/silent.zarr", ATTRS, overwrite=False)
    with pytest.raises(InputError, match="took the store over"):
        suspended.save("late", {"x": 1})
    suspended.close()
    assert lock.is_held(taker.location, taker.token)
    assert taker.load("late") is None
    taker.close()


def test_the_lease_of_a_dead_process_of_this_host_is_not_waited_for(bucket, monkeypatch):
    place = Place(f"{bucket}/dead.zarr")
    place.put(".lock.1", json.dumps(lock._identity("token") | {"pid": 2**22 + 1}).encode())
    monkeypatch.setattr(time, "sleep", None)
    Store.open(place.location, ATTRS, overwrite=False).close()
    assert place.children() == ["zarr.json"]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EINVAL, 524])
def test_a_file_system_without_locks_gets_a_lease(tmp_path, monkeypatch, hurried, code):
    monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(code, "no locks here")))
    taken = lock.acquire(Place(tmp_path))
    assert lock.is_held(str(tmp_path), taken.token)
    with pytest.raises(InputError, match="being written by another run"):
        lock.acquire(Place(tmp_path))
    taken.release()
    assert not list(tmp_path.iterdir())


def test_a_lost_race_for_a_lease_says_so_even_if_the_reply_names_no_condition(bucket, hurried, monkeypatch):
    import s3fs.core

    def without_the_condition(error, *arguments, translate=s3fs.core.translate_boto_error, **options):
        getattr(error, "response", {}).get("Error", {}).pop("Condition", None)
        return translate(error, *arguments, **options)

    monkeypatch.setattr(s3fs.core, "translate_boto_error", without_the_condition)
    place = Place(f"{bucket}/race.zarr")
    winner = lock.Lease(place)
    too_early = iter([[]])  # the loser looked just before the winner wrote
    monkeypatch.setattr(lock.Lease, "_numbers", lambda lease: next(too_early, lock._lease_numbers(place)))
    with pytest.raises(InputError, match="being written by another run"):
        lock.Lease(place)
    winner.release()


@pytest.mark.slow
def test_a_run_on_s3_resumes_to_the_files_of_a_local_one(bucket, tmp_path, command, monkeypatch):
    store = f"{bucket}/run.zarr"
    stop_after("forecast", TINY, store)
    assert "incomplete" in command("summary", store)[2]
    assert_same_files(run(TINY, tmp_path / "here.zarr"), run(TINY, store))
    assert command("summary", store) == command("summary", tmp_path / "here.zarr")
    assert repr(ensemble.open(store)).startswith(f"<Result {store}:")
    with warnings.catch_warnings(action="error"):
        assert xr.open_datatree(store, engine="zarr")["forecast"].sizes["catalog"] == 5100
    with pytest.raises(InputError, match=r"s3://nobucket/x\.zarr: the storage service failed"):
        run(TINY, "s3://nobucket/x.zarr")
    with pytest.raises(InputError, match="no such store"):
        ensemble.open(f"{bucket}/other.zarr")


def test_a_checkpoint_comes_back_exactly_or_not_at_all(tmp_path):
    store, arrays = Store.open(tmp_path, ATTRS, overwrite=False), {"x": np.linspace(0, 1, 99), "n": 3, "ok": [True]}
    store.save("part/1", arrays)
    np.testing.assert_equal(store.load("part/1"), {name: np.asarray(each) for name, each in arrays.items()})
    file = tmp_path / "checkpoints/files/part/1.npz"
    content = bytearray(file.read_bytes())
    content[400] ^= 1
    file.write_bytes(content)
    assert store.load("part/1") is None
    assert store.load("part/2") is None


def test_another_version_or_another_source_is_never_mixed_in(tmp_path, monkeypatch):
    earlier, store = run(TINY | {"forecast": None}, tmp_path / "earlier.zarr"), tmp_path / "s.zarr"
    job = TINY | {"fit.start_from": earlier}
    run(job, store, stages=["fit"])
    with mock.patch("ensemble.store.continuing.__version__", "9.9"), pytest.raises(InputError, match=r"this is 9\.9"):
        run(job, store)
    run(TINY | {"forecast": None, "catalog.start": "1990-01-01"}, earlier, overwrite=True)
    with pytest.raises(InputError, match=r"the store in fit\.start_from has changed"):
        run(job, store)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"forecast.catalogs": 10**16}, r"forecast.catalogs.*1000000000"),
        (
            {"forecast.catalogs": 10**9, "forecast.keep_catalogs": 10**9, "forecast.horizons": "30y"},
            r"at least [\d,.]+ TB of disk.*keep_catalogs",
        ),
        (
            {"fit.method": "mcmc", "fit.chains": 10, "fit.draws": 10**7},
            r"at least [\d,.]+ GB of memory.*Lower fit.draws",
        ),
    ],
)
def test_too_large_a_job_is_refused_with_its_estimate(tmp_path, settings, words, monkeypatch):
    monkeypatch.setattr("ensemble.pipeline.limits.memory_bytes", lambda: 10**9)
    with pytest.raises(InputError, match=words):
        run(TINY | settings, tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


def test_a_store_s_path_may_start_with_a_tilde_or_be_a_file_url(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for where in ("~/s.zarr", f"file://{tmp_path}/s.zarr"):
        assert Place(where).location == str(tmp_path.resolve() / "s.zarr")
        assert beside(where, ".html") == tmp_path / "s.html"


def test_stores_that_differ_after_a_dot_have_reports_of_their_own():
    assert [beside(name, ".html").name for name in ("m3.5", "m3.7.zarr")] == ["m3.5.html", "m3.7.html"]


@pytest.mark.parametrize("kind", [PurePosixPath, PureWindowsPath])
def test_a_url_survives_being_made_a_path(kind):
    assert url_of(kind("s3://bucket/runs/a.zarr")) == "s3://bucket/runs/a.zarr"
    assert url_of(kind("c:/runs/a.zarr")) is None
