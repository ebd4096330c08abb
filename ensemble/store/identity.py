"""The attributes at the root of a store: whose it is, and what it holds."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ensemble._version import __version__
from ensemble.errors import InputError
from ensemble.store.place import Place

FORMAT_VERSION = 1
CREATOR = "quake-ensemble"
ROOT = "zarr.json"
LATER_STAGES = "forecast", "shaking", "score", "backtest"
"""Each has a table of that name in the job, and a group of that name in the store. All else belongs to the fit."""
_TESTS = "score", "backtest"

RootAttrs = Mapping[str, Any]
"""JSON, as docs/store.md lists it."""


def stage_of(name: str) -> str:
    """Of a group or a checkpoint."""
    if name == "simulations":
        return "forecast"
    return name if name in LATER_STAGES else "fit"


def library_versions() -> dict[str, str]:
    return {CREATOR: __version__} | {name: version(name) for name in ("numpy", "numba", "zarr")}


def new_attrs(attrs: RootAttrs) -> dict[str, Any]:
    identity = {"creator": CREATOR, "format_version": FORMAT_VERSION, "versions": library_versions()}
    return identity | dict(attrs) | {"complete": False, "stages": [], "contents": {}}


def root_attrs(place: Place, remedy: str, *, any_version: bool = False) -> dict[str, Any]:
    content = place.get(ROOT)
    if content is None and not place.exists():
        raise InputError(f"{place.name}: there is no such store. {remedy}")
    try:
        attrs = json.loads(content or b"")["attributes"]
        ours = attrs["creator"] == CREATOR
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(f"{place.name} exists and is not a store of {CREATOR}. {remedy}")
    if attrs["format_version"] > FORMAT_VERSION and not any_version:
        raise InputError(
            f"{place.name} has format {attrs['format_version']}, and this version reads up to {FORMAT_VERSION}. "
            f"Upgrade {CREATOR}."
        )
    return dict(attrs)


def checksums_by_stage(attrs: RootAttrs) -> Mapping[str, str]:
    """Of the events that each stage reads. A store without them has only that of the stage that reads furthest."""
    if "stage_checksums" in attrs:
        return attrs["stage_checksums"]
    tests = [stage for stage in _TESTS if stage in attrs["job"]]
    furthest = max(tests, key=lambda stage: attrs["job"][stage]["end"], default="fit")
    return {furthest: attrs["catalog_checksum"]}


def rewritten_stages(earlier: RootAttrs, now: RootAttrs) -> list[str]:
    """The stages that a store had finished, and that have since been made again with another outcome."""
    return [stage for stage in earlier["stages"] if _fingerprint(earlier, stage) != _fingerprint(now, stage)]


def _fingerprint(attrs: RootAttrs, stage: str) -> tuple[object, object]:
    """A stage's settings, and the sizes of its groups. The catalog is known by its effect, since its file may move."""
    tables = {name: keys for name, keys in attrs["job"].items() if stage_of(name) == stage and name != "catalog"}
    return tables, attrs.get("contents", {}).get(stage)


def attrs_of_fit(attrs: RootAttrs) -> dict[str, Any]:
    """For a new store that holds a copy of this one's fit, and none of its later stages."""
    checksum = checksums_by_stage(attrs).get("fit", attrs["catalog_checksum"])
    kept = {
        "job": {table: keys for table, keys in attrs["job"].items() if table not in LATER_STAGES},
        "catalog_checksum": checksum,
        "stage_checksums": {"fit": checksum},
        "source_checksums": attrs.get("source_checksums", {}),
        "choices": {
            key: each for key, each in attrs.get("choices", {}).items() if stage_of(key.split(".")[0]) == "fit"
        },
        "failed_fits": attrs.get("failed_fits", []),
    }
    kept |= {name: attrs[name] for name in ("events_read", "rows_skipped", "events_left_out")}
    if (versions := attrs.get("fit_versions", attrs["versions"])) != library_versions():
        kept["fit_versions"] = versions
    return kept
