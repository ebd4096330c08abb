"""The base of every table in a job file."""

import difflib
import hashlib
import os
from collections.abc import Callable, MutableMapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, model_validator

File = Annotated[Path, PlainSerializer(lambda path: path.name, when_used="json")]
"""A path in a job. A store keeps only its last part, so that it is the same wherever the job was run."""


def fingerprint(name: str, content: bytes) -> str:
    """How a stored job names a file whose changes it must notice."""
    return f"{name} (sha256 {hashlib.sha256(content).hexdigest()[:12]})"


def _table_source(given: object) -> object:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if not hasattr(given, "to_csv"):
        raise ValueError("give the path of a file, or in Python a DataFrame.")
    return given


def _recorded_source(source: Any) -> str:
    if isinstance(source, Path):
        return fingerprint(source.name, source.expanduser().read_bytes())
    return fingerprint("a DataFrame", source.to_csv().encode())


TableSource = Annotated[Any, AfterValidator(_table_source), PlainSerializer(_recorded_source, when_used="json")]
"""A path or a DataFrame."""

Cell = Annotated[float, Field(ge=1e-5, le=30)]
"""Degrees: from a metre."""
Magnitude = Annotated[float, Field(ge=-50, le=50)]

PATH_KEYS = {
    "path",
    "region",
    "start_from",
    "store",
    "job",
    "faults",
    "rate_map",
    "earlier_events",
    "ruptures",
    "sites",
    "vs30",
    "learned",
    "injection",
}
"""The keys whose text, in a job file, is a path relative to that file."""


class Choice(NamedTuple):
    """The value of a key that a job left out."""

    key: str
    """Dotted, as in "catalog.start"."""
    value: Any
    reason: str
    is_implied: bool = False
    """Whether the key stays unset in the job, because the model works it out from whatever events it is given."""


class Table(BaseModel):
    """Frozen settings whose unknown keys are errors that name the nearest known key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, list(cls.model_fields)))
        return given


class Earlier(Table):
    """An earlier period's posterior: that of a store, or of a job that is run first."""

    store: File | None = None
    job: File | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.store is None) == (self.job is None):
            raise ValueError("give either store or job.")
        return self

    @property
    def path(self) -> Path:
        return self.store or self.job or Path()


def listed(given: object) -> list[Any]:
    """Lets one value stand for a list of it. Arrays and ranges count as lists."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    return list(given) if isinstance(given, list | tuple | range) else [given]


def unknown(kind: str, name: str, known: list[str]) -> str:
    """The message for a name that is not among the known ones."""
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.4)
    guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{guess} Known: {', '.join(known)}."


def change_paths(table: MutableMapping[str, Any], changed: Callable[[str], object]) -> None:
    """In place, every path in the tables of a job file. The names of a file's `columns` are none."""
    for key, value in list(table.items()):
        if isinstance(value, MutableMapping) and key != "columns":
            change_paths(value, changed)
        elif key in PATH_KEYS and isinstance(value, str):
            table[key] = changed(value)
        elif key in PATH_KEYS and isinstance(value, list) and all(isinstance(each, str) for each in value):
            table[key] = [changed(each) for each in value]
