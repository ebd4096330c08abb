"""Workers on other hosts, through the system's `ssh`.

Each host runs this module. Its orders and keys come on standard input, never on a command line or through a
shared folder, and it stops when that input ends, as it does however the driver dies.
"""

import asyncio
import json
import logging
import os
import shlex
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import PIPE
from typing import TYPE_CHECKING, TypedDict

from ensemble.errors import InputError
from ensemble.runtime.profiles import LOOPBACK, Profile
from ensemble.runtime.workers import ENVIRONMENT

if TYPE_CHECKING:
    from distributed import Security

_READY = b"workers started\n"
_OPTIONS = "-T", "-oBatchMode=yes", "-oConnectTimeout=20", "-oServerAliveInterval=30"


class _Orders(TypedDict):
    """What a host is sent, as one line of JSON."""

    address: str
    workers: int | None
    security: dict[str, str]
    environment: dict[str, str]
    settings: dict[str, object]


def start_hosts(
    stack: ExitStack, profile: Profile, address: str, security: "Security", settings: dict[str, object]
) -> None:
    """Returns once every host's workers have joined."""
    pems = {name: getattr(security, name) for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key")}
    orders: _Orders = {
        "address": address,
        "workers": profile.workers[0] if profile.workers else None,
        "security": {name: pem if "\n" in pem else Path(pem).read_text(encoding="utf-8") for name, pem in pems.items()},
        "environment": ENVIRONMENT | profile.environment,
        "settings": settings,
    }
    python = profile.python or shlex.quote(sys.executable)
    started = []
    for host in profile.hosts:
        log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [*profile.ssh, *_OPTIONS, "--", host, f"{python} -m {__name__}"]
        try:
            process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=log, start_new_session=True)
        except OSError as error:
            raise InputError(f"--cluster: cannot run {profile.ssh[0]} ({error.strerror}). Install OpenSSH.") from None
        stack.callback(_hang_up, process)
        started.append((host, process, log))
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(json.dumps(orders).encode() + b"\n")
            process.stdin.flush()
    for host, process, log in started:
        assert process.stdout is not None
        if not any(line.endswith(_READY) for line in process.stdout):
            process.wait()
            log.seek(0)
            lines = log.read().decode(errors="replace").strip().splitlines()
            reason = lines[-1] if lines else "no reason given"
            raise InputError(
                f"--cluster: no workers started on {host} ({reason}). It must take `ssh {host}` without a password, "
                f"have quake-ensemble in the profile's `python`, and reach this machine at {address}."
            )


def _hang_up(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    assert process.stdout is not None
    process.terminate()
    with suppress(OSError):
        process.stdin.close()
    process.stdout.close()
    process.wait()


async def _serve(orders: _Orders) -> None:
    import dask.config
    from distributed import Nanny, Security

    from ensemble.runtime.dask_internals import CPU_COUNT, own_address_towards

    spawning = "distributed.nanny.pre-spawn-environ"
    dask.config.set(orders["settings"] | {spawning: dask.config.get(spawning) | orders["environment"]})
    options: dict[str, object] = {"nthreads": 1, "memory_limit": 0, "death_timeout": 60, "silence_logs": logging.ERROR}
    # Only on the interface that leads to the scheduler; by default it would be on all.
    options["host"] = own_address_towards(orders["address"])
    security = Security(require_encryption=True, **orders["security"])
    nannies = [
        Nanny(orders["address"], security=security, dashboard=False, dashboard_address=f"{LOOPBACK}:0", **options)
        for _ in range(orders["workers"] or CPU_COUNT)
    ]
    await asyncio.gather(*nannies)
    os.write(sys.stdout.fileno(), _READY)
    await asyncio.gather(*(nanny.finished() for nanny in nannies))


def _leave_with_the_driver() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os._exit(0)  # Dask's workers end with their parent


if __name__ == "__main__":
    given = json.loads(sys.stdin.readline())
    threading.Thread(target=_leave_with_the_driver, daemon=True).start()
    asyncio.run(_serve(given))
