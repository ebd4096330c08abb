"""The attributes at the root of a store: whose it is, and what it holds."""

import json
import zlib
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ensemble._version import __version__
from ensemble.errors import InputError
from ensemble.store.damage import METADATA, DamageError
from ensemble.store.place import Place, StoreFiles

FORMAT_VERSION = 2
CREATOR = "quake-ensemble"
ROOT = METADATA
LATER_STAGES = "forecast", "shaking", "score", "backtest"
"""Each has a table of that name in the job, and a group of that name in the store. All else belongs to the fit."""
WHILE_WRITTEN = "Leave a store as it is while a run writes it."
"""The remedy for a run whose own store has changed under it."""
BOOKKEEPING = "manifest", "unfinished", "checksum"
"""The attributes that guard the store, and say nothing of the run."""
NOTHING_RECORDED: dict[str, Any] = {"choices": {}, "failed_fits": [], "stage_checksums": {}, "source_checksums": {}}
"""What every store has, and the maker of one may leave out."""

RootAttrs = Mapping[str, Any]
"""JSON, as docs/store.md lists it."""


def stage_of(name: str) -> str:
    """Of a group or a checkpoint."""
    if name in ("simulations", "plans"):
        return "forecast"
    return name if name in LATER_STAGES else "fit"


def library_versions() -> dict[str, str]:
    return {CREATOR: __version__} | {name: version(name) for name in ("numpy", "numba", "zarr")}


def new_attrs(attrs: RootAttrs) -> dict[str, Any]:
    identity = {"creator": CREATOR, "format_version": FORMAT_VERSION, "versions": library_versions()}
    empty = {"complete": False, "stages": [], "contents": {}, "stage_seconds": {}, "manifest": {}, "unfinished": []}
    return identity | dict(attrs) | empty


def written_attrs(files: StoreFiles, remedy: str, *, any_version: bool = False) -> dict[str, Any]:
    """Readers take `migrations.root_attrs`. With `any_version`, it is enough that this package wrote them."""
    content = files.get(ROOT)
    if content is None and not files.exists():
        raise InputError(f"{files.name}: there is no such store. {remedy}")
    try:
        attrs = json.loads(content or b"")["attributes"]
        is_newer = attrs["format_version"] > FORMAT_VERSION
        is_plain_copy = attrs["format_version"] == FORMAT_VERSION and "manifest" not in attrs  # made with xarray
        ours = attrs["creator"] == CREATOR and not is_plain_copy
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(
            f"{files.name} exists and is not a store of {CREATOR}, or its {ROOT} is missing or damaged. {remedy}"
        )
    if is_newer and not any_version:
        raise InputError(
            f"{files.name} has format {attrs['format_version']}, by its {ROOT}, and this version reads up to "
            f"{FORMAT_VERSION}. Upgrade {CREATOR}."
        )
    if not any_version:
        check_signature(files, attrs)
    return dict(attrs)


def signed(attrs: RootAttrs) -> dict[str, Any]:
    """With the checksum of all the others."""
    others = json.loads(json.dumps({name: value for name, value in attrs.items() if name != "checksum"}))
    return others | {"checksum": f"{zlib.crc32(json.dumps(others, sort_keys=True).encode()):08x}"}


def check_signature(files: StoreFiles, attrs: RootAttrs) -> None:
    if attrs.keys() & BOOKKEEPING and attrs.get("checksum") != signed(attrs)["checksum"]:
        raise DamageError.of(files, ROOT, "is damaged")


def put_root(place: Place, attrs: RootAttrs) -> None:
    """In one step, and without the consolidated metadata, which only a complete store has."""
    metadata = {"attributes": signed(attrs), "zarr_format": 3, "node_type": "group"}
    place.put(ROOT, json.dumps(metadata, indent=2).encode())


def finished_groups(attrs: RootAttrs) -> dict[str, str]:
    """Each with its stage."""
    return {group: stage for stage, groups in attrs["contents"].items() for group in groups}


def rewritten_stages(earlier: RootAttrs, now: RootAttrs) -> list[str]:
    """The stages that a store had finished, and that have since been made again with another outcome."""
    return [stage for stage in earlier["stages"] if _fingerprint(earlier, stage) != _fingerprint(now, stage)]


def _fingerprint(attrs: RootAttrs, stage: str) -> tuple[object, ...]:
    """A stage's settings and files. The catalog is known by its effect, since its file may move."""
    tables = {name: keys for name, keys in attrs["job"].items() if stage_of(name) == stage and name != "catalog"}
    sizes = attrs["contents"].get(stage, {})
    files = {name: entry for name, entry in attrs["manifest"].items() if name.partition("/")[0] in sizes}
    return tables, sizes, files


def attrs_of_fit(attrs: RootAttrs) -> dict[str, Any]:
    """For a new store that holds a copy of this one's fit, and none of its later stages."""
    checksum = attrs["stage_checksums"].get("fit", attrs["catalog_checksum"])
    kept = {
        "job": {table: keys for table, keys in attrs["job"].items() if table not in LATER_STAGES},
        "catalog_checksum": checksum,
        "stage_checksums": {"fit": checksum},
        "source_checksums": attrs["source_checksums"],
        "choices": {key: each for key, each in attrs["choices"].items() if stage_of(key.split(".")[0]) == "fit"},
        "failed_fits": attrs["failed_fits"],
    }
    kept |= {name: attrs[name] for name in ("events_read", "rows_skipped", "events_left_out")}
    if "surroundings_checksum" in attrs:
        kept["surroundings_checksum"] = attrs["surroundings_checksum"]
    if (versions := attrs.get("fit_versions", attrs["versions"])) != library_versions():
        kept["fit_versions"] = versions
    return kept
