"""A one-node Slurm, with one of its jobs cancelled midway. This runs on host a."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from tests import faults
from tests.benchmarks.harness import show
from tests.clusters.hosts import ADDRESSES, listening

CONFIGURATION = """
ClusterName=test
SlurmctldHost=node({address})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeAddr={address} CPUs=2 RealMemory=16000 State=UNKNOWN
PartitionName=all Nodes=node Default=YES State=UP
"""


def main(whole, folder, names):
    print("\n" + __doc__.partition(".")[0], flush=True)
    os.chdir(folder)
    store = folder / "socal.zarr"
    with ExitStack() as stack:
        start_slurm(stack, folder)
        # The bundled profile, held to the two jobs that the node has room for.
        text = (faults.ROOT / "cluster/slurm.toml").read_text()
        Path("slurm.toml").write_text(
            text.replace("[1, 32]", "2") + f'interface = "eth0"\nshared_temp_directory = "{folder}"\n'
        )
        began = time.monotonic()
        with faults.process(
            *faults.command_line({}, store, "--cluster", "slurm.toml"), stdout=subprocess.DEVNULL
        ) as run:
            faults.wait_for(lambda: faults.checkpoint(store, "chains/0").exists() or run.poll() is not None)
            first = jobs("RUNNING")
            assert len(first) == 2
            ours = [each for each in listening(names["a"]) if not each.endswith((":6817", ":6818"))]
            assert {each.rpartition(":")[0] for each in ours} == {ADDRESSES["a"], "127.0.0.1"}, ours
            subprocess.run(["scancel", first[0]], check=True)
            assert not json.loads((store / "zarr.json").read_text())["attributes"]["stages"]
            assert run.wait(900) == 0
        faults.assert_same_files(whole, store)
        show("the main job, with one of two Slurm jobs cancelled", "identical", f"{time.monotonic() - began:.0f} s")
        faults.wait_for(lambda: not jobs("RUNNING,PENDING,COMPLETING"), 60)
        show("Slurm jobs left", "none")
        adapts(folder)
        faults.wait_for(lambda: not jobs("RUNNING,PENDING,COMPLETING"), 60)
        two_processes(whole, folder)


def two_processes(whole, folder):
    """The only job of a cluster of fixed size has two workers, and is cancelled as they write."""
    text = Path("slurm.toml").read_text()
    Path("double.toml").write_text(re.sub(r"(?m)^cores = 1", "cores = 2", text))
    store, began = folder / "double.zarr", time.monotonic()
    with faults.process(*faults.command_line({}, store, "--cluster", "double.toml"), stdout=subprocess.DEVNULL) as run:
        faults.wait_for(lambda: faults.checkpoint(store, "forecast").exists() or run.poll() is not None)
        (only,) = jobs("RUNNING")
        assert subprocess.check_output(["squeue", "-ho", "%C"]).strip() == b"2"
        subprocess.run(["scancel", only], check=True)
        faults.wait_for(lambda: set(jobs("RUNNING")) - {only}, 120)
        assert run.wait(900) == 0
    faults.assert_same_files(whole, store)
    show("the main job, with its one job of two processes cancelled", "identical", f"{time.monotonic() - began:.0f} s")


def adapts(folder):
    """An adaptive profile grows under load, and replaces a cancelled job."""
    from ensemble.runtime.cluster import open_cluster

    Path("adaptive.toml").write_text(Path("slurm.toml").read_text().replace("workers = 2", "workers = [1, 2]"))
    with open_cluster(profile="adaptive.toml", quiet=True) as cluster:
        cancelled = None
        for _ in cluster.map(time.sleep, [(2,)] * 120):
            running = jobs("RUNNING")
            if len(running) == len(cluster.client.nthreads()) == 2:
                if cancelled is None:
                    subprocess.run(["scancel", cancelled := running[0]], check=True)
                elif cancelled not in running:
                    show("an adaptive profile", "grew to 2 jobs", "and replaced one that was cancelled")
                    return
    raise AssertionError("the cluster did not grow, or did not replace its job")


def jobs(states):
    return subprocess.run(
        ["squeue", "-ho", "%i", "-t", states], check=True, capture_output=True, text=True
    ).stdout.split()


def start_slurm(stack, folder):
    socket.sethostname("node")
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{ADDRESSES['a']} node\n")
    subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)  # seen by this process only
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, address=ADDRESSES["a"]))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    stack.enter_context(faults.process("munged", "-Ff", f"--socket={folder}/munge.socket", *files, **quiet))
    faults.wait_for((folder / "munge.socket").exists, 30)
    for daemon in ("slurmctld", "slurmd"):
        stack.enter_context(faults.process(daemon, "-D", **quiet))
    faults.wait_for(lambda: subprocess.run(["sinfo", "-ho", "%t"], capture_output=True).stdout.strip() == b"idle", 60)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]))
