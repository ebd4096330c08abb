"""Whose store this is, and whether a job may continue it."""

import json
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from ensemble._version import __version__
from ensemble.errors import InputError
from ensemble.store.place import Place

FORMAT_VERSION = 1
STAGES = "fit", "forecast", "score", "backtest"
_CREATOR = "quake-ensemble"
_ELSEWHERE = "Write to another store with -o, or replace this one with --overwrite."
_GROWING = {
    "fit.draws": (("fit",), STAGES[1:]),
    "forecast.catalogs": (("forecast",), ("score",)),
    "forecast.keep_catalogs": ((), ("forecast",)),
    "backtest.catalogs": ((), ("backtest",)),
}
"""The keys that may grow. For each, the stages that then continue, and those that start again."""


def new_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    versions = {_CREATOR: __version__} | {name: version(name) for name in ("numpy", "numba", "zarr")}
    identity = {"creator": _CREATOR, "format_version": FORMAT_VERSION, "versions": versions}
    return identity | dict(attrs) | {"complete": False, "stages": [], "contents": {}}


def root_attrs(place: Place, remedy: str, *, any_version: bool = False) -> dict[str, Any]:
    content = place.get("zarr.json")
    if content is None and not place.exists():
        raise InputError(f"{place.name}: there is no such store. {remedy}")
    try:
        attrs = json.loads(content or b"")["attributes"]
        ours = attrs["creator"] == _CREATOR
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(f"{place.name} exists and is not a store of {_CREATOR}. {remedy}")
    if attrs["format_version"] > FORMAT_VERSION and not any_version:
        raise InputError(
            f"{place.name} has format {attrs['format_version']}, and this version reads up to {FORMAT_VERSION}. "
            f"Upgrade {_CREATOR}."
        )
    return dict(attrs)


def growth(name: str, held: Mapping[str, Any], wanted: Mapping[str, Any]) -> tuple[set[str], set[str]]:
    """The stages that continue and those that start again, if the wanted job is the held one or more of it."""
    continued: set[str] = set()
    restarted: set[str] = set()
    changes = []
    for key, there, here in _differences(held["job"], wanted["job"]):
        if key in _GROWING and here > there:
            continued.update(_GROWING[key][0])
            restarted.update(_GROWING[key][1])
        elif key != "catalog.path":
            there, here = ("not set" if x is None else "set" if isinstance(x, dict) else x for x in (there, here))
            changes.append(f"{key} is {there} there and {here} here" + ", and can only grow" * (key in _GROWING))
    if not changes and held["catalog_checksum"] != wanted["catalog_checksum"]:
        changes = ["the catalog's events have changed"]
    sources = held.get("source_checksums", {})
    if not changes:
        now = wanted.get("source_checksums", {})
        changes = [f"the store in {key} has changed" for key in sources if now.get(key, sources[key]) != sources[key]]
    if changes:
        raise InputError(f"{name} holds another job: {'; '.join(changes[:3])}. {_ELSEWHERE}")
    return continued, restarted


def check_version(name: str, held: Mapping[str, Any]) -> None:
    """Results of two versions are never mixed."""
    if (theirs := held["versions"][_CREATOR]) != __version__:
        raise InputError(
            f"{name} was begun by {_CREATOR} {theirs}, and this is {__version__}, whose results may differ. "
            f"Continue it with {theirs}. Or start again: {_ELSEWHERE[0].lower()}{_ELSEWHERE[1:]}"
        )


def _differences(held: Any, wanted: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(held, dict) and isinstance(wanted, dict):
        for name in held | wanted:
            yield from _differences(held.get(name), wanted.get(name), f"{key}.{name}" if key else name)
    elif held != wanted:
        yield key, held, wanted
