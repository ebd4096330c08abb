"""Whether a job may continue a store. Each stage is keyed on its own inputs, and on those of the fit."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ensemble._version import __version__
from ensemble.errors import InputError
from ensemble.store.identity import CREATOR, LATER_STAGES, RootAttrs, library_versions

_ELSEWHERE = "Write to another store with -o, or replace this one with --overwrite."
_ELSEWHERE_WITH_FIT = (
    "Write to another store with -o, which reuses this one's fit if it lies beside it or is named by --fit-from; or "
    "replace this one with --overwrite."
)


class Continuation(NamedTuple):
    """What a store needs in order to hold the wanted job."""

    continued: frozenset[str] = frozenset()
    """Stages that grow from their checkpoints."""
    restarted: frozenset[str] = frozenset()
    """Stages that start again, or for the first time."""


_GROWING = {
    "fit.chains": Continuation(frozenset({"fit"}), frozenset(LATER_STAGES)),
    "fit.draws": Continuation(frozenset({"fit"}), frozenset(LATER_STAGES)),
    "forecast.catalogs": Continuation(frozenset({"forecast"}), frozenset({"shaking", "score"})),
    "forecast.keep_catalogs": Continuation(restarted=frozenset({"forecast", "shaking"})),
    "backtest.catalogs": Continuation(restarted=frozenset({"backtest"})),
}
"""The keys that may grow."""


class _Difference(NamedTuple):
    key: str
    held: object
    wanted: object

    @property
    def stage(self) -> str:
        table = self.key.partition(".")[0]
        return table if table in LATER_STAGES else "fit"

    @property
    def grows(self) -> bool:
        held, wanted = self.held, self.wanted
        return self.key in _GROWING and isinstance(held, int) and isinstance(wanted, int) and wanted > held

    def __str__(self) -> str:
        held, wanted = ("not set" if x is None else "set" if isinstance(x, dict) else x for x in self[1:])
        limit = ", and can only grow" if self.key in _GROWING else ""
        return f"{self.key} is {held} there and {wanted} here{limit}"


def continuation(name: str, held: RootAttrs, wanted: RootAttrs, begun: Collection[str]) -> Continuation:
    """A stage that has not `begun` has nothing to lose, so it may be added, changed or removed."""
    continued: set[str] = set()
    restarted: set[str] = set()
    conflicts: dict[str, str] = {}  # each with its stage
    for each in _differences(held["job"], wanted["job"]):
        if each.grows:
            continued |= _GROWING[each.key].continued
            restarted |= _GROWING[each.key].restarted
        elif each.stage != "fit" and each.stage not in begun:
            restarted.add(each.stage)
        else:
            conflicts[str(each)] = each.stage
    if not conflicts:
        for cause, stage in _changed_inputs(held, wanted):
            if stage == "fit" or stage in begun:
                conflicts.setdefault(cause, stage)
            else:
                restarted.add(stage)
        if held.get("surroundings_checksum") not in (None, wanted.get("surroundings_checksum")):
            conflicts["the catalog's events around the region have changed"] = "fit"
    if conflicts:
        remedy = _ELSEWHERE_WITH_FIT if "fit" in held["stages"] and not fit_differences(held, wanted) else _ELSEWHERE
        raise InputError(f"{name} holds another job: {'; '.join(list(conflicts)[:3])}. {remedy}")
    return Continuation(frozenset(continued), frozenset(restarted))


def fit_differences(held: RootAttrs, wanted: RootAttrs) -> list[str]:
    """Why one store's fit is not the other's."""
    differences = [str(each) for each in _differences(held["job"], wanted["job"]) if each.stage == "fit"]
    causes = differences or [cause for cause, stage in _changed_inputs(held, wanted) if stage == "fit"]
    if held.get("fit_versions", held["versions"]) != library_versions():
        causes.append("it was made with other versions of this package or its libraries")
    return causes


def check_version(name: str, held: RootAttrs) -> None:
    """A stage is never made by two versions."""
    if (theirs := held["versions"][CREATOR]) != __version__:
        raise InputError(
            f"{name} was begun by {CREATOR} {theirs}, and this is {__version__}, whose results may differ. "
            f"Continue it with {theirs}. Or start again: {_ELSEWHERE[0].lower()}{_ELSEWHERE[1:]}"
        )


def _changed_inputs(held: RootAttrs, wanted: RootAttrs) -> Iterator[tuple[str, str]]:
    """What has changed beside the job, each with the stage that read it."""
    for stage, checksum in held["stage_checksums"].items():
        if wanted["stage_checksums"].get(stage, checksum) != checksum:
            yield "the catalog's events have changed", stage
    for key, checksum in held["source_checksums"].items():
        if wanted["source_checksums"].get(key, checksum) != checksum:
            yield f"the store in {key} has changed", "fit"


def _differences(held: object, wanted: object, key: str = "") -> Iterator[_Difference]:
    if isinstance(held, Mapping) and isinstance(wanted, Mapping):
        for name in {**held, **wanted}:
            yield from _differences(held.get(name), wanted.get(name), f"{key}.{name}" if key else name)
    elif held != wanted and key != "catalog.path":  # a file that was only moved is no change
        yield _Difference(key, held, wanted)
