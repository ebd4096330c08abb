"""Exceedance probabilities, by running the state forward from each posterior draw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Observations
from ensemble.core.fitted import FittedModel
from ensemble.errors import InputError
from ensemble.inference.diagnostics import diagnose
from ensemble.inference.groups import DRAWS
from ensemble.kernels.exceedance import run_forward, tally
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.gridding import UNSEEN, threshold
from ensemble.models.hierarchical.model import Hierarchical
from ensemble.models.hierarchical.sampling import SEGMENT, SERIES, Plan
from ensemble.models.hierarchical.system import NOISES, PAIRS
from ensemble.runtime.streams import Purpose
from ensemble.stages.roles import Forecaster, RunContext
from ensemble.stages.settings import ForecastTable
from ensemble.store.fields import Fields
from ensemble.store.variables import dataset, places, variable

MAX_R_HAT = 1.05
_MOST_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Question:
    spans: Floats
    """The horizons, in steps."""
    levels: Floats
    futures: int
    """From each draw."""


class HierarchicalForecaster(Forecaster[Hierarchical]):
    def forecast(self, fitted: FittedModel[Hierarchical], settings: ForecastTable, context: RunContext) -> None:
        model = fitted.model
        stream = context.stream / Purpose.FORECAST
        plan = Plan(model.system, model.gridded, model.options, stream, context.store.location)
        forecast(plan, model.observations, settings, context)


def forecast(plan: Plan, observations: Observations, settings: ForecastTable, context: RunContext) -> None:
    gridded, cluster, posterior = plan.gridded, context.cluster, context.store.read()["posterior"]
    values = {name: posterior[name].to_numpy() for name in plan.system.parameters}
    chains, draws = values["mu_level"].shape
    days = np.array([days_in(span) for span in settings.horizons])
    magnitudes = np.array(settings.magnitudes, dtype=float)
    levels = np.array([threshold(each, observations.magnitude_step) for each in magnitudes.tolist()])
    spans = np.maximum(np.round(days / gridded.step, 9), 1e-9)
    if spans[-1] * gridded.lattice.size > _MOST_VALUES:
        raise InputError(f"forecast.horizons: {settings.horizons[-1]} is {spans[-1]:,.0f} steps ahead. Shorten it.")
    question = Question(spans, levels, math.ceil(settings.catalogs / (chains * draws)))
    tasks = [
        (cluster.share(plan), question, chain, start, {n: v[chain, start : start + SEGMENT] for n, v in values.items()})
        for chain in range(chains)
        for start in range(0, draws, SEGMENT)
    ]
    regional = np.zeros((chains, draws, 2, len(days), len(levels)))
    moments: dict[int, Floats] = {}
    for (_, _, chain, start, _), (rows, sums) in zip(tasks, cluster.map(simulate, tasks, "Simulating"), strict=True):
        regional[chain, start : start + SEGMENT] = rows
        moments[chain] = moments.get(chain, 0.0) + sums / draws
    probability, error, r_hat = _regional(regional)
    cell_probability, cell_r_hat = _by_cell(np.array(list(moments.values())), draws)
    cell = float(np.round(gridded.grid.east[1] - gridded.grid.east[0], 9))
    attrs: dict[str, Any] = {"catalogs": question.futures * chains * draws, "cell": cell}
    attrs["complete_from_day"] = float(np.argmax(gridded.limit == gridded.limit[-1]) * gridded.step)
    if not math.isclose(cell, settings.cell):
        attrs["notes"] = [f"The forecast is on the model's own cells of {cell:g}°; forecast.cell is not used."]
    if (worst := max(r_hat.max(), cell_r_hat.max())) > MAX_R_HAT:
        attrs["warnings"] = [f"The chains disagree on the forecast: R-hat reaches {worst:.2f}. Raise fit.draws."]
    table, shape = ("horizon", "magnitude"), (len(days), len(levels), *gridded.grid.shape)
    maps = (*table, "latitude", "longitude")
    group = dataset(
        attrs,
        horizon=variable("horizon", list(settings.horizons), "length of the forecast"),
        horizon_days=variable("horizon", days, "length of the forecast", "day"),
        magnitude=variable("magnitude", magnitudes, "least magnitude counted"),
        **places(maps[2:], **gridded.grid.centres),
        probability=variable(table, probability, "chance of one or more events"),
        probability_error=variable(table, error, "Monte Carlo standard error of the chance"),
        probability_r_hat=variable(table, r_hat, "R-hat of the chance"),
        cell_probability=variable(maps, cell_probability.reshape(shape), "chance of one or more events in the cell"),
        cell_r_hat=variable(maps, cell_r_hat.reshape(shape), "R-hat of the chance in the cell"),
        draw_probability=variable((*DRAWS, *table), 1 - regional[:, :, 1], "chance, from one draw's futures"),
    )
    context.store.write("forecast", group)


def simulate(plan: Plan, question: Question, chain: int, start: int, values: dict[str, Floats]) -> tuple[Any, Any]:
    """For some draws: the region's two tallies in each, and the columns' sums of the two and of the first squared."""
    system, gridded, lattice, count = plan.system, plan.gridded, plan.system.lattice, len(values["mu_level"])
    fields, zeros = Fields(plan.location), np.zeros((count, lattice.size))
    held = {name: gridded.to_cells(fields.read(name, (chain, slice(start, start + count)))) for name in plan.still}
    mean, magnitude = np.zeros((2, math.ceil(question.spans[-1]), lattice.size))
    turns, quiet = np.array([system.turns[term] for term in PAIRS]), system.quiet[-1].astype(float)
    shape = 2, len(question.spans), len(question.levels), lattice.size // lattice.shape[2] + 1
    rows, sums, outside = [], np.zeros((3, *shape[1:-1], shape[-1] - 1)), np.where(gridded.inside, 0.0, -UNSEEN)
    for i in range(count):
        rng, drawn = (plan.stream / chain / (start + i)).generator(), {n: float(v[i]) for n, v in values.items()}
        states = np.array([held.get(f"last_{name}", zeros)[i] for name in SERIES])
        sd = np.sqrt([*(drawn.get(f"variance_{name}", 0.0) for name in SERIES), drawn[NOISES[0]] + drawn[NOISES[1]]])
        weights = lattice.present * np.array([1.0, *(drawn.get(f"a_{d}", 0.0) for d in lattice.directions)])[:, None]
        weights[0] = held.get("a", zeros)[i]
        law = held["mu"][i] + outside, weights, lattice.offsets, turns, held.get("beta", zeros)[i]
        tallies = np.zeros(shape)
        for _ in range(question.futures):
            run_forward(states, sd, *law, quiet, gridded.limit[-1], mean, magnitude, rng)
            tally(mean, magnitude, sd[-1], lattice.shape[2], question.levels, question.spans, tallies)
        tallies /= question.futures
        rows.append(tallies[..., -1].copy())
        sums[:2] += tallies[..., :-1]
        sums[2] += tallies[0, ..., :-1] * tallies[0, ..., :-1]
    return np.array(rows), sums


def chance(some: Floats, none: Floats) -> Floats:
    """`some` estimates a small chance well, and `none` the complement of a large one. Their means sum to 1."""
    return some / (some + none)


def _regional(tallies: Floats) -> tuple[Floats, Floats, Floats]:
    """The chances, with errors and R-hat from each draw's first-order effect on them."""
    some, none = tallies.mean(axis=(0, 1))
    effects = (none * tallies[:, :, 0] - some * tallies[:, :, 1]) / ((some + none) * (some + none))
    error, r_hat = np.zeros(some.shape), np.ones(some.shape)
    for index in np.ndindex(some.shape):
        if (sd := float((draws := effects[..., index[0], index[1]]).std())) > 0:
            checks = diagnose(draws)
            error[index], r_hat[index] = sd / math.sqrt(min(checks["ess_bulk"], draws.size)), checks["r_hat"]
    # The diagnostics' last digits depend on the processor.
    return chance(some, none), error.astype(np.float32), r_hat.astype(np.float32)


def _by_cell(means: Floats, draws: int) -> tuple[Floats, Floats]:
    """The chances and Gelman and Rubin's R-hat, from each chain's means."""
    some, none, squares = means.swapaxes(0, 1)
    within = (squares - some * some).mean(axis=0) * draws / (draws - 1)
    between = some.var(axis=0, ddof=min(1, len(some) - 1))
    ratio = np.divide(between, within, out=np.zeros_like(within), where=within > 0)
    return chance(some.mean(axis=0), none.mean(axis=0)), np.sqrt((draws - 1) / draws + ratio)
