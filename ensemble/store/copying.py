"""Whole stores, and finished fits, copied file by file."""

from collections.abc import Iterator

from ensemble.errors import InputError
from ensemble.store import checkpoints, damage, lock, opening, ownership
from ensemble.store.identity import RootAttrs, new_attrs, put_root
from ensemble.store.place import Place, Where
from ensemble.store.verified import VerifiedFiles


def copy_store(files: VerifiedFiles, where: Where, *, overwrite: bool) -> None:
    """The stages that were finished when the store was opened, in the current format."""
    with damage.explained(where, damage.CANNOT_CREATE):
        place, source = Place(where), files.source
        if isinstance(source, Place) and (place.location + "/").startswith(source.location + "/"):
            raise InputError(f"{place.name} is this result's own store, or lies in it. Choose another path.")
        _replaced(place, overwrite)
        files.check_not_rewritten()
        files.check()
        attrs: RootAttrs = files.current.attrs | {"unfinished": []}
        taken = lock.acquire(place)
        try:
            # Until the true root is written last, the copy reads as an empty, unfinished store.
            opening.start(place, new_attrs(attrs) | {"emptying": True}, _replaced(place, overwrite))
            for group in files.groups:
                ownership.claim(place, group)
            for name, content in _files_of(files, attrs["stages"]):
                taken.check()
                place.put(name, content)
            if attrs["complete"]:
                opening.seal(place, attrs)
            else:
                put_root(place, attrs)
        finally:
            taken.release()


def files_of_fit(files: VerifiedFiles) -> Iterator[tuple[str, bytes]]:
    return _files_of(files, ["fit"])


def _files_of(files: VerifiedFiles, stages: list[str]) -> Iterator[tuple[str, bytes]]:
    """The checkpoints come last, because they vouch for the groups. A run does without any that is lost."""
    for stage in stages:
        for name in files.names(stage):
            yield name, files.content(name)
    saved = [name for name in ownership.checkpoint_files(files.source) if not damage.is_metadata(name)]
    saved = [name for name in saved if checkpoints.stage_of_file(name) in stages]
    holders = {name: files.source.get(name) or b"" for name in checkpoints.METADATA_FILES}
    if saved and all(damage.decodes(name, content) for name, content in holders.items()):
        yield from holders.items()
        for name in saved:
            content = files.source.get(name)
            files.check_not_rewritten()  # checkpoints are in no manifest
            if content is not None:
                yield name, content


def _replaced(place: Place, overwrite: bool) -> RootAttrs | None:
    held = opening.held_attrs(place, overwrite)
    if held is not None and not overwrite:
        raise InputError(f"{place.name} exists. Choose another path, or replace it with overwrite=True.")
    return held
