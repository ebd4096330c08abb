"""Choices as people read them: in a job file, with their reasons, and in a store's attributes."""

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from pydantic import BaseModel

from ensemble.settings import PATH_KEYS, Choice
from ensemble.store.place import url_of

_TABLE_ORDER = "", "catalog", "model", "priors", "fit", "forecast"


def recorded(choices: Iterable[Choice]) -> dict[str, dict[str, str]]:
    """By key: its value as a job file would have it, and the reason."""
    return {each.key: {"value": toml_value(each.value), "reason": each.reason} for each in choices}


def job_text(stated: Mapping[str, object], choices: Iterable[Choice], folder: Path) -> str:
    """A job file for this folder, of the keys that were stated and those that were chosen."""
    lines = {each.key: each for each in choices}
    for key, value in _dotted(stated):
        value = _relative(key.rpartition(".")[2], value, folder)
        lines[key] = Choice(key, value, _why_stated(key, value, stated))
    path_first = sorted(lines.values(), key=lambda each: each.key != "catalog.path")
    return as_toml(each for each in path_first if each.value is not None)


def _dotted(stated: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """A table that was given whole, key by key."""
    for name, value in stated.items():
        if "." not in name and isinstance(value, Mapping) and value:
            yield from ((f"{name}.{key}", each) for key, each in value.items())
        else:
            yield name, value


def _why_stated(key: str, value: object, stated: Mapping[str, object]) -> str:
    if key == "catalog.path":
        return ""
    is_naive_time = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
    if isinstance(value, str) and key == "catalog.end":
        is_naive_time = datetime.datetime.fromisoformat(value).tzinfo is None
    if is_naive_time and "catalog.time_zone" in stated:
        return "as given, in UTC: time_zone is the file's alone"
    return "as given"


def _relative(name: str, value: object, folder: Path) -> object:
    """The value of a key of this name, with the paths in it as seen from the folder."""
    if isinstance(value, Mapping) and name != "columns":
        return {key: _relative(key, each, folder) for key, each in value.items()}
    if name not in PATH_KEYS:
        return value
    if isinstance(value, list) and value and all(isinstance(each, str | Path) for each in value):
        paths = [_relative(name, each, folder) for each in value]
        return paths if len(paths) > 1 else paths[0]
    return os.path.relpath(value, folder) if isinstance(value, str | Path) and not url_of(value) else value


def as_toml(choices: Iterable[Choice]) -> str:
    """Each reason is a comment. So is the whole line of a value that only follows from the others."""
    tables: dict[str, list[str]] = {}
    for choice in choices:
        if choice.value == {} and "." not in choice.key:
            tables.setdefault(choice.key, [])
            continue
        table, _, name = choice.key.rpartition(".")
        line = f"{'# ' if choice.is_implied else ''}{name} = {toml_value(choice.value)}"
        tables.setdefault(table, []).append(f"{line:<40} # {choice.reason}" if choice.reason else line)
    parts = []
    for table in sorted(tables, key=_rank):
        heading = [f"[{table}]"] if table else []
        parts.append("\n".join([*heading, *tables[table]]))
    return "\n\n".join(parts) + "\n"


def toml_value(value: object) -> str:
    return str(tomlkit.item(_plain(value)).as_string())


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return _plain({key: each for key, each in value if each is not None})
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _plain(each) for key, each in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_plain, value))
        return array
    if isinstance(value, np.datetime64):
        instant = value.astype("datetime64[us]").item()
        if not isinstance(instant, datetime.datetime):  # before the year 1
            return str(value)
        return instant.date() if instant.time() == datetime.time() else instant.replace(tzinfo=datetime.UTC)
    if isinstance(value, Path):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _rank(table: str) -> int:
    top = table.partition(".")[0]
    return _TABLE_ORDER.index(top) if top in _TABLE_ORDER else len(_TABLE_ORDER)
