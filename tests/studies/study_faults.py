"""The fault table: each row must end with the files of an undisturbed run.

The full disk is a real one, a small tmpfs, where this runs as root on Linux.
"""

import os
import random
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import pytest

import ensemble
from ensemble import InputError
from ensemble.runtime.cluster import open_cluster
from ensemble.stages.blocks.writer import BlockWriter
from tests import faults
from tests.benchmarks.harness import show
from tests.faults import assert_same_files, checkpoint, run
from tests.jobs import SMALL

JOB = SMALL | {"model.sequences": False, "model.taper": False, "fit.chains": 2, "forecast.catalogs": 101_000}
KILLS = 20


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole = run(JOB, folder / "whole.zarr")
        rows = {
            "a worker killed, in the fit and in the forecast": lambda store: faults.workers_killed(JOB, store, count=1),
            "all workers killed, likewise": lambda store: faults.workers_killed(JOB, store, count=2),
            "workers killed in the middle of three kinds of write": lambda store: faults.workers_killed_in_writes(
                JOB, store
            ),
            "every task that writes, twice at once": twice_at_once,
            "on S3: a worker killed, and every task twice at once": on_s3,
            "the scheduler killed": lambda store: faults.scheduler_killed(JOB, store),
            "a worker joining midway": lambda store: faults.worker_joins(JOB, store),
            "a truncated chunk, before and after the end": truncated,
            "a full disk": full_disk,
            "Ctrl-C": control_c,
            f"the driver killed at {KILLS} random moments": lambda store: driver_killed(store, whole),
        }
        for number, (label, row) in enumerate(rows.items()):
            note = row(store := folder / f"{number}.zarr")
            if store.exists():
                assert_same_files(whole, store)
            show(label, "identical" if store.exists() else "not run", note or "")


def twice_at_once(store):
    with faults.each_task_twice_at_once(), open_cluster(workers=2, quiet=True) as cluster:
        run(JOB, store, cluster)


def on_s3(store):
    with (
        faults.s3_server(),
        faults.each_task_twice_at_once(),
        mock.patch.object(BlockWriter, "_write") as by_the_driver,
    ):
        faults.workers_killed(JOB, "s3://quakes/s.zarr", count=1)
        assert not by_the_driver.called
        ensemble.open("s3://quakes/s.zarr").save(store)


def truncated(store):
    faults.stop_after("forecast", JOB, store)
    faults.truncate(store / "forecast/count/c/0/0/0")
    run(JOB, store)
    for file in ("forecast/count/c/7/0/0", "simulations/time/c/0", "posterior/p/c/0/0"):
        faults.truncate(store / file)
    run(JOB, store)


def full_disk(store):
    disk = store.with_suffix(".disk")
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], capture_output=True).returncode:
        return "cannot mount a tmpfs"
    try:

        def fill():
            (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - 20_000))

        for name in ("chains/0", "forecast"):
            with pytest.raises(InputError, match="the disk is full"), faults.after_checkpoint({name: fill}):
                run(JOB, disk / "s.zarr")
            (disk / "ballast").unlink()
        shutil.copytree(run(JOB, disk / "s.zarr"), store)
    finally:
        subprocess.run(["umount", disk], check=True)
    return "in the fit and in the forecast"


def control_c(store):
    code, error, seconds = faults.driver_stopped(JOB, store, checkpoint(store, "chains/0").exists, faults.control_c)
    assert code == 130, error
    assert "Traceback" not in error, error
    return f"every process was gone after {seconds:.1f} s"


def driver_killed(store, whole):
    """Each kill is of a new run, at a uniform moment between the store's first file and its last."""
    with faults.driver(JOB, store):
        faults.wait_for(store.exists)
        began = time.monotonic()
        faults.wait_for(lambda: '"complete": true' in (faults.Place(store).get("zarr.json") or b"").decode())
        length = time.monotonic() - began
    rng, reached = random.Random(1), []
    while len(reached) < KILLS:
        shutil.rmtree(store)

        def kill(driver):
            time.sleep(rng.uniform(0, length))
            driver.kill()
            driver.wait()
            names = ("chains/sampler", "chains/2", "forecast")
            if (store / ".lock").exists():  # or else it had finished, and this kill does not count
                reached.append(sum(os.path.exists(checkpoint(store, name)) for name in names))

        faults.driver_stopped(JOB, store, store.exists, kill)
        assert_same_files(whole, store)
    phases = "before sampling", "while sampling", "before the first block", "after it"
    return ", ".join(f"{reached.count(n)} {phase}" for n, phase in enumerate(phases))
