"""Test hosts: network namespaces on one bridge, with no route to anything else."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress

ADDRESSES = {"a": "10.99.0.1", "b": "10.99.0.2", "c": "10.99.0.3"}


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


def processes_in(namespace):
    return [int(pid) for pid in ip("netns", "pids", namespace).split()]


@contextmanager
def hosts():
    """Yields each host's namespace. The bridge is inside the first, so the machine's own network is untouched."""
    names, made = {host: f"ensemble-{os.getpid()}-{host}" for host in ADDRESSES}, []
    try:
        for name in names.values():
            ip("netns", "add", name)
            made.append(name)
            ip("-n", name, "link", "set", "lo", "up")
        ip("-n", names["a"], "link", "add", "eth0", "type", "bridge")
        for host in "bc":
            ip("-n", names["a"], "link", "add", f"to-{host}", "type", "veth", "peer", "eth0", "netns", names[host])
            ip("-n", names["a"], "link", "set", f"to-{host}", "master", "eth0", "up")
        for host, name in names.items():
            ip("-n", name, "address", "add", f"{ADDRESSES[host]}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
        yield names
    finally:
        for name in made:
            for pid in processes_in(name):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            ip("netns", "delete", name)


def listening(namespace):
    """The addresses of its listening TCP sockets."""
    return [line.split()[3] for line in ip("netns", "exec", namespace, "ss", "-Hltn").splitlines()]
