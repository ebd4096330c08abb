"""Refusing, before any computing, a job that this machine or these workers cannot carry."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ensemble.core.model import ModelBase
from ensemble.errors import InputError
from ensemble.job.resolved import paths_in
from ensemble.job.tables import Job
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.workers import memory_bytes
from ensemble.stages.roles import Need, Roles
from ensemble.stages.shaking import shaking_needs
from ensemble.store.lock import is_held
from ensemble.store.place import Place, Where
from ensemble.store.reading import unseen
from ensemble.store.store import Store


def needs_of(model: ModelBase, roles: Roles, job: Job) -> Iterator[Need]:
    yield from roles.fitter.needs(model, job.fit)
    if job.forecast is not None:
        yield from roles.forecaster.needs(model, job.forecast)
        if job.shaking is not None:
            yield from shaking_needs(model, job.shaking, job.forecast)


def check_size(needs: Iterable[Need], path: Where) -> None:
    needs = list(needs)
    memory = {each.remedy: each.memory for each in needs}
    disk = {each.remedy: each.disk for each in needs}
    _refuse(memory, memory_bytes(), "of memory", "this machine has")
    place = Place(path)
    if sum(disk.values()) > (free := place.free_bytes()):
        held = sum(place.sizes().values()) if place.get("zarr.json") else 0
        _refuse(disk, free + held, "of disk", f"there is room at {place.name} for")


def check_store_is_seen(roles: Roles, store: Store, cluster: Cluster) -> None:
    if roles.fitter.workers_write and not cluster.everywhere(is_held, store.location, store.token):
        raise unseen(store.location)


def check_workers(roles: Roles, job: Job, store: Store, cluster: Cluster) -> None:
    check_store_is_seen(roles, store, cluster)
    # A backtest builds the model anew on the workers. Everything else is sent to them.
    if job.backtest is not None and not store.has("backtest"):
        for key, file in paths_in(job.model.model_dump(), "model"):
            if not cluster.everywhere(_exists, file):
                raise InputError(
                    f"{key}: a worker cannot see {file}, which it needs for [backtest]. Give an absolute path that "
                    "every host has."
                )


def _exists(path: Path) -> bool:
    return Place(path).exists()


def _refuse(bytes_by_remedy: dict[str, float], room: float, what: str, holder: str) -> None:
    if (total := sum(bytes_by_remedy.values())) > room:
        remedy = max(bytes_by_remedy, key=bytes_by_remedy.__getitem__)
        raise InputError(f"this job needs at least {_size(total)} {what}, and {holder} {_size(room)}. {remedy}.")


def _size(count: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = next((n for n in range(len(units)) if count < 1000 ** (n + 1)), len(units) - 1)
    return f"{count / 1000**power:,.1f} {units[power]}"
