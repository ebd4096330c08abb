"""The group /backtest, for forecasts issued at set lags after each mainshock and counted in the USGS's zone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.durations import days_in
from ensemble.catalog.mainshocks import Mainshock, between, days_after, isolated_mainshocks, later_by, usgs_zone
from ensemble.catalog.observations import Gap, Timestamp, isoformat
from ensemble.core.fitted import FittedModel
from ensemble.core.model import PointProcess
from ensemble.core.sequence import Focus
from ensemble.errors import InputError
from ensemble.forecast.blocks import add_cells, simulate_block
from ensemble.runtime.cluster import Task
from ensemble.scoring.count_scores import count_scores
from ensemble.scoring.mainshock_record import AFTER_MAINSHOCKS, gain_over_uniform
from ensemble.stages.issues import IssueLog
from ensemble.stages.plans import cell_rate, make_plan
from ensemble.stages.roles import Outcome, RunContext
from ensemble.stages.settings import BacktestTable, sequence_cell
from ensemble.streams import Purpose, Stream
from ensemble.variables import dataset, places, variable

_DRAWS_FOR_A_MAP = 8
_BY_MAGNITUDE = {
    "observed": "number of events that happened",
    "probability": "forecast chance of one or more",
    "expected_count": "forecast mean number",
    "log_score": "log of the forecast chance of the outcome's bin",
    "crps": "continuous ranked probability score of log(1 + count)",
    "below": "forecast chance of fewer events than happened",
    "up_to": "forecast chance of no more than happened",
}
_BY_HORIZON = {
    "larger_probability": "forecast chance of an event at least as large as the mainshock",
    "larger_observed": "number of such events that happened",
}


@dataclass(frozen=True, eq=False)
class Follower(ABC):
    catalog: Catalog
    """Events with epicentres and rounded magnitudes, until the end of the test."""
    start: Timestamp

    @abstractmethod
    def fitted_at(self, mainshock: Mainshock, end: Timestamp, stream: Stream) -> FittedModel[PointProcess]:
        """From the events before `end` alone."""

    @abstractmethod
    def gaps(self) -> Sequence[Gap]: ...

    def warnings(self) -> Iterator[str]:
        return iter(())


class MainshockIssue(NamedTuple):
    row: int
    """Of the mainshock."""
    lag: int
    """Which of the lags."""


def backtest_mainshocks(follower: Follower, settings: BacktestTable, context: RunContext) -> None:
    """Runs only the issues that the store's checkpoints lack."""
    stream, cluster, store = context
    issues = issues_of(follower, settings)

    def task_of(span: range) -> Task:
        return cluster.share(follower), settings, issues[span.start : span.stop], stream / Purpose.BACKTEST

    columns = IssueLog(context).completed(issue_all, task_of, len(issues))
    store.write("backtest", backtest_group(follower, settings, issues, columns))


def issues_of(follower: Follower, settings: BacktestTable) -> list[MainshockIssue]:
    """None is made once an event at least as large has come near, or if the outcome was not wholly observed."""
    catalog, chosen = follower.catalog, settings.mainshocks
    assert chosen is not None
    followed = days_in(chosen.lags[-1]) + days_in(chosen.horizons[-1])
    last = later_by(catalog, catalog.time[-1], -followed)
    deepest = math.inf if chosen.max_depth is None else chosen.max_depth

    def is_observed(time: Timestamp) -> bool:
        end = later_by(catalog, time, followed)
        meets_a_gap = any(gap.start < end and gap.end > time for gap in follower.gaps())
        return bool(follower.start <= time <= last) and not meets_a_gap

    issues = [
        MainshockIssue(row, number)
        for row, alone in isolated_mainshocks(catalog, chosen.min_magnitude)
        if is_observed(catalog.time[row]) and not catalog.depth[row] > deepest
        for number, lag in enumerate(chosen.lags)
        if days_in(lag) < alone
    ]
    if not issues:
        raise InputError(
            f"[backtest]: no mainshock of M {chosen.min_magnitude:g} or more lies between "
            f"{isoformat(follower.start)} and {isoformat(last)}, the last time that leaves room for the lags and "
            "horizons. Lower mainshocks.min_magnitude."
        )
    return issues


def issue_all(follower: Follower, settings: BacktestTable, issues: Sequence[MainshockIssue], stream: Stream) -> Outcome:
    outcomes = [_issue(follower, settings, issue, stream / issue.row / issue.lag) for issue in issues]
    return {name: np.array([outcome[name] for outcome in outcomes]) for name in outcomes[0]}


def _issue(follower: Follower, settings: BacktestTable, issue: MainshockIssue, stream: Stream) -> Outcome:
    catalog, mainshock = follower.catalog, Mainshock.at(follower.catalog, issue.row)
    assert settings.mainshocks is not None
    issued = later_by(catalog, mainshock.time, days_in(settings.mainshocks.lags[issue.lag]))
    zone = usgs_zone(catalog, mainshock, issued)
    fitted = follower.fitted_at(mainshock, issued, stream / Purpose.FIT)
    table, region = settings.forecast(), fitted.model.observations.region
    if fitted.model.focus is not None and region is not None:
        table = table.model_copy(update={"cell": sequence_cell(region)})
    plan = replace(make_plan(fitted.model, fitted.draws, table, stream), focus=Focus(mainshock, zone))

    happened = between(catalog, issued, later_by(catalog, issued, float(plan.horizons[-1])))
    happened = happened.take(zone.contains(happened.longitude, happened.latitude))
    mapped = happened.take(happened.magnitude >= plan.levels[0] - 1e-9)
    if not len(mapped):  # a map is scored only by the events that fall on it
        plan = replace(plan, grid=None)
    blocks = [simulate_block(plan, number) for number in range(plan.blocks)]
    counts = np.concatenate([block.counts for block in blocks])
    larger = np.concatenate([block.larger for block in blocks if block.larger is not None])

    in_time = days_after(happened, issued)[:, None] < plan.horizons
    observed = (in_time[:, :, None] & (happened.magnitude[:, None, None] >= plan.levels - 1e-9)).sum(axis=0)
    scores = np.array([count_scores(counts[:, h, m], observed[h, m]) for h, m in np.ndindex(observed.shape)])
    spatial_gain = 0.0
    if plan.grid is not None:
        cells = reduce(add_cells, [block.cells for block in blocks if block.cells])
        spatial_gain = gain_over_uniform(cell_rate(plan, cells, _DRAWS_FOR_A_MAP)[-1, 0], plan.grid, zone, mapped)
    by_name = zip(("log_score", "crps", "below", "up_to"), scores.T, strict=True)
    return {name: values.reshape(observed.shape) for name, values in by_name} | {
        "observed": observed,
        "probability": (counts > 0).mean(axis=0),
        "expected_count": counts.mean(axis=0),
        "larger_probability": (larger > 0).mean(axis=0),
        "larger_observed": (in_time & (happened.magnitude[:, None] >= mainshock.magnitude - 1e-9)).sum(axis=0),
        "spatial_gain": np.array(spatial_gain),
        "converged": np.array(fitted.converged),
        "capped": np.array(sum(int(block.capped.sum()) for block in blocks)),
    }


def backtest_group(
    follower: Follower, settings: BacktestTable, issues: Sequence[MainshockIssue], columns: Outcome
) -> xr.Dataset:
    assert settings.mainshocks is not None
    warnings = list(follower.warnings())
    if failed := int((~columns["converged"]).sum()):
        warnings.append(f"{failed:,} forecasts of the backtest come from chains that have not converged.")
    if capped := int(columns["capped"].sum()):
        warnings.append(
            f"{capped:,} catalogs of the backtest were stopped at {settings.forecast().max_events:,} events."
        )
    mainshocks = follower.catalog.take(np.array([issue.row for issue in issues]))
    lags, units = settings.mainshocks.lags, mainshocks.time_unit[:-1] if mainshocks.time_unit else "UTC"
    dims = "forecast", "horizon", "magnitude"
    return dataset(
        {"schedule": AFTER_MAINSHOCKS, "lags": list(lags), "catalogs": settings.catalogs, "warnings": warnings},
        horizon=variable("horizon", list(settings.mainshocks.horizons), "length of the forecast"),
        magnitude=variable("magnitude", np.array(settings.magnitudes, float), "least magnitude counted"),
        mainshock_time=variable("forecast", mainshocks.time, "origin time", units),
        mainshock_magnitude=variable("forecast", mainshocks.magnitude, "magnitude"),
        **places("forecast", mainshocks.longitude, mainshocks.latitude),
        lag=variable("forecast", [days_in(lags[issue.lag]) for issue in issues], "until the issue", "day"),
        spatial_gain=variable(
            "forecast",
            columns["spatial_gain"],
            "sum over the longest horizon's events of the log of the map's density over a uniform one, in the zone",
        ),
        converged=variable("forecast", columns["converged"], "whether the chains converged"),
        **{name: variable(dims, columns[name], meaning) for name, meaning in _BY_MAGNITUDE.items()},
        **{name: variable(dims[:2], columns[name], meaning) for name, meaning in _BY_HORIZON.items()},
    )
