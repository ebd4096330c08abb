"""The regional job of a watch: its own files give the history, and the local catalog all that came after."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.io.merge import concatenate
from ensemble.io.options import ReadOptions
from ensemble.io.read import read_catalog
from ensemble.io.write import write_catalog
from ensemble.job.load import load_job
from ensemble.job.resolve import region_of, resolve
from ensemble.job.resolved import Resolved
from ensemble.job.tables import Job
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.payoff import cores
from ensemble.threads import using_threads
from ensemble.watch.clocks import in_words
from ensemble.watch.events import LocalCatalog
from ensemble.watch.flow import archived_flow
from ensemble.watch.folder import CATALOG, STORE
from ensemble.watch.service import downloaded_area
from ensemble.watch.settings import WatchSettings

log = logging.getLogger(__name__)

_OF_THE_FLOW = "time_zone", "date_order", "origin"


def load_regional(settings: WatchSettings) -> Job:
    """Without an issue time and tests, and with the watch's region unless it has its own."""
    assert settings.job is not None
    job = load_job(settings.job, dict.fromkeys(("score", "backtest", "catalog.end")))
    if job.forecast is None:
        raise InputError(f"{settings.job}: has no [forecast], so there is nothing to issue. Add one.")
    if job.model.is_of_one_sequence or job.catalog.time_unit:
        raise InputError(f"{settings.job}: a regional job needs dates, and a model such as etas. Change it.")
    if job.catalog.injection is not None:  # the watch's events are read as [read] says, and so is the flow
        keys = {key: getattr(settings.read, key) for key in _OF_THE_FLOW if getattr(job.catalog, key) is None}
        job = load_job(job, {f"catalog.{key}": value for key, value in keys.items()})
    if job.catalog.region is None and settings.region is not None:
        job = load_job(job, {"catalog.region": settings.region})
    if settings.is_service:
        _check_covered(job, settings)
    return job


def _check_covered(job: Job, settings: WatchSettings) -> None:
    """Events that are not downloaded would read as a quiet spell."""
    threshold = job.catalog.min_magnitude
    if threshold is not None and threshold < settings.least_magnitude:
        raise InputError(
            f"{settings.job}: catalog.min_magnitude = {threshold:g}, but the watch downloads events only from "
            f"M {settings.least_magnitude:g}. Lower the watch's min_magnitude."
        )
    area, region = downloaded_area(settings.region), region_of(job.catalog.region)
    if area is not None and region is not None:
        west, east, south, north = region.bounds
        if (
            not Region.box(*area)
            .contains(np.array([west, (west + east) / 2, east]), np.array([south, north, north]))
            .all()
        ):
            raise InputError(f"{settings.job}: catalog.region reaches beyond the watch's region. Widen that.")


def run_regional(
    job: Job, catalog: LocalCatalog, since: np.datetime64, now: np.datetime64, last_fit: Path | None, folder: Path
) -> Resolved:
    """`catalog` is whole from `since` on."""
    write_catalog(_with_history(job, catalog.events, min(since, now)), folder / CATALOG)
    keys: dict[str, object] = {f"catalog.{key}": None for key in ReadOptions.model_fields}
    keys |= {"catalog.path": folder / CATALOG, "catalog.end": now}
    if job.catalog.injection is not None:
        keys |= {f"catalog.{key}": getattr(job.catalog, key) for key in _OF_THE_FLOW}
        keys["catalog.injection"], last_fit = archived_flow(job.catalog.injection, folder), None

    def run_from(store: Path | None) -> Resolved:
        resolved = resolve(load_job(job, keys | {"fit.start_from": store}))
        with using_threads(cores()):
            return run_stages(resolved, folder / STORE, Cluster(), overwrite=True)

    if last_fit is not None:
        try:
            return run_from(last_fit)
        except InputError as error:
            log.warning("The regional job is fitted afresh, since it could not start from its last fit: %s", error)
    return run_from(None)


def _with_history(job: Job, recent: Catalog, since: np.datetime64) -> Catalog:
    table = job.catalog
    if not table.path:
        if table.start is not None and table.start < since:
            raise InputError(
                f"the regional job starts before the watch's catalog, which begins at {in_words(since)}. Name a file "
                "of the earlier events in its catalog.path, start it later, or lengthen the watch's history."
            )
        return recent
    past = read_catalog(list(table.path), **table.model_dump(include=set(ReadOptions.model_fields)))
    if since - past.time[-1] > np.diff(past.time, prepend=past.time[0]).max():
        raise InputError(
            f"the regional job's files end at {in_words(past.time[-1])}, and the watch's catalog begins at "
            f"{in_words(since)}. Bring the files up to date, or lengthen the watch's history."
        )
    return concatenate([replace(past.take(past.time < since), extra={}), recent])
