"""Making a store ready for a run. Every step leaves it in a state that the next run can start from."""

import warnings
from typing import Any

import zarr

from ensemble.store import checkpoints, lock, manifests, ownership
from ensemble.store.continuing import Continuation, check_version, continuation
from ensemble.store.damage import METADATA, decodes, is_metadata
from ensemble.store.identity import RootAttrs, finished_groups, new_attrs, put_root, signed, stage_of
from ensemble.store.manifests import group_of
from ensemble.store.migrations import migrated, root_attrs, with_own_files
from ensemble.store.place import Place
from ensemble.store.reading import open_root, strays_ignored

_MENDED_BY_ROWS = "forecast", "simulations"
_CHECKPOINTED = "fields"
"""The group whose content the fit's checkpoints vouch for."""


def held_attrs(place: Place, overwrite: bool) -> RootAttrs | None:
    """The attributes of the store that is there; None if nothing is."""
    if not place.is_file() and all(lock.is_lock(name) or ownership.is_draft(name) for name in place.children()):
        return None
    remedy = "Choose another path" + ": only a store is ever overwritten" * overwrite + "."
    return root_attrs(place, remedy, any_version=overwrite)


def is_done(place: Place, held: RootAttrs, wanted: RootAttrs) -> bool:
    """Then nothing is written, not even a lock, so the store may be read-only."""
    changes = any(_continuation(place, held, wanted))
    locked = any(map(lock.is_lock, place.children()))
    return held["complete"] and not changes and not locked and not _damaged_files(place, held)


def start(place: Place, attrs: RootAttrs, replaced: RootAttrs | None) -> None:
    """An empty store, in place of the one that has the `replaced` attributes."""
    if replaced is not None:
        replaced = with_own_files(place, replaced)
        ownership.refuse_added_arrays(place, replaced, finished_groups(replaced))
        groups = ownership.own_groups(replaced)
        # Should this be interrupted, the next run must not take what is left for its own.
        put_root(place, {**attrs, "emptying": True, "unfinished": groups})
        for group in (*groups, checkpoints.GROUP):
            ownership.remove(place, group)
    put_root(place, attrs)


def resume(place: Place, held: RootAttrs, wanted: RootAttrs) -> None:
    """Take back the stages that grow or are damaged, and leave only what their reruns can trust."""
    continued, restarted = _continuation(place, held, wanted)
    if held.get("emptying"):
        return start(place, new_attrs(wanted), held)
    damaged = _damaged_files(place, held)
    reopened = continued | restarted | {finished_groups(held)[group_of(name)] for name in damaged}
    if held["complete"] and not reopened:
        return None
    check_version(place.name, held)
    held, added = migrated(place, held)
    attrs = _without_stages(held, reopened)
    ownership.refuse_added_arrays(place, held, finished_groups(held).keys() - finished_groups(attrs).keys())
    ownership.remove_drafts(place, held)
    _drop_damaged(place, damaged)
    for name, content in added.items():
        place.put(name, content)
    put_root(place, attrs)
    for stage in restarted:
        forget(place, stage)
    for group in attrs["unfinished"]:
        if stage_of(group) in restarted:
            _drop(place, group)
    _drop_damaged(place, _undecodable_files(place, [*attrs["unfinished"], checkpoints.GROUP]))
    if continued or restarted:
        put_root(place, attrs | dict(wanted))
    return None


def _without_stages(held: RootAttrs, reopened: frozenset[str]) -> dict[str, Any]:
    stages = [stage for stage in held["stages"] if stage not in reopened]
    groups = {group for group, stage in finished_groups(held).items() if stage in reopened}
    return {
        **held,
        "complete": False,
        "stages": stages,
        "contents": {stage: held["contents"][stage] for stage in stages},
        "stage_seconds": {stage: each for stage, each in held["stage_seconds"].items() if stage in stages},
        "manifest": {name: entry for name, entry in held["manifest"].items() if group_of(name) not in groups},
        "unfinished": sorted({*held["unfinished"], *groups}),
    }


def _continuation(place: Place, held: RootAttrs, wanted: RootAttrs) -> Continuation:
    saved = [name.removesuffix(".npz") for name in place.children(checkpoints.FOLDER)]
    unfinished = filter(place.children, with_own_files(place, held)["unfinished"])
    begun = {*held["stages"], *map(stage_of, unfinished), *map(stage_of, saved)}
    return continuation(place.name, held, wanted, begun)


def _damaged_files(place: Place, held: RootAttrs) -> list[str]:
    """Of the finished stages."""
    attrs, added = migrated(place, held)
    return [name for name in manifests.changed_files(place, attrs["manifest"]) if name not in added]


def _undecodable_files(place: Place, groups: list[str]) -> list[str]:
    names = ownership.zarr_files(place, groups)
    names += [f"{group}/{METADATA}" for group in set(map(group_of, names))]
    sound = manifests.for_each(lambda name: decodes(name, place.get(name) or b""), names)
    return [name for name, is_sound in sound.items() if not is_sound]


def _drop_damaged(place: Place, names: list[str]) -> None:
    """A chunk of rows goes alone, because the forecast's checkpoint knows its blocks. Other files take their group."""
    rows = {name for name in names if group_of(name) in _MENDED_BY_ROWS and not is_metadata(name)}
    place.remove(*rows)
    for group in {group_of(name) for name in names if name not in rows}:
        _drop(place, group)


def _drop(place: Place, group: str) -> None:
    if group == _CHECKPOINTED:
        forget(place, "fit")
    ownership.remove(place, group)


def forget(place: Place, stage: str) -> None:
    """Remove a stage's checkpoints."""
    names = ownership.checkpoint_files(place)
    place.remove(*(name for name in names if not is_metadata(name) and checkpoints.stage_of_file(name) == stage))
    place.remove_empty_folders(checkpoints.GROUP)


def seal(place: Place, attrs: RootAttrs) -> None:
    """Mark the store as complete, and give it consolidated metadata."""
    # Outside the Zarr v3 specification but ignored by readers that lack it; xarray warns without it.
    with strays_ignored():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        root = zarr.consolidate_metadata(open_root(place.location).store)
        root.attrs.put(signed({**attrs, "complete": True}))


def drop_kept_catalogs(place: Place) -> None:
    """From a complete store that nothing else has open. A run of a job that keeps some simulates them again."""
    attrs = root_attrs(place, "Run its job again.")
    forget(place, "forecast")
    ownership.remove(place, "simulations")
    manifest = {name: entry for name, entry in attrs["manifest"].items() if group_of(name) != "simulations"}
    sizes = {group: size for group, size in attrs["contents"]["forecast"].items() if group != "simulations"}
    changes = {
        "job": attrs["job"] | {"forecast": attrs["job"]["forecast"] | {"keep_catalogs": 0}},
        "choices": {key: each for key, each in attrs["choices"].items() if key != "forecast.keep_catalogs"},
        "contents": attrs["contents"] | {"forecast": sizes},
        "manifest": manifest,
    }
    put_root(place, {**attrs, **changes})
    seal(place, {**attrs, **changes})
