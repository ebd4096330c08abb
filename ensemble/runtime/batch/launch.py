"""Submitting the jobs that a profile describes."""

import logging
import shlex
import shutil
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distributed import SpecCluster

from ensemble.errors import InputError
from ensemble.runtime.batch.dead_jobs import replace_dead_jobs
from ensemble.runtime.dask_internals import forget_closed_jobs
from ensemble.runtime.network import HTTP, listening, security_of
from ensemble.runtime.profiles import LOOPBACK, QUEUES, Profile
from ensemble.runtime.workers import ENVIRONMENT


def queued(stack: ExitStack, profile: Profile, dashboard: bool) -> SpecCluster:
    assert profile.workers is not None
    cluster = queue_cluster(stack, profile, dashboard=dashboard)
    submit = shlex.split(cluster.job_cls.submit_command)[0]
    if shutil.which(submit) is None:
        raise InputError(
            f"--cluster: there is no `{submit}` here. Run this on a host that can submit {profile.kind} jobs."
        )
    replace_dead_jobs(stack, cluster, profile.kind)
    fewest, most = profile.workers
    # The first job is submitted here, so that a refusal by the batch system is seen and not only logged.
    try:
        cluster.scale(max(1, fewest))
        cluster.sync(lambda: cluster)
    except RuntimeError as error:
        reason = str(error.__cause__ or error).strip().rpartition("stderr:")[2].strip()
        raise InputError(
            f"--cluster: {profile.kind} refused the job ({reason}). Check [jobs] in the profile."
        ) from None
    if fewest < most:
        cluster.adapt(minimum=fewest, maximum=most)
    return cluster


def queue_cluster(stack: ExitStack, profile: Profile, *, dashboard: bool = False) -> SpecCluster:
    """A dask-jobqueue cluster that has submitted nothing yet."""
    try:
        with _interrupt_handler_kept():
            import dask_jobqueue
    except ImportError:
        raise InputError(f'kind = "{profile.kind}" needs dask-jobqueue. Install quake-ensemble[hpc].') from None
    jobs = {"cores": 1, "memory": "4GB"} | profile.jobs
    if profile.tls is None and "shared_temp_directory" not in jobs:
        keys = Path.home() / ".cache" / "quake-ensemble" / "keys"
        keys.mkdir(parents=True, exist_ok=True, mode=0o700)
        jobs["shared_temp_directory"] = str(keys)
    environment = ENVIRONMENT | profile.environment
    # A worker's nanny sets this one anew, from Dask's settings.
    trim = {"DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_TRIM_THRESHOLD_": environment["MALLOC_TRIM_THRESHOLD_"]}
    worker_arguments = ["--no-dashboard", "--dashboard-address", HTTP]
    if profile.host == LOOPBACK:
        worker_arguments += ["--host", LOOPBACK]
    more = {
        "job_script_prologue": [f"export {key}={shlex.quote(value)}" for key, value in (environment | trim).items()],
        "worker_extra_args": worker_arguments,
    }
    for key, ours in more.items():
        if not isinstance(given := jobs.get(key, []), list):
            raise InputError(f'--cluster: jobs.{key} must be a list. Write it as ["{given}"].')
        jobs[key] = [*ours, *given]
    scheduler = {
        "host": profile.host,
        "port": profile.port,
        "interface": None,
        "dashboard": dashboard,
        "dashboard_address": HTTP,
    }
    fixed = {"scheduler_options": scheduler, "security": security_of(profile), "silence_logs": logging.ERROR}
    try:
        with listening(profile):
            cluster = getattr(dask_jobqueue, QUEUES[profile.kind])(**{"processes": jobs["cores"]} | jobs | fixed)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"--cluster: [jobs]: {str(error).splitlines()[0]} See dask-jobqueue's options.") from None
    stack.callback(_close, cluster)
    return cluster


def _close(cluster: SpecCluster) -> None:
    forget_closed_jobs(cluster)
    with suppress(RuntimeError):  # a job that could not be submitted fails again here
        cluster.close()


@contextmanager
def _interrupt_handler_kept() -> Iterator[None]:
    """Importing dask-jobqueue makes Ctrl-C end the process as if it had succeeded."""
    usual = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if usual is not None and signal.getsignal(signal.SIGINT) is not usual:
            signal.signal(signal.SIGINT, usual)
