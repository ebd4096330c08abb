"""Starting the cluster that a profile describes, and stopping it whatever happens."""

import asyncio
import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from urllib.parse import urlsplit
from weakref import WeakSet

import dask.config
from distributed import Client, LocalCluster, SpecCluster

from ensemble.errors import InputError
from ensemble.runtime import ssh
from ensemble.runtime.batch.launch import queued
from ensemble.runtime.dask_internals import CPU_COUNT
from ensemble.runtime.network import HTTP, listening, security_of
from ensemble.runtime.profiles import LOOPBACK, Profile
from ensemble.runtime.workers import ENVIRONMENT

# When a local cluster closes, a worker can find the scheduler or another worker gone. Dask prints that as a traceback.
QUIET_PARTING = """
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
    start = {"local": _local, "ssh": _over_ssh}.get(profile.kind, queued)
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
        preload = [_PRELOAD, QUIET_PARTING]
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
    security = security_of(profile)
    with listening(profile):
        place = {"host": profile.host, "scheduler_port": profile.port, "protocol": "tls://"}
        cluster = stack.enter_context(_scheduler_here(dashboard, n_workers=0, security=security, **place))
    ssh.start_hosts(stack, profile, cluster.scheduler_address, security, _SETTINGS | _dotted(profile.dask))
    return cluster


def _join(stack: ExitStack, profile: Profile) -> Client:
    try:
        return _client(stack, profile.address, timeout=10, security=profile.tls and security_of(profile))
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
        dashboard_address=HTTP,
        worker_dashboard_address=HTTP,
        scheduler_kwargs={"dashboard": dashboard},
        memory_limit=0,
        silence_logs=logging.ERROR,
        **options,
    )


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
