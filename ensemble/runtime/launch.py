"""Starting the cluster that a profile describes, and stopping it whatever happens."""

import asyncio
import logging
import shlex
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from urllib.parse import urlsplit
from weakref import WeakSet

import dask.config
from distributed import Client, LocalCluster, Security, SpecCluster

from ensemble.errors import InputError
from ensemble.runtime import ssh
from ensemble.runtime.dask_internals import CPU_COUNT
from ensemble.runtime.profiles import LOOPBACK, QUEUES, Profile
from ensemble.runtime.renewal import replace_dead_jobs
from ensemble.runtime.workers import ENVIRONMENT

# The scheduler and the workers serve HTTP even without a dashboard, on every interface unless told.
_HTTP = f"{LOOPBACK}:0"
# When a local cluster closes, a worker can find the scheduler or another worker gone. Dask prints that as a traceback.
_QUIET_PARTING = """
import logging
PARTING = "Failed to communicate with scheduler", "failed during get data", "Worker stream died during communication"
logging.getLogger("distributed.worker").addFilter(lambda record: not str(record.msg).startswith(PARTING))
"""
# Otherwise each worker imports at its first task, and one after the other. Collecting garbage would add a fifth.
_PRELOAD = "import gc\ngc.disable()\nimport ensemble.pipeline.run\ngc.freeze()\ngc.enable()"
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    # Tasks are pure, so trying again is safe, and batch systems take workers away often.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.adaptive.wait-count": 30,
    # Dask would give up for good on a local worker that takes over 15 s to start again, as on a busy host.
    "distributed.deploy.lost-worker-timeout": "24h",
    # By default these two take 3% of a core in each process.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    # These logs would otherwise be all that grows with the number of tasks.
    "distributed.admin.low-level-log-length": 100,
}
_STARTED_HERE: WeakSet[Client] = WeakSet()


def launch(stack: ExitStack, profile: Profile, *, dashboard: bool = False) -> Client:
    """Closing the stack stops all that was started. A `dashboard` listens on loopback only."""
    spawning = "distributed.nanny.pre-spawn-environ"
    environment = dask.config.get(spawning) | ENVIRONMENT | profile.environment
    stack.enter_context(dask.config.set(_SETTINGS | {spawning: environment} | _dotted(profile.dask)))
    if profile.kind == "scheduler":
        return _join(stack, profile)
    start = {"local": _local, "ssh": _over_ssh}.get(profile.kind, _queued)
    client = _client(stack, start(stack, profile, dashboard))
    _STARTED_HERE.add(client)
    return client


def dashboard_of(client: Client) -> str | None:
    """None if the scheduler serves no pages."""
    try:
        link = urlsplit(client.dashboard_link)
    except (KeyError, OSError):
        return None
    # Dask names the scheduler's own host, but the pages of one that was started here are on loopback.
    return (link._replace(netloc=f"{LOOPBACK}:{link.port}") if client in _STARTED_HERE else link).geturl() or None


def _local(stack: ExitStack, profile: Profile, dashboard: bool) -> SpecCluster:
    fewest, most = profile.workers or (CPU_COUNT, CPU_COUNT)
    stack.enter_context(_script_hidden())
    with _interrupts_not_inherited():
        place = {"host": LOOPBACK, "protocol": "tcp://"}
        preload = [_PRELOAD, _QUIET_PARTING]
        cluster = stack.enter_context(_scheduler_here(dashboard, n_workers=fewest, preload=preload, **place))

    async def stop_at_once() -> None:
        await asyncio.gather(*(nanny.close(timeout=0.5) for nanny in cluster.workers.values()), return_exceptions=True)

    def on_exit(error: type[BaseException] | None, *_: object) -> None:
        """Dask would wait for the tasks in hand, and then complain of them."""
        if error is not None:
            logging.disable(logging.CRITICAL)
            try:
                cluster.sync(stop_at_once)
            finally:
                logging.disable(logging.NOTSET)

    stack.push(on_exit)
    if fewest < most:
        cluster.adapt(minimum=fewest, maximum=most)
    return cluster


def _over_ssh(stack: ExitStack, profile: Profile, dashboard: bool) -> SpecCluster:
    security = _security(profile)
    with _listening(profile):
        place = {"host": profile.host, "scheduler_port": profile.port, "protocol": "tls://"}
        cluster = stack.enter_context(_scheduler_here(dashboard, n_workers=0, security=security, **place))
    ssh.start_hosts(stack, profile, cluster.scheduler_address, security, _SETTINGS | _dotted(profile.dask))
    return cluster


def _queued(stack: ExitStack, profile: Profile, dashboard: bool) -> SpecCluster:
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
    worker_arguments = ["--no-dashboard", "--dashboard-address", _HTTP]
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
        "dashboard_address": _HTTP,
    }
    fixed = {"scheduler_options": scheduler, "security": _security(profile), "silence_logs": logging.ERROR}
    try:
        with _listening(profile):
            cluster = getattr(dask_jobqueue, QUEUES[profile.kind])(**{"processes": jobs["cores"]} | jobs | fixed)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"--cluster: [jobs]: {str(error).splitlines()[0]} See dask-jobqueue's options.") from None
    stack.callback(_close, cluster)
    return cluster


def _close(cluster: SpecCluster) -> None:
    with suppress(RuntimeError):  # a job that could not be submitted fails again here
        cluster.close()


def _join(stack: ExitStack, profile: Profile) -> Client:
    try:
        return _client(stack, profile.address, timeout=10, security=profile.tls and _security(profile))
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {profile.address} ({error}). Check the address, and for tls:// the "
            "certificates, or leave it out to run here."
        ) from None


def _client(stack: ExitStack, target: SpecCluster | str | None, **options: object) -> Client:
    client = Client(target, set_as_default=False, **options)

    def close() -> None:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=2)

    stack.callback(close)
    return client


def _scheduler_here(dashboard: bool, **options: object) -> LocalCluster:
    return LocalCluster(
        threads_per_worker=1,
        dashboard_address=_HTTP,
        worker_dashboard_address=_HTTP,
        scheduler_kwargs={"dashboard": dashboard},
        memory_limit=0,
        silence_logs=logging.ERROR,
        **options,
    )


def _security(profile: Profile) -> Security:
    """Whoever can reach a scheduler can run code on its workers, so other hosts always need a certificate."""
    if (tls := profile.tls) is None:
        try:
            return Security.temporary()
        except ImportError:
            raise InputError(
                "--cluster: making certificates needs quake-ensemble[hpc]. Install it, or add [tls]."
            ) from None
    files = {
        f"tls_{role}_{part}": str(getattr(tls, part))
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    security = Security(require_encryption=True, tls_ca_file=str(tls.ca), **files)
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"--cluster: [tls] is not usable ({error}). Give PEM files, and the key of that cert."
        ) from None
    return security


@contextmanager
def _listening(profile: Profile) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"--cluster: cannot listen on {profile.host}, port {profile.port} ({error}). Set `listen` to an address "
            "of this machine that the workers can reach, and `port` to a free one."
        ) from None


def _dotted(table: dict[str, object], prefix: str = "") -> dict[str, object]:
    """A nested table would replace all of Dask's settings below its name."""
    flat: dict[str, object] = {}
    for key, value in table.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


@contextmanager
def _script_hidden() -> Iterator[None]:
    """New processes import the caller's script, and so would run it again, unless its name is __main__."""
    script = sys.modules["__main__"]
    usual = getattr(script, "__spec__", None)
    script.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = usual


@contextmanager
def _interrupt_handler_kept() -> Iterator[None]:
    """Importing dask-jobqueue makes Ctrl-C end the process as if it had succeeded."""
    usual = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if usual is not None and signal.getsignal(signal.SIGINT) is not usual:
            signal.signal(signal.SIGINT, usual)


@contextmanager
def _interrupts_not_inherited() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. They leave it to the driver, which stops them in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it unblocks the signal
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
