"""Making a store ready for a run. Every step leaves it in a state that the next run can start from."""

import json

from ensemble.store import checkpoints, damage, lock
from ensemble.store.continuing import Continuation, check_version, continuation
from ensemble.store.identity import ROOT, RootAttrs, new_attrs, root_attrs, stage_of
from ensemble.store.place import PARTIAL, Place
from ensemble.store.reading import open_root

_MENDED_BY_ROWS = "forecast", "simulations"
_CHECKPOINTED = "fields"
"""The group whose content the fit's checkpoints vouch for."""


def held_attrs(place: Place, overwrite: bool) -> RootAttrs | None:
    """The attributes of the store that is there; None if nothing is."""
    if not place.is_file() and all(name.startswith(lock.LOCK) or name.endswith(PARTIAL) for name in place.children()):
        return None
    remedy = "Choose another path" + ": only a store is ever overwritten" * overwrite + "."
    return root_attrs(place, remedy, any_version=overwrite)


def is_done(place: Place, held: RootAttrs, wanted: RootAttrs) -> bool:
    """Then nothing is written, not even a lock, so the store may be read-only."""
    changes = any(_continuation(place, held, wanted))
    locked = any(name.startswith(lock.LOCK) for name in place.children())
    return held["complete"] and not changes and not locked and not damage.changed_groups(place.sizes(), held)


def start(place: Place, attrs: RootAttrs, *, replacing: bool) -> None:
    if replacing:
        # Should this be interrupted, the next run must not take what is left for its own.
        put_root(place, {**attrs, "emptying": True})
        for name in place.children():
            if place.children(name):
                place.remove(name)
    put_root(place, attrs)


def resume(place: Place, held: RootAttrs, wanted: RootAttrs) -> None:
    """Take back the stages that grow or are damaged, and leave only what their reruns can trust."""
    continued, restarted = _continuation(place, held, wanted)
    if held.get("emptying"):
        return start(place, new_attrs(wanted), replacing=True)
    changed = damage.changed_groups(place.sizes(), held)
    reopened = continued | restarted | set(changed.values())
    if held["complete"] and not reopened:
        return None
    check_version(place.name, held)
    remove_drafts(place)
    for group in changed.keys() - _MENDED_BY_ROWS:
        _drop(place, group)
    stages = [stage for stage in held["stages"] if stage not in reopened]
    contents = {stage: groups for stage, groups in held.get("contents", {}).items() if stage in stages}
    attrs = {**held, "complete": False, "stages": stages, "contents": contents}
    attrs["stage_seconds"] = {stage: each for stage, each in held.get("stage_seconds", {}).items() if stage in stages}
    put_root(place, attrs)
    for stage in restarted:
        forget(place, stage)
    root = open_root(place.location)
    for group in damage.group_sizes(place.sizes()):
        if group == checkpoints.GROUP:
            if not damage.has_sound_metadata(place, group):
                place.remove(group)
        elif stage_of(group) in stages or any(group in each for each in contents.values()):
            continue
        elif stage_of(group) in restarted or not damage.has_sound_metadata(place, group):
            _drop(place, group)
        elif broken := list(damage.broken_chunks(place, root, group)):
            for name in broken if group in _MENDED_BY_ROWS else [group]:
                _drop(place, name)
    if continued or restarted:
        put_root(place, attrs | dict(wanted))
    return None


def _continuation(place: Place, held: RootAttrs, wanted: RootAttrs) -> Continuation:
    saved = [name.removesuffix(".npz") for name in place.children(checkpoints.FOLDER)]
    begun = {*held["stages"], *map(stage_of, place.children()), *map(stage_of, saved)}
    return continuation(place.name, held, wanted, begun)


def _drop(place: Place, name: str) -> None:
    if name == _CHECKPOINTED:
        forget(place, "fit")
    place.remove(name)


def forget(place: Place, stage: str) -> None:
    """Remove a stage's checkpoints."""
    for name in place.children(checkpoints.FOLDER):
        if name != "zarr.json" and stage_of(name.removesuffix(".npz")) == stage:
            place.remove(f"{checkpoints.FOLDER}/{name}")


def remove_drafts(place: Place) -> None:
    for name in place.sizes():
        if name.endswith(PARTIAL):
            place.remove(name)


def put_root(place: Place, attrs: RootAttrs) -> None:
    """In one step, and without the consolidated metadata, which only a complete store has."""
    metadata = {"attributes": attrs, "zarr_format": 3, "node_type": "group"}
    place.put(ROOT, json.dumps(metadata, indent=2).encode())
