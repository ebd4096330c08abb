"""The group /backtest: forecasts issued one after another, each from its own past only."""

import importlib.util
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

import numpy as np
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Observations, Timestamp
from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import InputError
from ensemble.inference.settings import FitTable
from ensemble.runtime.cluster import Cluster, Task
from ensemble.scoring import outcomes
from ensemble.stages.fitting import fitted_model, observed_data
from ensemble.stages.issues import IssueLog, concatenated
from ensemble.stages.roles import BacktestIssue, Outcome, Roles, RunContext
from ensemble.stages.settings import BacktestTable
from ensemble.store.store import scratch_store
from ensemble.streams import Purpose, Stream
from ensemble.variables import dataset, places, variable

_RUN = 256
"""Issues through which a model carries its state. Runs are fixed, so that no result depends on who makes it."""


class _RunsUnderWay(dict[int, Iterator[Callable[[], PointProcess]]]):
    """By the issue that comes next. They stay in their own process."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _RunsUnderWay, ()


@dataclass(frozen=True, eq=False)
class Backtest:
    """All that a worker needs for any issue, but the fit."""

    roles: Roles
    fit_settings: FitTable
    settings: BacktestTable
    observations: Observations
    """Continued to the end of the test."""
    times: np.ndarray
    """Of each issue, and then of the last one's end."""
    stream: Stream
    _under_way: _RunsUnderWay = field(default_factory=_RunsUnderWay)

    def refit(self, issue: int) -> FittedModel[ModelBase]:
        with self._fitted_aside(issue) as (fitted, _):
            return fitted

    @property
    def issues_per_fit(self) -> int:
        """How many share a fit that is made beforehand."""
        fits_for_itself = self.roles.forecaster.reissuer() is None or self.roles.fitter.refits_every_issue
        if self.settings.refit is None or fits_for_itself:
            return len(self.times)
        return max(1, round(days_in(self.settings.refit) / days_in(self.settings.horizon)))

    def issue_all(self, issues: range, *fits: FittedModel[ModelBase]) -> Outcome:
        """`fits` are those that these issues use, in order."""
        per_fit = self.issues_per_fit
        return concatenated([self.issue(fits[n // per_fit - issues[0] // per_fit], n) for n in issues])

    def issue(self, fitted: FittedModel[ModelBase], issue: int) -> Outcome:
        start = self.times[issue]
        events, days = self.observations.events, self.observations.days
        first, last = np.searchsorted(events.time, self.times[issue : issue + 2])
        happened = events.take(slice(first, last))
        if reissue := self.roles.forecaster.reissuer():
            if self.roles.fitter.refits_every_issue:
                fitted = self.refit(issue)
            outcome = reissue(
                fitted,
                BacktestIssue(self._advanced(fitted, issue), happened, self._unobserved(start)),
                self.settings,
                self.stream / Purpose.BACKTEST / issue,
            )
            outcome["converged"] = np.array([fitted.converged])
        else:
            outcome = self._fit_and_forecast(issue, happened)
        since = np.searchsorted(self.observations.time, days(start) - days_in(self.settings.horizon))
        recent = events.magnitude[since:first]
        return outcome | {"largest_before": np.array([np.nanmax(recent, initial=-np.inf)])}

    def _advanced(self, fitted: FittedModel[ModelBase], issue: int) -> PointProcess:
        """To the issue's time. The issues of a run share a fit."""
        per_fit = 1 if self.roles.fitter.refits_every_issue else self.issues_per_fit
        first = issue - issue % per_fit % _RUN
        end = min(first + _RUN, issue - issue % per_fit + per_fit, len(self.times) - 1)
        begun = next((each for each in list(self._under_way) if first < each <= issue), first)
        if (run := self._under_way.pop(begun, None)) is None:
            self._under_way.clear()
            model, build = cast(PointProcess, fitted.model), cast(Callable[[Observations], PointProcess], fitted.build)
            region = self.observations.region
            grid = region.grid(self.settings.cell) if region is not None and model.has_places else None
            begun, run = first, model.issues(self.observations, self.times[first : end + 1], grid, build)
        make = next(islice(run, issue - begun, None))
        if issue + 1 < end:
            self._under_way[issue + 1] = run
        return make()

    def _unobserved(self, issued: Timestamp) -> list[tuple[float, float]]:
        days, now = self.observations.days, self.observations.days(issued)
        return [(days(gap.start) - now, days(gap.end) - now) for gap in self.observations.gaps if gap.end > issued]

    def _fit_and_forecast(self, issue: int, happened: Catalog) -> Outcome:
        with self._fitted_aside(issue) as (fitted, context):
            self.roles.forecaster.forecast(fitted, self.settings.forecast(), context)
            outcome = outcomes.from_store(context.store.read()["forecast"].to_dataset(), happened)
        return outcome | {"converged": np.array([fitted.converged])}

    @contextmanager
    def _fitted_aside(self, issue: int) -> Iterator[tuple[FittedModel[ModelBase], RunContext]]:
        """A fit to what was known at an issue, in a store that is thrown away."""
        model = self.roles.build(self.observations.until(self.times[issue]))
        settings = self.fit_settings.model_copy(update={"evidence": False, "start_from": None})
        with scratch_store() as store:
            context = RunContext(self.stream, Cluster(), store)
            groups = self.roles.fitter.estimate(model, settings, context.substream(Purpose.FIT))
            yield fitted_model(model, groups | {"observed_data": observed_data(model)}, self.roles.build), context


def backtest(
    fitted: FittedModel[ModelBase],
    roles: Roles,
    fit_settings: FitTable,
    settings: BacktestTable,
    later: Observations,
    context: RunContext,
) -> None:
    """Runs only the issues that the store's checkpoints lack."""
    stream, cluster, store = context
    if settings.csep_catalogs and importlib.util.find_spec("csep") is None:
        raise InputError("backtest.csep_catalogs needs pyCSEP. Install the package with its extra `csep`.")
    times = _issue_times(fitted.model.observations, later, settings)
    plan = Backtest(roles, fit_settings, settings, later, times, stream)
    count, per_fit, log = len(times) - 1, plan.issues_per_fit, IssueLog(context)
    refits = range(max(1, log.saved // per_fit), math.ceil(count / per_fit))
    tasks = [(cluster.share(plan), number * per_fit) for number in refits]
    fits = dict(zip(refits, cluster.hold(Backtest.refit, tasks, "Refitting") if tasks else (), strict=True))

    def task_of(issues: range) -> Task:
        numbers = range(issues[0] // per_fit, issues[-1] // per_fit + 1)
        return cluster.share(plan), issues, *(fits[n] if n else cluster.share(fitted) for n in numbers)

    store.write("backtest", _group(log.completed(Backtest.issue_all, task_of, count), plan))


def _issue_times(observations: Observations, later: Observations, settings: BacktestTable) -> np.ndarray:
    horizon = days_in(settings.horizon)
    first = observations.duration + observations.lead
    count = math.floor((later.days(settings.end) - first) / horizon + 1e-9)
    return np.append(observations.issue_time, later.timestamp(first + np.arange(1, count + 1) * horizon))


def _group(columns: Outcome, plan: Backtest) -> xr.Dataset:
    """Without the forecasts for times that lie wholly in a gap, which nothing could prove wrong."""
    settings, issued = plan.settings, plan.times[:-1]
    observed = np.ones(len(issued), bool)
    for gap in plan.observations.gaps:
        observed &= (issued < gap.start) | (plan.times[1:] > gap.end)
    if not observed.any():
        raise InputError("[backtest]: every forecast's time lies in a gap of the catalog. Set a later end.")
    columns = {name: each if name in outcomes.BY_EVENT else each[observed] for name, each in columns.items()}
    warnings = []
    if failed := int((~columns.pop("converged")).sum()):
        warnings.append(f"{failed:,} forecasts of the backtest come from chains that have not converged.")
    if capped := int(columns.pop("capped", np.zeros(1)).sum()):
        limit = settings.forecast().max_events
        warnings.append(f"{capped:,} catalogs of the backtest were stopped at {limit:,} events.")
    if cut := int(columns.pop("csep_cut", np.zeros(1)).sum()):
        warnings.append(f"The CSEP tests of {cut:,} forecasts used fewer than csep_catalogs, to bound the memory.")
    maps = {}
    if "cell_rate" in columns and (region := plan.observations.region) is not None:
        dims = "issue_time", "latitude", "longitude"
        maps = places(dims[1:], **region.grid(settings.cell).centres)
        maps["cell_rate"] = variable(dims, columns["cell_rate"], "mean number in the cell, of the lowest magnitude")
    return dataset(
        {"horizon": settings.horizon, "catalogs": settings.catalogs, "warnings": warnings},
        issue_time=variable(
            "issue_time", issued[observed], "when the forecast was issued", plan.observations.time_units
        ),
        magnitude=variable("magnitude", np.array(settings.magnitudes or [np.nan], float), "least magnitude counted"),
        **outcomes.variables(columns),
        **maps,
    )
