import os
import re
import shlex
import signal
import sys
import time
import urllib.request
from contextlib import ExitStack

import dask.config
import psutil
import pytest
import yaml

from ensemble import InputError
from ensemble.bundled import ROOT
from ensemble.runtime import connection as module
from ensemble.runtime.batch import dead_jobs
from ensemble.runtime.batch.launch import queue_cluster
from ensemble.runtime.batch.queries import has_ended
from ensemble.runtime.cluster import Cluster, open_cluster
from ensemble.runtime.profiles import FOLDER, QUEUES, load_profile
from ensemble.runtime.workers import own_versions
from tests.faults import alive, run, wait_for

pytestmark = pytest.mark.filterwarnings("ignore:OAR Job memory")


def profile(folder, text):
    (folder / "profile.toml").write_text(text)
    return folder / "profile.toml"


def test_a_worker_of_another_version_is_refused_at_the_start_and_when_it_joins_later(client, monkeypatch):
    joined = Cluster(lambda: client)
    assert joined.call(abs, -2) == 2
    monkeypatch.setattr(module, "own_versions", lambda: own_versions() | {"quake-ensemble": "9.9"})
    with pytest.raises(InputError, match=r"on the worker tcp://127\.0\.0\.1:\d+ and 9\.9 here"):
        Cluster(lambda: client).share(1)
    with pytest.raises(InputError, match=r"and 9\.9 here"):
        joined.call(abs, -2)


def test_workers_that_must_write_and_cannot_see_the_store_are_refused_before_any_computing(client):
    """Each process has a memory:// of its own."""
    job, store = ROOT / "jobs/socal-hierarchical.toml", "memory://unshared.zarr"
    with pytest.raises(InputError, match=r"cannot see this store.*all hosts share"):
        run({"model.cell": 2.5, "model.step": 200}, store, Cluster(lambda: client), job=job)


def test_a_tasks_own_error_is_not_taken_for_a_lost_scheduler(client):
    with pytest.raises(FileNotFoundError):
        Cluster(lambda: client).call(open, "/no/such/file")


@pytest.mark.slow
def test_a_local_profile_grows_with_its_work_and_a_task_that_kills_its_worker_is_named(tmp_path):
    text = 'workers = [0, 1]\n[environment]\nCOLOUR = "red"\n[dask]\ndistributed.adaptive.interval = "100ms"'
    text += "\ndistributed.scheduler.allowed-failures = 0"
    with open_cluster(profile=profile(tmp_path, text), quiet=True) as cluster:
        assert cluster.client.nthreads() == {}
        assert cluster.call(os.getenv, "COLOUR") == "red"
        with pytest.raises(InputError, match=r"died in the task exit.*memory"):
            cluster.call(os._exit, 1)


@pytest.mark.slow
def test_a_local_worker_that_is_slow_to_start_again_is_waited_for(tmp_path):
    impatient = dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"})
    with impatient, open_cluster(workers=1, quiet=True) as cluster:
        os.kill(first := cluster.call(os.getpid), signal.SIGKILL)
        wait_for(lambda: set(cluster.client.run(os.getpid, on_error="ignore").values()) - {first}, 100)


@pytest.mark.slow
def test_hosts_over_ssh_use_tls_and_a_host_that_fails_is_named(tmp_path):
    """A stand-in for ssh runs the command here. tests/studies/study_clusters.py uses the real one."""
    script = 'for last; do :; done; case "$*" in *" down "*) echo "No route to host" >&2; exit 255;; esac; eval "$last"'
    text = f'kind = "ssh"\nworkers = 1\nssh = ["sh", "-c", {script!r}, "ssh"]\n'
    with open_cluster(profile=profile(tmp_path, text + 'hosts = ["up"]'), quiet=True) as cluster:
        assert [each.rpartition(":")[0] for each in cluster.client.nthreads()] == ["tls://127.0.0.1"]
        worker = psutil.Process(cluster.call(os.getpid))
    wait_for(lambda: not alive([worker]), 30)
    with (
        pytest.raises(InputError, match=r"no workers started on down \(No route to host\)"),
        open_cluster(profile=profile(tmp_path, text + 'hosts = ["down"]')) as cluster,
    ):
        cluster.call(time.time)


@pytest.mark.parametrize("kind", QUEUES)
def test_each_batch_system_gets_a_script_that_dask_accepts(kind, tmp_path):
    from distributed.cli.dask_worker import main

    jobs = {"shared_temp_directory": str(tmp_path), "log_directory": str(tmp_path), "cores": 4}
    bundled = load_profile(kind if (FOLDER / f"{kind}.toml").exists() else "slurm")
    jobs = jobs | ({"disk": "1GB"} if kind == "htcondor" else bundled.jobs | jobs)
    with ExitStack() as stack:
        cluster = queue_cluster(stack, bundled.model_copy(update={"kind": kind, "listen": "127.0.0.1", "jobs": jobs}))
        script, command = cluster.job_script(), cluster._dummy_job._command_template
        arguments = shlex.split(command.rpartition("dask_worker")[2])
        options = main.make_context("worker", arguments).params
    assert sys.executable in script
    assert (options["nthreads"], options["n_workers"], options["dashboard_address"]) == (1, "4", "127.0.0.1:0")
    assert options["scheduler"].startswith("tls://127.0.0.1:")
    assert options["tls_key"].startswith(str(tmp_path))


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Stand-ins for Slurm's commands run a job's script here, in a session of its own. The first `duds` only end."""

    def install(duds):
        scripts = {
            "sbatch": f'touch "$0.ids"; if [ $(wc -l < "$0.ids") -lt {duds} ]; then echo > "$0.$$"; '
            'else cp "$1" "$0.$$"; fi; setsid sh "$0.$$" >/dev/null 2>&1 & echo $! | tee -a "$0.ids"',
            "squeue": 'if grep -qs "^State:.[^Z]" "/proc/${3#--jobs=}/status"; then echo RUNNING; fi',
            "scancel": 'kill -KILL "-$1" 2>/dev/null; true',
        }
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        text = f'kind = "slurm"\nworkers = 2\n[jobs]\ncores = 2\nshared_temp_directory = "{tmp_path}"'
        return profile(tmp_path, text), lambda: (tmp_path / "sbatch.ids").read_text().split()

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for name in ("POLL_SECONDS", "GRACE_SECONDS", "QUERY_SECONDS"):
        monkeypatch.setattr(dead_jobs, name, 0.2)
    return install


@pytest.mark.slow
def test_a_batch_job_is_replaced_whether_it_dies_before_or_after_its_two_workers_connect(slurm):
    file, submitted = slurm(duds=1)
    on_interrupt = signal.getsignal(signal.SIGINT)
    with open_cluster(profile=file, quiet=True) as cluster:
        cluster.client.wait_for_workers(2, timeout=120)
        assert len(submitted()) == 2  # the second was left alone while it started
        first = set(cluster.client.run(os.getpid).values())
        os.killpg(int(submitted()[1]), signal.SIGKILL)
        wait_for(lambda: len(submitted()) == 3, 60)
        assert cluster.call(os.getpid) not in first
        assert signal.getsignal(signal.SIGINT) is on_interrupt
        held = list(cluster.client.cluster.workers.values())  # as a poll that is under way holds them
    assert (len(submitted()), len(held)) == (3, 1)


@pytest.mark.slow
def test_batch_jobs_that_always_die_at_once_stop_the_run_and_are_not_submitted_for_ever(slurm):
    file, submitted = slurm(duds=100)
    with (
        pytest.raises(InputError, match="keep ending before their workers connect") as raised,
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),  # for so long the client looks for its scheduler
        open_cluster(profile=file, quiet=True) as cluster,
    ):
        cluster.call(os.getpid)
    assert len(submitted()) == 3
    assert f"job {submitted()[-1]}." in str(raised.value)


@pytest.mark.parametrize(
    ("kind", "program", "waiting", "ended"),
    [
        ("slurm", "squeue", "PENDING", "slurm_load_jobs error: Invalid job id specified"),
        ("pbs", "qstat", "Job Id: 7.head\n    job_state = Q", "qstat: Unknown Job Id 7.head"),
        ("sge", "qstat", "job_number: 7", "Following jobs do not exist:\n7"),
        ("lsf", "bjobs", "PEND", "EXIT"),
        ("oar", "oarstat", "7: Waiting", "7: Error"),
        ("moab", "checkjob", "job 7\nState: Idle", "job 7\nState: Completed"),
        ("htcondor", "condor_q", "1", "4"),
    ],
)
def test_a_job_has_ended_only_if_its_batch_system_says_so(kind, program, waiting, ended, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert not has_ended(kind, "7")
    replies = {
        f"echo '{waiting}'": False,
        "exit 1": False,
        "echo timed out >&2; exit 1": False,
        f"echo '{ended}'": True,
    }
    for reply, expected in replies.items():
        (tmp_path / program).write_text(f"#!/bin/sh\n{reply}\n")
        (tmp_path / program).chmod(0o755)
        assert has_ended(kind, "7") == expected, reply


def test_the_dashboard_is_announced_and_listens_on_loopback(tmp_path, capsys):
    with open_cluster(profile=profile(tmp_path, "workers = [0, 1]")) as cluster:
        assert cluster.workers == 1
        address = re.search(r"Dashboard: (http://127\.0\.0\.1:\d+/status)", capsys.readouterr().err)[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert b"Dask" in page.read()
        listening = [each for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}


def test_a_prologue_that_is_no_list_is_not_split_into_letters(tmp_path):
    jobs = {"shared_temp_directory": str(tmp_path), "job_script_prologue": "module load python"}
    with ExitStack() as stack, pytest.raises(InputError, match="job_script_prologue must be a list"):
        queue_cluster(stack, load_profile("slurm").model_copy(update={"listen": "127.0.0.1", "jobs": jobs}))


def test_the_kubernetes_manifest_runs_commands_that_exist_with_tls():
    from distributed.cli import dask_scheduler, dask_worker
    from typer.main import get_command

    from ensemble.cli import app

    documents = list(yaml.safe_load_all((FOLDER / "kubernetes/manifest.yaml").read_text()))
    pods = [each["spec"]["template"]["spec"] for each in documents if "template" in each["spec"]]
    commands = {pod["containers"][0]["command"][1]: pod["containers"][0]["command"][2:] for pod in pods}
    for name, main in (("scheduler", dask_scheduler.main), ("worker", dask_worker.main)):
        options, _, _ = main.make_parser(main.context_class(main)).parse_args(list(commands[name]))
        assert (options["tls_ca_file"], options["dashboard_address"]) == ("/tls/ca.pem", "127.0.0.1:0")
    assert get_command(app).commands["run"].make_context("run", commands["run"]).params["cluster"] == "kubernetes"
    assert f'address = "{commands["worker"][0]}"' in (FOLDER / "kubernetes.toml").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wokers = 2", "Did you mean 'workers'"),
        ('kind = "slrum"', "'slurm'"),
        ('listen = "0.0.0.0"', 'listen means nothing with kind = "local"'),
        ("workers = [4, 2]", "Swap the two"),
        ("workers = 0", "1 or more"),
        ('kind = "ssh"', "hosts is empty"),
        ('kind = "scheduler"\naddress = "tls://127.0.0.1:1"\ntls = {ca = "a", cert = "b", key = "c"}', "no file"),
        ('kind = "oar"\nworkers = 1\njobs = {shared_temp_directory = "."}', "there is no `oarsub` here"),
        ('kind = "pbs"\nworkers = 1\njobs = {shared_temp_directory = ".", wall = 1}', "'wall'"),
        ("kind = ", "not a TOML profile"),
    ],
)
def test_a_mistake_in_a_profile_says_what_it_is(tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words), open_cluster(profile=profile(tmp_path, text)) as cluster:
        cluster.call(time.time)


def test_only_one_place_to_run_is_taken(command, tmp_path):
    run = "run", ROOT / "jobs/parkfield.toml", "-o", tmp_path / "s.zarr"
    assert "Give only one" in command(*run, "--cluster", "local", "--workers", 1)[2]
    assert "Did you mean 'slurm'" in command(*run, "--cluster", "slurn")[2]
    assert not list(tmp_path.iterdir())


def test_a_local_worker_logs_its_errors_but_not_that_the_scheduler_or_a_worker_has_gone(client):
    def is_logged(message):
        import logging

        return bool(logging.getLogger("distributed.worker").filter(logging.makeLogRecord({"msg": message})))

    assert all(client.run(is_logged, "Unexpected exception during heartbeat. Closing worker.").values())
    for message in (
        "Failed to communicate with scheduler during heartbeat.",
        "failed during get data with %s -> %s",
        "Worker stream died during communication: %s",
    ):
        assert not any(client.run(is_logged, message).values())
