"""From a file or a mapping to a checked job."""

import copy
import re
import tomllib
from collections.abc import Mapping, ValuesView
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ensemble.errors import InputError
from ensemble.job.tables import Job
from ensemble.models.table import ModelTable
from ensemble.settings import change_paths
from ensemble.store.place import url_of

JobLike = Job | Mapping[str, object] | str | PathLike[str]
Tables = dict[str, Any]
"""Unchecked TOML."""
_DEEPEST = 32
_MOST_KIB = 4096
_DEEP_KEY = re.compile(rf"""(?m)^[ \t[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{_DEEPEST}}}""")
"""tomllib's time and memory grow with the square of a dotted key's length."""


def load_job(job: JobLike, settings: Mapping[str, object] | None = None) -> Job:
    """Read and check a job.

    Parameters
    ----------
    job
        A TOML file, or a mapping of its tables. Paths in a file are relative to it; all others are relative to the
        working directory.
    settings
        Values to replace, by dotted key. None removes a key or a table.

    Returns
    -------
    Job
        For `run`.

    Examples
    --------
    >>> import ensemble
    >>> job = ensemble.load_job({"catalog": {"path": "events.csv"}}, {"fit.draws": 2000})
    >>> job.model.name, job.fit.draws
    ('etas', 2000)
    """
    if isinstance(job, Job) and not settings:
        return job
    place = "job" if isinstance(job, Job | Mapping) else str(job)
    try:
        tables = _tables_of(job, settings or {})
    except RecursionError:
        raise _too_deep(place) from None
    for key, value in (settings or {}).items():
        _apply(tables, key, value)
        if key == "forecast" and value is None:
            tables.pop("shaking", None)  # it is made from the forecast
    return check_job(tables, place)


def check_job(tables: Mapping[str, object], place: str) -> Job:
    """`place` begins each complaint."""
    if _depth(tables) > _DEEPEST:
        raise _too_deep(place)
    try:
        return Job.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{place}: {explain(error)}") from None


def _tables_of(job: JobLike, settings: Mapping[str, object]) -> Tables:
    """A copy, to which the settings can be applied."""
    if isinstance(job, Job):
        # What was left out must stay so, to be chosen.
        tables = job.model_dump(exclude_none=True, exclude_unset=True)
        tables |= job.model_dump(include={"priors"}, exclude_none=True)
        if "model" in tables:
            tables["model"] = job.model
    else:
        tables = copy.deepcopy(dict(job)) if isinstance(job, Mapping) else read_tables(Path(job))
    # An instance is kept if it can be, since its class may have no name to be imported by.
    if isinstance(model := tables.get("model"), ModelTable) and any(key.startswith("model.") for key in settings):
        tables["model"] = model.model_dump(exclude_none=True, exclude_unset=True)
    return tables


def _apply(tables: Tables, key: str, value: object) -> None:
    """Set a dotted key. None removes it, and makes no table that was not there."""
    *parents, last = key.split(".")
    for parent in parents:
        if not isinstance(tables.get(parent), dict):
            if value is None:
                return
            tables[parent] = {}
        tables = tables[parent]
    if value is None:
        tables.pop(last, None)
    else:
        tables[last] = copy.copy(value)


def _depth(tables: Mapping[str, object]) -> int:
    """Of tables and lists within each other, counted without recursion and only a little past the limit."""
    level: list[object] = [tables]
    depth = 0
    while level and depth <= _DEEPEST:
        nested = [each.values() if isinstance(each, Mapping) else each for each in level]
        level = [item for each in nested if isinstance(each, list | tuple | ValuesView) for item in each]
        depth += 1
    return depth


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: tables or lists lie more than {_DEEPEST} deep within each other. No job key does.")


def parse_setting(text: str) -> tuple[str, object]:
    """KEY=VALUE, where the value is TOML or else plain text. An empty value removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text}: write it as KEY=VALUE, for example --set fit.draws=2000.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except RecursionError:
        raise _too_deep(f"--set {key}") from None
    except tomllib.TOMLDecodeError:
        return key, value or None


def read_tables(path: Path, most_kib: int = _MOST_KIB) -> Tables:
    if path.is_file() and path.stat().st_size > 1024 * most_kib:
        raise InputError(
            f"{path}: is larger than the limit of {most_kib:,} KiB. Move long lists to files of their own."
        )
    try:
        text = path.read_text(encoding="utf-8-sig")
        if _DEEP_KEY.search(text):
            raise RecursionError
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(str(path)) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the job ({error.strerror}). Check the path, or get a job with `ensemble example`."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: not a TOML job file ({error}). `ensemble example socal` writes one.") from None
    if _depth(tables) > _DEEPEST:
        raise _too_deep(str(path))
    change_paths(tables, lambda each: Path(each) if url_of(each) else path.parent / Path(each).expanduser())
    return tables


def explain(error: ValidationError) -> str:
    problems = error.errors()
    # Each member of a union objects in turn; the one that got furthest is the one that was meant.
    first = max((each for each in problems if each["loc"][:2] == problems[0]["loc"][:2]), key=lambda e: len(e["loc"]))
    key = ".".join(part for part in first["loc"] if isinstance(part, str) and "[" not in part)
    key = key.removeprefix("earlier_")
    if first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        cause = "this key is required. Add it."
    elif first["loc"][0] == "priors" and len(first["loc"]) <= 3:
        cause = (
            'give a number, or a table such as { distribution = "normal", mean = 1.1, sd = 0.1 }. The '
            "distributions are normal, lognormal, gamma, inverse-gamma and uniform; "
            '{ store = "EARLIER.zarr" } takes a posterior.'
        )
    elif first["type"] == "model_type":
        cause = f"this is a table. Write [{key}] on a line of its own, with its keys below."
    else:
        cause = f"{first['msg'].replace('Input', 'it')}, not {first['input']!r}."
    return f"{key}: {cause}" if key else cause
