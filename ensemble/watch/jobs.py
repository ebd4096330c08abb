"""The paths in an issue's job.toml."""

from collections.abc import Callable, MutableMapping

import tomlkit

from ensemble.settings import PATH_KEYS


def with_paths(job: str, changed: Callable[[str], str]) -> str:
    """The text of the job with each path changed, and with its comments."""
    document = tomlkit.parse(job)
    _change(document, changed)
    return tomlkit.dumps(document)


def _change(table: MutableMapping[str, object], changed: Callable[[str], str]) -> None:
    for key, value in list(table.items()):
        if isinstance(value, MutableMapping):
            _change(value, changed)
        elif key in PATH_KEYS and isinstance(value, str):
            table[key] = changed(value)
        elif key in PATH_KEYS and isinstance(value, list) and all(isinstance(each, str) for each in value):
            table[key] = [changed(each) for each in value]
