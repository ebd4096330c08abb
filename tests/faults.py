"""Things that go wrong in a run. Each row leaves a store, which must equal that of an undisturbed run."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest import mock

import psutil
import pytest

from ensemble import InputError, load_job
from ensemble.bundled import ROOT
from ensemble.job.resolve import resolve
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster, open_cluster
from ensemble.stages.blocks import writer
from ensemble.store.place import Place
from ensemble.store.store import Store
from tests.jobs import SMALL

MAIN = ROOT / "jobs/socal.toml"
CHEAP = SMALL | {"model.name": "poisson", "fit.chains": 2, "forecast.catalogs": 61_000, "forecast.cell": 1.0}
"""Settings of the main job that leave every stage several tasks, and little arithmetic."""
NO_DASHBOARD = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def run(settings, store, cluster=None, job=MAIN, **options):
    run_stages(resolve(load_job(job, settings)), store, cluster or Cluster(), **options)
    return store


def files_of(store):
    """Without the times that the stages took."""
    place = Place(store)
    files = {name: place.get(name) for name in place.sizes()}
    metadata = {name: json.loads(content) for name, content in files.items() if name.endswith("zarr.json")}
    metadata["zarr.json"]["attributes"].pop("stage_seconds", None)
    metadata["zarr.json"]["attributes"].pop("checksum")  # which covers those
    return files | {name: json.dumps(content, sort_keys=True) for name, content in metadata.items()}


def assert_same_files(one, other):
    """Every chunk, attribute and checkpoint, with nothing left over."""
    a, b = files_of(one), files_of(other)
    assert json.loads(a["zarr.json"])["attributes"]["complete"]
    different = sorted(name for name in a | b if a.get(name) != b.get(name))
    assert not different, different


@contextmanager
def after_checkpoint(actions):
    """Calls each action once, when the checkpoint of that name has been saved."""
    waiting, save = dict(actions), Store.save

    def saving(store, name, arrays):
        save(store, name, arrays)
        waiting.pop(name, lambda: None)()

    with mock.patch.object(Store, "save", saving):
        yield
    assert not waiting


def interrupt():
    raise KeyboardInterrupt


def stop_after(name, settings, store, **options):
    with pytest.raises(KeyboardInterrupt), after_checkpoint({name: interrupt}):
        run(settings, store, **options)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


@contextmanager
def process(*command, **options):
    """In a session of its own, all of which ends with the block."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell passes it on as ignored
    try:
        started = subprocess.Popen(list(map(str, command)), start_new_session=True, text=True, **options)
    finally:
        signal.signal(signal.SIGINT, usual)
    try:
        yield started
    finally:
        with suppress(ProcessLookupError):
            os.killpg(started.pid, signal.SIGKILL)
        started.communicate()


def command_line(settings, store, *more):
    changes = [f"--set={key}={'' if value is None else json.dumps(value)}" for key, value in settings.items()]
    return sys.executable, "-m", "ensemble", "run", MAIN, "-o", store, *changes, *more


def driver(settings, store):
    return process(*command_line(settings, store, "--workers", 2), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)


def alive(processes):
    found = []
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            found += [each] * (each.is_running() and each.status() != psutil.STATUS_ZOMBIE)
    return found


def checkpoint(store, name):
    return store / "checkpoints/files" / f"{name}.npz"


def workers_killed(settings, store, *, count, at=("chains/1", "forecast")):
    with open_cluster(workers=2, quiet=True) as cluster:

        def kill():
            cluster.client.wait_for_workers(2, timeout=120)
            for pid in list(cluster.client.run(os.getpid).values())[:count]:
                os.kill(pid, signal.SIGKILL)

        with after_checkpoint(dict.fromkeys(at, kill)):
            run(settings, store, cluster)


def die_in_a_write(marks):
    """On a worker: the first write of each kind that any worker makes is left half done, and the worker dies."""

    def dying(write, path_of, kinds):
        def writing(*arguments, **options):
            path = Path(path_of(*arguments))
            for kind in kinds:
                mark = Path(marks, kind.replace("/", "-"))
                if kind in path.as_posix() and not mark.exists():
                    mark.touch()
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.with_name(f"0.{uuid.uuid4().hex}.partial").write_bytes(b"half")
                    os.kill(os.getpid(), signal.SIGKILL)
            return write(*arguments, **options)

        return writing

    import zarr.storage

    local = zarr.storage._local
    local._put = dying(local._put, lambda path, *_: path, ["forecast/count/c/2", "simulations/magnitude/c"])
    Place.put = dying(Place.put, lambda place, name, *_: Path(place.location, name), ["files/forecast/1"])


def workers_killed_in_writes(settings, store):
    """Of counts, of a block's kept events, and between two columns as these are moved into place."""
    marks = store.with_suffix(".marks")
    marks.mkdir()
    with open_cluster(workers=2, quiet=True) as cluster:
        cluster.client.register_worker_callbacks(partial(die_in_a_write, marks))
        run(settings, store, cluster)
    assert len(list(marks.iterdir())) == 3


@contextmanager
def each_task_twice_at_once():
    """In two threads, as when the scheduler has taken a slow worker for dead."""

    def twice(function):
        def running(*task):
            with ThreadPoolExecutor(2) as threads:
                return list(threads.map(lambda _: function(*task), range(2)))[1]

        return running

    names = "simulate_blocks", "move_kept"
    with mock.patch.multiple(writer, **{name: twice(getattr(writer, name)) for name in names}):
        yield


def worker_joins(settings, store):
    with open_cluster(workers=1, quiet=True) as cluster:
        client = cluster.client

        def join():
            client.cluster.scale(2)
            client.wait_for_workers(2, timeout=120)

        with after_checkpoint({"chains/0": join}):
            run(settings, store, cluster)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2
    assert min(done.values()) > 0


def scheduler_killed(settings, store):
    file, quiet = store.with_suffix(".json"), {"stderr": subprocess.DEVNULL}
    dask, here = (sys.executable, "-m", "dask"), ("--host", "127.0.0.1", *NO_DASHBOARD)
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            process(*dask, "scheduler", *here, "--port=0", "--scheduler-file", file, **quiet)
        )
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        stack.enter_context(process(*dask, "worker", address, *here, "--no-nanny", "--nthreads=1", **quiet))
        with pytest.raises(InputError, match="scheduler was lost"), after_checkpoint({"forecast": scheduler.kill}):
            run(settings, store, stack.enter_context(open_cluster(address, quiet=True)))
    run(settings, store)


def driver_stopped(settings, store, ready, stop):
    """Returns its exit code, its standard error, and the seconds until all its processes were gone."""
    with driver(settings, store) as started:
        wait_for(lambda: ready() or started.poll() is not None)
        family = [psutil.Process(started.pid), *psutil.Process(started.pid).children(recursive=True)]
        began = time.monotonic()
        stop(started)
        wait_for(lambda: not alive(family), 30)
        outcome = started.wait(), started.stderr.read(), time.monotonic() - began
    run(settings, store)
    return outcome


def control_c(started):
    os.killpg(started.pid, signal.SIGINT)


def truncate(file):
    os.truncate(file, file.stat().st_size // 2)


@contextmanager
def s3_server(host="127.0.0.1"):
    """Moto, with a bucket named quakes. Yields the environment that leads to it and nowhere else."""
    import logging

    import fsspec
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(host, 0, verbose=False)
    server.start()
    address = f"http://{host}:{server.get_host_and_port()[1]}"
    environment = {
        "AWS_ENDPOINT_URL": address,
        "AWS_ENDPOINT_URL_S3": address,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": host,
        "no_proxy": host,
    }
    try:
        with mock.patch.dict(os.environ, environment):
            s3fs.S3FileSystem.clear_instance_cache()
            fsspec.filesystem("s3").mkdir("quakes")
            yield environment
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()
