"""One writer for each store. A run that dies leaves nothing that blocks the next.

In a folder the lock is the operating system's, which ends with the process. Where there is none, as on S3, it is
a lease that its holder keeps renewing. No two clocks are ever compared.
"""

import json
import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock
import psutil

from ensemble.errors import InputError
from ensemble.store.place import Place

LOCK = ".lock"
RENEWAL = 3.0
"""Seconds between renewals of a lease."""
EXPIRY = 20.0
"""Seconds without one after which another run may take over."""


class BusyError(InputError):
    """Another run holds the lock."""

    holder = ""
    """Such as " (process 12 on host)", if that is known."""

    @classmethod
    def of(cls, place: Place, content: bytes | None) -> "BusyError":
        holder = _holder(content)
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        remedy = "Wait for it or stop it, or choose another store with -o."
        error = cls(f"{place.name} is being written by another run{who}. {remedy}")
        error.holder = who
        return error


def acquire(place: Place) -> "FileLock | Lease":
    if not place.remote:
        with suppress(NotImplementedError):
            return FileLock(place)
    return Lease(place)


def is_lock(name: str) -> bool:
    return re.fullmatch(rf"{re.escape(LOCK)}(\.\d+)?", name) is not None


def is_held(location: str, token: str) -> bool:
    """Whether this process sees, at that location, the store whose lock has that token."""
    try:
        place = Place(location)
        names = f"{LOCK}.{max(_lease_numbers(place), default=0)}", LOCK
        return any(token.encode() in (place.get(name) or b"") for name in names)
    except Exception:  # each file system fails in its own way, and all mean no
        return False


class FileLock:
    def __init__(self, place: Place) -> None:
        self.token, self._path = uuid.uuid4().hex, Path(place.location, LOCK)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        # Not the lock of Windows, which would keep the workers from reading the token.
        self._lock = filelock.UnixFileLock(self._path, blocking=False, thread_local=False, fallback_to_soft=False)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise BusyError.of(place, place.get(LOCK)) from None
        except OSError as error:
            if error.filename:  # it could not be opened
                raise
            # File systems say "no locks here" in many ways, some with numbers that have no name, as Cray's 524.
            self._path.unlink(missing_ok=True)
            raise NotImplementedError from None
        self._path.write_text(json.dumps(_identity(self.token)))

    def check(self) -> None:
        """This kind of lock cannot be lost."""

    def release(self) -> None:
        with suppress(OSError):
            if self.token in self._path.read_text():
                self._path.unlink()
        self._lock.release()


class Lease:
    """Leases are numbered files, and the highest holds. Only one run can create the next. filelock has none for S3."""

    def __init__(self, place: Place) -> None:
        self.token, self._place = uuid.uuid4().hex, place
        self._renewals, self._lost = 0, False
        self._turn, self._ended = threading.Lock(), threading.Event()
        while True:
            last = self._highest()
            if last and not self._abandoned(f"{LOCK}.{last}"):
                continue
            with suppress(FileExistsError):
                self._number, self._renewed = last + 1, time.time()
                self._write(exclusive=True)
                break
        threading.Thread(target=self._keep, daemon=True).start()

    def check(self) -> None:
        """Call before writing: a run that was suspended or cut off may have been taken for dead."""
        if not self._lost and time.time() - self._renewed > EXPIRY / 2:
            self._renew()
        if self._lost:
            raise InputError(
                f"{self._place.name}: this run was silent for over {EXPIRY:g} s, and another took the store over. "
                "Let that one finish."
            )

    def release(self) -> None:
        self._ended.set()
        with self._turn, suppress(Exception):  # a lease that cannot be removed expires
            if self._is_ours():
                for number in sorted(self._numbers()):
                    self._place.remove(f"{LOCK}.{number}")

    def _abandoned(self, name: str) -> bool:
        """False if it was released meanwhile. A living holder is an error."""
        first, deadline = self._place.get(name), time.monotonic() + EXPIRY
        while first is not None and not _has_died(_holder(first)) and time.monotonic() < deadline:
            time.sleep(RENEWAL / 6)
            if (now := self._place.get(name)) is None:
                return False
            if now != first:
                raise BusyError.of(self._place, now)
        return first is not None

    def _keep(self) -> None:
        while not self._lost and not self._ended.wait(RENEWAL):
            with suppress(Exception):  # `check` tries again, and tells
                self._renew()

    def _renew(self) -> None:
        with self._turn:
            began = time.time()
            if self._ended.is_set():
                return
            if self._is_ours():
                self._write()
            self._lost, self._renewed = not self._is_ours(), began

    def _write(self, *, exclusive: bool = False) -> None:
        self._renewals += 1
        content = json.dumps(_identity(self.token) | {"renewals": self._renewals}).encode()
        self._place.put(f"{LOCK}.{self._number}", content, exclusive=exclusive)

    def _is_ours(self) -> bool:
        return _holder(self._place.get(f"{LOCK}.{self._highest()}")).get("token") == self.token

    def _highest(self) -> int:
        return max(self._numbers(), default=0)

    def _numbers(self) -> list[int]:
        return _lease_numbers(self._place)


def _lease_numbers(place: Place) -> list[int]:
    return [int(name.rpartition(".")[2]) for name in place.children() if is_lock(name) and name != LOCK]


def _identity(token: str) -> dict[str, object]:
    return {"token": token, "host": socket.gethostname(), "pid": os.getpid(), "processes": _process_table()}


def _process_table() -> str | None:
    """Equal for two processes only if a process id means the same to both, which a host name does not promise."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return None


def _has_died(holder: dict[str, Any]) -> bool:
    return (
        holder.get("processes") is not None
        and holder["processes"] == _process_table()
        and not psutil.pid_exists(holder["pid"])
    )


def _holder(content: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(content or b"{}"))
    except ValueError:
        return {}
