"""Workers that write their own blocks leave the files that the driver would have written."""

import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ensemble
from ensemble import EnsembleWarning
from ensemble.forecast import blocks, kept
from ensemble.job.resolve import resolve
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from ensemble.stages.blocks import rows, tasks, writer
from ensemble.store.store import Store, StoreAccess
from tests import faults
from tests.faults import assert_same_files, checkpoint, truncate
from tests.stores import across_the_dateline

EVENTS = pd.DataFrame({"time": np.arange(100.0)})


def run(store, cluster=None, **keys):
    """With about ten events in a catalog, so that several blocks share a chunk of events."""
    job = {
        "catalog": {"time_unit": "days", "start": 0, "end": 100},
        "model": {"name": "poisson"},
        "fit": {"method": "mle"},
        "forecast": {"horizons": ["10d"], "catalogs": 42_000, "keep_catalogs": 33_000} | keys,
    }
    run_stages(resolve(ensemble.load_job(job), EVENTS), store, cluster or Cluster())
    return store


class AsIfOnWorkers(Cluster):
    """Its tasks run here, where they can be watched, and take these numbers of blocks in turn."""

    has_workers, workers = True, 1

    def __init__(self, sizes=(3, 1, 2)):
        super().__init__()
        self.sizes = sizes

    def share(self, value):
        return value

    def here(self, *_):
        return iter(())

    def everywhere(self, question, *arguments):
        return question(*arguments)

    def map(self, function, calls, label=None, **_):
        return (function(*each) for each in calls)

    def reduce(self, function, task_of, items, combine):
        for first, last in pairwise(np.cumsum([0, *self.sizes * len(items)]).tolist()):
            if span := items[first:last]:
                yield span, combine([function(*task_of(each)) for each in (span[:1], span[1:]) if each])


@pytest.fixture(scope="module")
def by_the_driver(tmp_path_factory):
    return run(tmp_path_factory.mktemp("driver") / "s.zarr")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


def test_workers_write_all_the_rows_and_the_run_says_so(by_the_driver, store, client, capsys, monkeypatch):
    monkeypatch.delattr(writer.BlockWriter, "_write")
    assert_same_files(by_the_driver, run(store, Cluster(lambda: client, quiet=False, capacity=3)))
    assert "The workers write" in capsys.readouterr().err
    seconds = ensemble.open(store)._groups.attrs["stage_seconds"]
    assert list(seconds) == ["fit", "forecast"]
    assert min(seconds["forecast"]["wall"], seconds["forecast"]["cpu"]) > 0


def test_the_driver_writes_for_workers_that_cannot_reach_the_store(by_the_driver, client, capsys):
    """Each process has a memory:// of its own."""
    assert_same_files(by_the_driver, run("memory://unreached.zarr", Cluster(lambda: client, quiet=False)))
    assert "pass through this process" in capsys.readouterr().err


def test_the_driver_makes_up_for_a_worker_that_joins_and_cannot_reach_the_store(by_the_driver, store, monkeypatch):
    answers = iter([True, True, False, True, False, True, False, False, True, False])
    is_open = StoreAccess.is_open
    monkeypatch.setattr(StoreAccess, "is_open", lambda access: next(answers, True) and is_open(access))
    assert_same_files(by_the_driver, run(store, AsIfOnWorkers()))


def test_each_task_may_run_twice_at_once(by_the_driver, store):
    with faults.each_task_twice_at_once():
        assert_same_files(by_the_driver, run(store, AsIfOnWorkers()))


def test_a_task_of_a_run_that_has_ended_writes_nothing(by_the_driver, store, monkeypatch):
    late = []
    monkeypatch.setattr(writer, "simulate_blocks", lambda *task: late.append(task) or tasks.simulate_blocks(*task))
    run(store, AsIfOnWorkers())
    assert tasks.simulate_blocks(*late[0]).dropped == [0]
    assert_same_files(by_the_driver, store)


def test_a_task_stops_writing_when_its_run_ends(by_the_driver, store, monkeypatch):
    late = []
    monkeypatch.setattr(writer, "simulate_blocks", lambda *task: late.append(task) or tasks.simulate_blocks(*task))
    run(store, AsIfOnWorkers())
    answers = iter([True])
    monkeypatch.setattr(StoreAccess, "is_open", lambda _: next(answers, False))
    assert tasks.simulate_blocks(*late[0][:2], range(3)).dropped == [1, 2]


def test_a_worker_that_sees_older_and_shorter_arrays_loses_nothing(by_the_driver, store, tmp_path, monkeypatch):
    older = shutil.copytree(run(store, catalogs=7000), tmp_path / "older.zarr")
    arrays = Store.arrays
    monkeypatch.setattr(Store, "arrays", lambda own, *which: arrays(own if own.token else Store(older), *which))
    assert_same_files(by_the_driver, run(store, AsIfOnWorkers()))


def test_a_lease_left_from_another_place_does_not_hide_the_lock(store, monkeypatch):
    run(store, catalogs=100)
    (store / ".lock.1").write_text("{}")
    monkeypatch.delattr(writer.BlockWriter, "_write")
    assert ensemble.open(run(store, AsIfOnWorkers())).summary()["forecast"]["catalogs"] == 42_000


@pytest.mark.parametrize("cluster", [Cluster, AsIfOnWorkers])
def test_kept_events_that_wait_in_checkpoints_are_moved_or_made_again(by_the_driver, store, cluster):
    with pytest.raises(KeyboardInterrupt), faults.after_checkpoint({"forecast": faults.interrupt}):
        run(store, AsIfOnWorkers([4]))
    truncate(checkpoint(store, "forecast/1"))
    checkpoint(store, "forecast/3").unlink()
    assert_same_files(by_the_driver, run(store, cluster()))


def test_kept_events_that_vanish_during_the_run_are_made_again(by_the_driver, store):
    with faults.after_checkpoint({"forecast": checkpoint(store, "forecast/1").unlink}):
        assert_same_files(by_the_driver, run(store, AsIfOnWorkers()))


def test_workers_extend_a_store_within_a_chunk(by_the_driver, store):
    run(store, AsIfOnWorkers(), catalogs=7000)
    assert_same_files(by_the_driver, run(store, AsIfOnWorkers()))


def test_no_block_keeps_catalogs_after_one_that_had_no_room(store, tmp_path, monkeypatch):
    """The blocks have about 50,000 events, so some fit and some do not."""
    monkeypatch.setattr(blocks, "MOST_KEPT_EVENTS", 50_050)
    assert_same_files(run(tmp_path / "driver.zarr"), run(store, AsIfOnWorkers()))
    assert ensemble.open(store)["simulations"].sizes["catalog"] < 30_000


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 3 * rows.EVENT_CHUNK)), min_size=1, max_size=12))
def test_every_waiting_event_is_moved_and_no_two_tasks_share_a_chunk(sizes):
    starts = np.cumsum([0, *(size for _, size in sizes)]).tolist()
    staged = [tasks.BlockEntry(n, 0, 0, 1, size, starts[n]) for n, (waits, size) in enumerate(sizes) if waits]
    moves = list(writer._moves(staged))
    chunks = [
        n for _, own, _ in moves if own for n in range(own[0] // rows.EVENT_CHUNK, own[-1] // rows.EVENT_CHUNK + 1)
    ]
    assert len(chunks) == len(set(chunks))
    for entry in staged:
        events = entry.events
        moved = [min(own.stop, events.stop) - max(own.start, events.start) for read, own, _ in moves if entry in read]
        assert sum(max(0, each) for each in moved) == entry.kept_events


def test_catalogs_beyond_the_rows_are_in_the_tables_and_add_no_files(by_the_driver, store, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "MOST_ROWS", 10_000)
    whole, cut = ensemble.open(by_the_driver), ensemble.open(run(store, AsIfOnWorkers(), keep_catalogs=0))
    assert np.array_equal(cut["forecast"]["count"], whole["forecast"]["count"][:10_000])
    assert cut["forecast"].drop_dims("catalog").equals(whole["forecast"].drop_dims("catalog"))
    assert "The first 10,000 have their own rows" in str(cut.summary())
    more = run(shutil.copytree(store, tmp_path / "more.zarr"), keep_catalogs=0, catalogs=80_000)
    assert faults.files_of(more).keys() == faults.files_of(store).keys()


def test_questions_and_exports_on_workers_are_those_made_here(client, tmp_path, monkeypatch):
    result, question = across_the_dateline(), {"magnitude": 4.5, "end": "3d", "near": (179.9, -19), "radius": 150}
    answer, site = result.chance(**question), result.shaking_at(179.9, -19, catalogs=2500)
    files = {name: result.export(name, tmp_path / name).read_bytes() for name in ("csep-catalogs", "event-set")}
    monkeypatch.setattr(kept, "EVENTS_IN_A_PART", 1500)
    assert len(kept.KeptParts.of(result["simulations"], [])) > 5
    assert result.chance(**question, client=client) == answer
    assert result.shaking_at(179.9, -19, catalogs=2500, client=client).identical(site)
    for name, content in files.items():
        assert result.export(name, tmp_path / name, client=client).read_bytes() == content
    with pytest.warns(EnsembleWarning, match="workers cannot see"):
        assert result.forecast(catalogs=50, progress=False).chance(client=client).catalogs == 50
