"""An issue's job.toml as it is published: it names the user's files, and not where they are."""

import json
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePath

from ensemble.settings import PATH_KEYS


def without_folders(job: str) -> str:
    return _with_paths(job, lambda path: PurePath(path).name)


def located(job: str, folder: Path) -> str:
    """The job of a folder, such that it runs from any other."""
    return _with_paths(job, lambda path: path if ":/" in path else str((folder / path).resolve()))


def _with_paths(job: str, changed: Callable[[str], str]) -> str:
    """As text, which keeps the reasons in its comments."""
    for path in set(_paths_in(tomllib.loads(job))):
        job = job.replace(json.dumps(path, ensure_ascii=False), json.dumps(changed(path), ensure_ascii=False))
    return job


def _paths_in(table: Mapping[str, object]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _paths_in(value)
        elif key in PATH_KEYS:
            yield from (each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str))
