"""Making one issue: its catalog, store, report and USGS JSON, and what it will be scored by."""

import gc
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.catalog.mainshocks import zone_radius
from ensemble.catalog.region import distances
from ensemble.errors import InputError
from ensemble.exports.csv import write_csv
from ensemble.exports.usgs_json import write_usgs
from ensemble.forecast.distributions import CountDistribution, distribution_at
from ensemble.forecast.stored import StoredForecast
from ensemble.io.write import write_catalog
from ensemble.job.resolved import Resolved
from ensemble.job.sequence import resolve_sequence
from ensemble.job.writing import job_text
from ensemble.pipeline.staging import run_stages
from ensemble.report import wording
from ensemble.report.html import SiteIssue
from ensemble.report.page import advisory_of, write_report
from ensemble.report.phrases import Phrases
from ensemble.report.summary import summarise
from ensemble.report.summary_types import Summary
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.payoff import cores
from ensemble.store.opening import drop_kept_catalogs
from ensemble.store.place import Place
from ensemble.store.reading import read
from ensemble.threads import using_threads
from ensemble.watch.baseline import baseline_counts
from ensemble.watch.events import LocalCatalog
from ensemble.watch.folder import CATALOG, COUNTS, ISSUE, JOB, NO_BASELINE, REPORT, STORE, TABLE, USGS_JSON
from ensemble.watch.records import CountTable, IssuedCounts, IssueRecord, Outlook, Quake, Target

log = logging.getLogger(__name__)

_ARCHIVED_KM = 1600.0
"""The models look no further for the history of a place."""
_RANGE = 0.025, 0.5, 0.975


class Order(NamedTuple):
    """What to issue."""

    title: str
    time: np.datetime64
    reason: str
    mainshock: Quake | None
    triggers: list[Quake]
    next_time: np.datetime64 | None
    phrases: Phrases
    in_site: SiteIssue | None


def run_sequence(order: Order, catalog: LocalCatalog, keys: Mapping[str, object], folder: Path) -> Resolved:
    """What `ensemble aftershocks` does with the archived catalog."""
    assert order.mainshock is not None
    mainshock = _archive(catalog, order.mainshock, folder / CATALOG)
    given = {"catalog.path": folder / CATALOG, "catalog.mainshock": mainshock, "catalog.end": order.time, **keys}
    stated, resolved = resolve_sequence(given)
    (folder / JOB).write_text(job_text(stated, resolved.choices, folder), encoding="utf-8")
    with using_threads(cores()):
        return run_stages(resolved, folder / STORE, Cluster())


def _archive(catalog: LocalCatalog, mainshock: Quake, file: Path) -> np.datetime64 | str:
    """Write the events that matter to this mainshock. Returns what a job names it by."""
    events = catalog.events
    apart = distances(events.longitude, events.latitude, mainshock.longitude, mainshock.latitude)
    chosen = apart <= max(_ARCHIVED_KM, 2 * zone_radius(mainshock.magnitude))
    chosen[-1] = True  # the newest event anywhere shows the model how far the catalog is up to date
    archived = catalog.with_ids(np.flatnonzero(chosen))
    write_catalog(archived, file)
    # A time names the largest event within a minute, which may be another.
    is_rival = np.abs(archived.time - mainshock.time) <= np.timedelta64(1, "m")
    is_rival &= archived.magnitude >= mainshock.magnitude
    return mainshock.id if mainshock.id and is_rival.sum() > 1 else mainshock.time


def publish(order: Order, resolved: Resolved, folder: Path) -> IssueRecord:
    """Write all else that an issue has, from the store in its folder."""
    tree = read(folder / STORE)
    forecast, summary = StoredForecast(tree, "a watch"), summarise(tree)
    write_report(tree, folder / REPORT, order.title, order.phrases, order.in_site)
    gc.collect()  # a report leaves cycles of large objects, and the process must not grow
    write_csv(forecast, folder / TABLE, None)
    advisory = advisory_of(tree, summary, order.phrases)
    target, counts, warnings = _target(forecast), IssuedCounts(), wording.doubts(summary)
    distributions: dict[str, CountDistribution] = {}
    if target is not None:
        write_usgs(forecast, folder / USGS_JSON, None, order.next_time)
        distributions = {each: distribution_at(forecast, each, target.magnitude) for each in forecast.horizons}
        counts.model = _tables(distributions)
    if target is not None and order.mainshock is not None:
        try:
            counts.baseline = _tables(baseline_counts(resolved, target.magnitude))
        except InputError as error:
            log.warning("reasenberg-jones failed: %s", error)
            warnings.append(NO_BASELINE)
    record = IssueRecord(
        time=order.time,
        reason=order.reason,
        mainshock=order.mainshock,
        triggers=[each.time for each in order.triggers],
        model=summary["model"],
        catalogs=resolved.job.forecast.catalogs if resolved.job.forecast else 0,
        min_magnitude=resolved.job.catalog.min_magnitude,
        advisory=advisory.paragraphs(),
        shaking=advisory.shaking(),
        exports=[TABLE],
        warnings=warnings,
        target=target,
        outlooks=[_outlook(forecast, summary, each, distributions.get(each)) for each in forecast.horizons],
    )
    (folder / COUNTS).write_text(counts.model_dump_json(), encoding="utf-8")
    (folder / ISSUE).write_text(record.model_dump_json(indent=1), encoding="utf-8")
    if forecast.has("kept catalogs") and "keep_catalogs" not in getattr(
        resolved.asked.forecast, "model_fields_set", ()
    ):
        drop_kept_catalogs(Place(folder / STORE))  # they are most of an issue, and have served
    return record


def _target(forecast: StoredForecast) -> Target | None:
    """The lowest of the forecast's magnitudes at which the catalog is complete; if none is, the threshold itself."""
    if not forecast.has("counts") or not forecast.has("magnitudes"):
        return None
    table = forecast.job["catalog"]
    threshold = table["min_magnitude"]
    return Target(
        magnitude=min((each for each in forecast.levels.tolist() if each >= threshold - 1e-9), default=threshold),
        magnitude_step=table["magnitude_step"],
        zone=forecast.zone,
        region=table.get("region") if forecast.zone is None else None,
        **table.get("adjust_magnitudes", {}),
    )


def _outlook(forecast: StoredForecast, summary: Summary, horizon: str, counts: CountDistribution | None) -> Outlook:
    rows = [row for row in summary["forecast"]["rows"] if row["horizon"] == horizon and row["magnitude"] is not None]
    return Outlook.model_validate(
        {
            "horizon": horizon,
            "expires": forecast.date_after(forecast.days[horizon])[()],
            "chances": {row["magnitude"]: row["probability"] for row in rows},
            "larger": summary["forecast"].get("larger", {}).get(horizon),
            "counts": None if counts is None else counts.quantiles(_RANGE),
        }
    )


def _tables(distributions: Mapping[str, CountDistribution]) -> dict[str, CountTable]:
    return {
        horizon: CountTable(values=each.values.tolist(), catalogs=each.catalogs.tolist())
        for horizon, each in distributions.items()
    }
