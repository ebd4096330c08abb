"""The default forecaster: catalogs simulated across the posterior, in the groups /forecast and /simulations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import TypeVar

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.core.batch import Batch
from ensemble.core.fitted import FittedModel
from ensemble.core.model import PointProcess
from ensemble.forecast.blocks import BLOCK, MOST_KEPT_EVENTS, Plan, add_cells, simulate_block
from ensemble.forecast.counts import Counts
from ensemble.inference.soundness import check_point_estimate
from ensemble.scoring import outcomes
from ensemble.scoring.csep import csep_quantiles
from ensemble.stages.blocks.rows import MOST_ROWS, row_count
from ensemble.stages.blocks.writer import BlockWriter
from ensemble.stages.flows import planned_flow
from ensemble.stages.injection_settings import PlanTable
from ensemble.stages.plans import cell_rate, make_plan, map_variables
from ensemble.stages.pumping_plans import plans_group, under
from ensemble.stages.roles import BacktestIssue, Forecaster, Need, Outcome, Reissuer, RunContext
from ensemble.stages.settings import BacktestTable, ForecastTable
from ensemble.streams import Stream
from ensemble.variables import Variable, dataset, variable

P = TypeVar("P", bound=PointProcess)

# Bytes. Those on disk are at the low end of what compression leaves, so that a job that fits is not refused.
_COUNT_ON_DISK = 0.05
_EVENT_ON_DISK = 16
_EVENT_IN_MEMORY = 3 * 49  # a block's kept events are copied twice on their way
_MAP_VALUE_IN_MEMORY = 100  # the sums of a few blocks, and the smoothing's arrays
_SHORT_CATALOG = 30.0  # days
_DRAWS_FOR_A_BACKTEST_MAP = 8


class SimulationForecaster(Forecaster[P]):
    def needs(self, model: P, settings: ForecastTable) -> Iterator[Need]:
        observations = model.observations
        questions = len(settings.horizons) * len(settings.magnitudes or [None])
        yield Need("Lower forecast.catalogs", 0, min(settings.catalogs, MOST_ROWS) * questions * _COUNT_ON_DISK)
        counts_in_a_block = min(BLOCK, settings.catalogs) * questions
        yield Need("Ask for fewer forecast.horizons or forecast.magnitudes", 8 * 4 * counts_in_a_block, 0)
        # A short catalog is taken to be a sequence that decays.
        repeats = (
            days_in(settings.horizons[-1]) / observations.duration if observations.duration > _SHORT_CATALOG else 1.0
        )
        events = min(settings.max_events, observations.targets * repeats)
        kept = min(settings.keep_catalogs, settings.catalogs)
        if min(kept, BLOCK) * events > MOST_KEPT_EVENTS:
            kept = math.ceil(MOST_KEPT_EVENTS / events)
        memory = min(kept, BLOCK) * events * _EVENT_IN_MEMORY
        yield Need("Lower forecast.keep_catalogs", memory, kept * events * _EVENT_ON_DISK)
        if model.has_places and observations.region is not None:
            west, east, south, north = observations.region.bounds
            values = round((east - west) * (north - south) / settings.cell**2) * questions
            remedy = "Raise forecast.cell, or ask for fewer horizons or magnitudes"
            yield Need(remedy, values * _MAP_VALUE_IN_MEMORY, values * 8)

    def forecast(self, fitted: FittedModel[P], settings: ForecastTable, context: RunContext) -> None:
        """Simulates only the blocks that the store lacks."""
        stream, cluster, store = context
        _check_fit(fitted)
        if (observations := fitted.model.observations).injection is not None:
            store.write("plans", plans_group(fitted, settings, context))
            fitted = under(fitted, planned_flow(observations, settings, PlanTable()))
        plan = make_plan(fitted.model, fitted.draws, settings, stream)
        writer = BlockWriter(plan, store, cluster)
        store.write("forecast", _axes(settings, plan), fresh=not writer.ledger.blocks)
        store.write("simulations", dataset(), fresh=not writer.ledger.blocks)
        sums = writer.fill()

        variables = sums.counts.variables()
        if sums.larger is not None:
            variables |= _larger_variables(sums.larger)
        if sums.cells is not None and plan.grid is not None:
            variables |= cluster.call(map_variables, cluster.share(plan), sums.cells, label="Mapping")
        attrs: dict[str, object] = {"catalogs": plan.catalogs, "capped_catalogs": sums.capped}
        if (rows := row_count(plan)) < plan.catalogs:
            attrs["notes"] = [f"Tables and maps use all catalogs. The first {rows:,} have their own rows in `count`."]
        if (magnitudes := fitted.model.gutenberg_richter) is not None:
            attrs["max_magnitude"] = magnitudes.max_magnitude
        if warnings := [*self.warnings(fitted, settings), *_kept_warnings(plan, writer.ledger.kept_catalogs)]:
            attrs["warnings"] = warnings
        store.write("forecast", dataset(attrs, **variables), fresh=False)

    def warnings(self, fitted: FittedModel[P], settings: ForecastTable) -> Iterator[str]:
        """What a model has to say about these settings."""
        return iter(())

    def reissuer(self) -> Reissuer[P]:
        return _reissue


def _larger_variables(larger: Counts) -> dict[str, Variable]:
    found = {name: values for name, (_, values, _) in larger.variables().items()}
    meaning = "chance of an event at least as large as the mainshock"
    return {
        "larger_probability": variable("horizon", found["probability"][:, 0], meaning),
        "larger_probability_error": variable("horizon", found["probability_error"][:, 0], "its Monte Carlo error"),
    }


def _check_fit(fitted: FittedModel[P]) -> None:
    """A posterior was checked as it was sampled."""
    if len(fitted.draws) == 1:
        check_point_estimate(fitted.model.parameters, fitted.draws[0], fitted.model.observations.targets)


def _kept_warnings(plan: Plan, kept: int) -> Iterator[str]:
    if kept < (asked := min(plan.keep, plan.catalogs)):
        yield (
            f"Only the first {kept:,} catalogs are kept event by event, not {asked:,}, because they are too large: "
            f"a block of {BLOCK:,} keeps about {MOST_KEPT_EVENTS:,} events at most. Counts and maps use all catalogs. "
            "To keep more, shorten the longest horizon or raise catalog.min_magnitude."
        )


def _axes(settings: ForecastTable, plan: Plan) -> xr.Dataset:
    return dataset(
        horizon=variable("horizon", list(settings.horizons), "length of the forecast"),
        horizon_days=variable("horizon", plan.horizons, "length of the forecast", "day"),
        magnitude=variable("magnitude", plan.levels, "least magnitude counted"),
    )


def _reissue(fitted: FittedModel[P], issue: BacktestIssue, settings: BacktestTable, stream: Stream) -> Outcome:
    model, happened, unobserved = issue
    _check_fit(fitted)
    counted = happened
    if model.focus is not None:
        counted = happened.take(model.focus.zone.contains(happened.longitude, happened.latitude))
    plan = make_plan(model, fitted.draws, settings.forecast(), stream)
    plan = replace(plan, keep=settings.csep_catalogs, as_recorded=True, unobserved=unobserved)
    blocks = [simulate_block(plan, number) for number in range(plan.blocks)]
    counts = np.concatenate([block.counts[:, 0] for block in blocks])
    outcome = outcomes.of_counts(counts, counted, plan.levels, stream.generator())
    outcome["capped"] = np.array([sum(int(block.capped.sum()) for block in blocks)])

    happened = happened.take(~(happened.magnitude < plan.levels[0]))
    rate = None
    if plan.grid is not None:
        rate = np.ones(plan.grid.shape)  # a map is scored only by the events that fall on it
        if len(happened) or settings.keep_maps:
            cells = reduce(add_cells, [block.cells for block in blocks if block.cells])
            rate = cell_rate(plan, cells, _DRAWS_FOR_A_BACKTEST_MAP)[0, 0]
            rate *= model.recorded_in_cells(float(plan.levels[0]), plan.grid)
        outcome |= outcomes.of_places(rate, plan.grid, happened)
        if settings.keep_maps:
            outcome["cell_rate"] = rate[None].astype(np.float32)
    if settings.csep_catalogs:
        kept = Batch.join([block.kept for block in blocks if block.kept])
        outcome["csep_cut"] = np.array([len(kept.sizes) < min(plan.keep, plan.catalogs)])
        threshold = float(plan.levels[0])
        in_region = kept.where(kept.magnitude >= threshold).sizes if model.focus else counts[:, 0]
        outcome["csep"] = np.array([csep_quantiles(kept, in_region, happened, threshold, plan.grid, rate)])
    return outcome
