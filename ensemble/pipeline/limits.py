"""Refusing, before any computing, a job that this machine or these workers cannot carry."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ensemble.catalog.moments import days_in
from ensemble.errors import InputError
from ensemble.forecast.blocks import BLOCK
from ensemble.job.resolve import Resolved, paths_in
from ensemble.models.base import Forecasts, Maps, Model
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.workers import memory_bytes
from ensemble.store.lock import is_held
from ensemble.store.place import Place, Where
from ensemble.store.reading import unseen
from ensemble.store.store import Store

# Bytes. Those on disk are at the low end of what compression leaves, so that a job that fits is not refused.
_COUNT_ON_DISK = 0.05
_EVENT_ON_DISK = 16
_EVENT_IN_MEMORY = 3 * 49  # a block's kept events are copied twice on their way
_DRAWN_VALUE_IN_MEMORY = 150  # in the lists and dictionaries that hold the draws
_MAP_VALUE_IN_MEMORY = 100  # the sums of a few blocks, and the smoothing's arrays


def check_size(model: Model, resolved: Resolved, path: Where) -> None:
    needs = list(_needs(model, resolved))
    memory, disk = ({cause: each[axis] for cause, *each in needs} for axis in (0, 1))
    _refuse(memory, memory_bytes(), "of memory", "this machine has")
    place = Place(path)
    if sum(disk.values()) > (free := place.free_bytes()):
        held = sum(place.sizes().values()) if place.get("zarr.json") else 0
        _refuse(disk, free + held, "of disk", f"there is room at {place.name} for")


def check_workers(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    if getattr(model, "workers_write", False) and not cluster.everywhere(is_held, store.location, store.token):
        raise unseen(store.location)
    # A backtest builds the model anew on the workers. Everything else is sent to them.
    if resolved.job.backtest is not None and not store.has("backtest"):
        for key, file in paths_in(resolved.job.model.model_dump(), "model"):
            if not cluster.everywhere(_exists, file):
                raise InputError(
                    f"{key}: a worker cannot see {file}, which it needs for [backtest]. Give an absolute path that "
                    "every host has."
                )


def _exists(path: Path) -> bool:
    return Place(path).exists()


def _needs(model: Model, resolved: Resolved) -> Iterator[tuple[str, float, float]]:
    """What to change, with the bytes of memory and of disk that it accounts for."""
    job, observations = resolved.job, resolved.observations
    if job.fit.method == "mcmc":
        values = job.fit.chains * job.fit.draws * (len(model.parameters) + len(model.derived) + 3)
        yield "Lower fit.draws or fit.chains", values * _DRAWN_VALUE_IN_MEMORY, values * 8
    if hasattr(model, "footprint"):
        yield from model.footprint(job.fit)
    if (table := job.forecast) is None or isinstance(model, Forecasts):
        return
    questions = len(table.horizons) * len(table.magnitudes or [None])
    yield "Lower forecast.catalogs", 0, table.catalogs * questions * _COUNT_ON_DISK
    yield "Ask for fewer forecast.horizons or forecast.magnitudes", 8 * min(BLOCK, table.catalogs) * questions * 4, 0
    events = min(table.max_events, observations.targets / observations.duration * days_in(table.horizons[-1]))
    kept = min(table.keep_catalogs, table.catalogs)
    yield "Lower forecast.keep_catalogs", min(kept, BLOCK) * events * _EVENT_IN_MEMORY, kept * events * _EVENT_ON_DISK
    if observations.region is not None and isinstance(model, Maps):
        west, east, south, north = observations.region.bounds
        values = round((east - west) * (north - south) / table.cell**2) * questions
        yield "Raise forecast.cell, or ask for fewer horizons or magnitudes", values * _MAP_VALUE_IN_MEMORY, values * 8


def _refuse(needs: Mapping[str, Any], room: float, what: str, holder: str) -> None:
    if (total := sum(needs.values())) > room:
        raise InputError(
            f"this job needs at least {_size(total)} {what}, and {holder} {_size(room)}. "
            f"{max(needs, key=needs.__getitem__)}."
        )


def _size(count: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = next((n for n in range(len(units)) if count < 1000 ** (n + 1)), len(units) - 1)
    return f"{count / 1000**power:,.1f} {units[power]}"
