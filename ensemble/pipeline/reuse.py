"""Finding a job's fit in another store. Fits are reproducible to the bit, so a copy equals fitting again."""

from contextlib import suppress
from pathlib import Path

from ensemble.errors import InputError
from ensemble.models.registry import BUILT_IN
from ensemble.store.continuing import fit_differences
from ensemble.store.identity import LATER_STAGES, RootAttrs
from ensemble.store.migrations import root_attrs
from ensemble.store.place import Place, Where, url_of
from ensemble.store.verified import VerifiedFiles


def named_fit(source: Where, target: Where, wanted: RootAttrs) -> VerifiedFiles:
    """The store that the user named, if it holds the wanted fit."""
    place = Place(source)
    if place.location == Place(target).location:
        raise InputError(f"{place.name} cannot take its fit from itself. Name a new store with -o.")
    return _checked(place, root_attrs(place, "Give the store that holds the fit."), wanted)


def find_fit(target: Where, wanted: RootAttrs, *, as_input: bool = False) -> VerifiedFiles | None:
    """A store in the same folder as `target`, of the same fit and other later stages.

    A store of the very same job is passed over, because whoever runs that again wants it computed; unless the job
    is only run `as_input` to another. So is any of an outside model, whose code may have changed.
    """
    if url_of(target) or wanted["job"]["model"]["name"] not in BUILT_IN:
        return None
    own = Path(Place(target).location)
    for path in sorted(own.parent.glob("*.zarr")):
        with suppress(InputError, OSError, KeyError, TypeError):  # whatever is wrong with it, it is no help
            place = Place(path)
            held = root_attrs(place, "")
            other_stages = any(held["job"].get(stage) != wanted["job"].get(stage) for stage in LATER_STAGES)
            if path != own and (other_stages or as_input):
                return _checked(place, held, wanted)
    return None


def _checked(place: Place, held: RootAttrs, wanted: RootAttrs) -> VerifiedFiles:
    if "fit" not in held["stages"]:
        raise InputError(f"{place.name} holds no finished fit. Run its job again to finish it.")
    if causes := fit_differences(held, wanted):
        raise InputError(f"{place.name} holds another fit: {'; '.join(causes[:3])}. Leave out --fit-from to fit anew.")
    files = VerifiedFiles.finished(place, held)
    files.check(stage="fit")
    return files
