"""Keeping an export or a report from replacing a file that its job read.

A store is often named after its catalog, so an output easily is too. A store knows its files by name alone.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import xarray as xr

from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.forecast.stored import region_of
from ensemble.settings import PATH_KEYS

_EXPORTS = b"model,issued,horizon,", b'{"type": "FeatureCollection", "source": "quake-ensemble'
"""How an earlier csv or geojson export begins. It may be replaced, whatever its name."""


def refuse_an_input(tree: xr.DataTree, target: Path) -> None:
    if not target.is_file():
        return
    with suppress(OSError), target.open("rb") as file:
        if file.read(max(map(len, _EXPORTS))).startswith(_EXPORTS):
            return
    if target.suffix == ".toml" or target.name in _file_names(tree.attrs["job"]) or _is_the_region(tree, target):
        raise InputError(f"{target} seems to be a file that the job read. Choose another name, or remove it first.")


def _file_names(table: Mapping[str, object]) -> Iterator[str]:
    """Without the checksums that follow some."""
    for key, value in table.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            if isinstance(each, Mapping):
                yield from _file_names(each)
            elif key in PATH_KEYS and isinstance(each, str):
                yield each.partition(" (sha256 ")[0]


def _is_the_region(tree: xr.DataTree, target: Path) -> bool:
    """A store has the region's outline, and not the name of its file."""
    if target.suffix.lower() not in (".geojson", ".json") or "region" not in tree.attrs["job"]["catalog"]:
        return False
    try:
        return bool(Region.read(target).outline.equals(region_of(tree).outline))
    except InputError:
        return False
