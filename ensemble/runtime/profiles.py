"""Cluster profiles: TOML files that say where the workers are."""

import socket
import tomllib
from os import PathLike
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, ValidationError, model_validator

from ensemble.bundled import ROOT
from ensemble.errors import InputError
from ensemble.settings import Table, unknown

LOOPBACK = "127.0.0.1"
FOLDER = ROOT / "cluster"
QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
_SERVING = {"workers", "listen", "port", "tls", "environment"}
_KEYS = {
    "local": {"workers", "environment"},
    "scheduler": {"address", "tls"},
    "ssh": _SERVING | {"hosts", "ssh", "python"},
}


class Tls(Table):
    """PEM files, for the scheduler, the workers and the driver alike."""

    ca: Path
    cert: Path
    key: Path


class Profile(Table):
    kind: Literal["local", "ssh", "scheduler", "slurm", "pbs", "sge", "lsf", "oar", "moab", "htcondor"] = "local"
    workers: Annotated[
        tuple[NonNegativeInt, PositiveInt] | None, BeforeValidator(lambda x: (x, x) if isinstance(x, int) else x)
    ] = None
    """The fewest and the most."""
    listen: str = LOOPBACK
    port: int = Field(0, ge=0, le=65535)
    address: str | None = None
    hosts: tuple[str, ...] = ()
    ssh: tuple[str, ...] = ("ssh",)
    python: str | None = None
    tls: Tls | None = None
    environment: dict[str, str] = Field(default_factory=dict)
    jobs: dict[str, object] = Field(default_factory=dict)
    dask: dict[str, object] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set - {"kind", "dask"} - _KEYS.get(self.kind, _SERVING | {"jobs"})):
            raise ValueError(f'{key} means nothing with kind = "{self.kind}". Remove it.')
        if self.kind == "ssh" and not self.hosts:
            raise ValueError("hosts is empty. Copy this profile, name your hosts in it, and give --cluster the copy.")
        if self.kind == "scheduler" and not self.address:
            raise ValueError('address is missing. Add one, as in address = "tls://HOST:8786".')
        if self.kind in QUEUES and self.workers is None:
            raise ValueError("workers is missing. Add a number, or [fewest, most].")
        if self.workers and self.workers[0] > self.workers[1]:
            raise ValueError("workers is a number or [fewest, most]. Swap the two.")
        if self.kind == "ssh" and self.workers and self.workers[0] != self.workers[1]:
            raise ValueError("over SSH, workers is the fixed number on each host. Give one number.")
        return self

    @property
    def host(self) -> str:
        """Where the scheduler listens."""
        return socket.gethostname() if self.listen == "hostname" else self.listen


def load_profile(name: str | PathLike[str]) -> Profile:
    """A TOML file, or the name of a bundled profile."""
    bundled = {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
    path = Path(name) if Path(name).is_file() else bundled.get(str(name))
    if path is None:
        raise InputError(f"--cluster: there is no file {name}, and {unknown('profile', str(name), list(bundled))}")
    try:
        profile = Profile.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        cause = first["ctx"]["error"] if first["type"] == "value_error" else f"{first['msg'].lower()}."
        if key == "workers":
            cause = "give a whole number of 1 or more, or [fewest, most]."
        raise InputError(f"{path}: {f'{key}: ' if key else ''}{cause}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: not a TOML profile ({error}). Start from a copy of one in {FOLDER}.") from None
    if profile.tls is None:
        return profile
    files = {key: (path.parent / file.expanduser()).resolve() for key, file in profile.tls}
    for key, file in files.items():
        if not file.is_file():
            raise InputError(f"{path}: tls.{key}: there is no file {file}. Give a path relative to the profile.")
    return profile.model_copy(update={"tls": Tls(**files)})
