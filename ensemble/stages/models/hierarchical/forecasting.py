"""Exceedance probabilities, by running the state forward from each posterior draw."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Observations
from ensemble.core.fitted import FittedModel
from ensemble.errors import InputError
from ensemble.inference.diagnostics import diagnose
from ensemble.inference.groups import DRAWS
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.gridding import UNSEEN, threshold
from ensemble.models.hierarchical.kernels.exceedance import NOISE, run_forward, tally
from ensemble.models.hierarchical.model import Hierarchical
from ensemble.models.hierarchical.system import NOISES, PAIRS
from ensemble.stages.models.hierarchical.sampling import SEGMENT, SERIES, SamplingPlan
from ensemble.stages.roles import Forecaster, Need, RunContext
from ensemble.stages.settings import ForecastTable
from ensemble.store.fields import Fields
from ensemble.streams import Purpose
from ensemble.variables import dataset, places, variable

MAX_R_HAT = 1.05
_MOST_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class ForecastRequest:
    spans: Floats
    """The horizons, in steps."""
    levels: Floats
    futures: int
    """From each draw."""


class HierarchicalForecaster(Forecaster[Hierarchical]):
    def needs(self, model: Hierarchical, settings: ForecastTable) -> Iterator[Need]:
        steps = days_in(settings.horizons[-1]) / model.gridded.step
        if steps * model.gridded.lattice.size > _MOST_VALUES:
            raise InputError(f"forecast.horizons: {settings.horizons[-1]} is {steps:,.0f} steps ahead. Shorten it.")
        return super().needs(model, settings)

    def forecast(self, fitted: FittedModel[Hierarchical], settings: ForecastTable, context: RunContext) -> None:
        model = fitted.model
        stream = context.stream / Purpose.FORECAST
        # A backtest's fits write only their fields to the store.
        fields = context.store.read()["fields"]
        chains = fields.sizes["chain"]
        plan = SamplingPlan(model.system, model.gridded, model.options, stream, context.store.location)
        values = {
            name: np.array([draw[name] for draw in fitted.draws]).reshape(chains, -1)
            for name in model.system.parameters
        }
        forecast(plan, values, model.observations, settings, context)


def forecast(
    plan: SamplingPlan,
    values: dict[str, Floats],
    observations: Observations,
    settings: ForecastTable,
    context: RunContext,
) -> None:
    """`values` holds each parameter's draws, shaped (chain, draw)."""
    gridded = plan.gridded
    cluster = context.cluster
    chains, draws = values["mu_level"].shape
    days = np.array([days_in(span) for span in settings.horizons])
    magnitudes = np.array(settings.magnitudes, dtype=float)
    levels = np.array([threshold(each, observations.magnitude_step) for each in magnitudes.tolist()])
    spans = np.maximum(np.round(days / gridded.step, 9), 1e-9)
    request = ForecastRequest(spans, levels, math.ceil(settings.catalogs / (chains * draws)))
    segments = [(chain, start) for chain in range(chains) for start in range(0, draws, SEGMENT)]
    tasks = []
    for chain, start in segments:
        own_values = {name: each[chain, start : start + SEGMENT] for name, each in values.items()}
        tasks.append((cluster.share(plan), request, chain, start, own_values))
    regional = np.zeros((chains, draws, 2, len(days), len(levels)))
    chain_means: dict[int, Floats] = {}
    for (chain, start), (rows, sums) in zip(segments, cluster.map(simulate, tasks, "Simulating"), strict=True):
        regional[chain, start : start + SEGMENT] = rows
        chain_means[chain] = chain_means.get(chain, 0.0) + sums / draws
    probability, error, r_hat = _regional(regional)
    cell_probability, cell_r_hat = _by_cell(np.array(list(chain_means.values())), draws)
    cell = float(np.round(gridded.grid.east[1] - gridded.grid.east[0], 9))
    attrs: dict[str, object] = {"catalogs": request.futures * chains * draws, "cell": cell}
    attrs["complete_from_day"] = float(np.argmax(gridded.limit == gridded.limit[-1]) * gridded.step)
    if not math.isclose(cell, settings.cell):
        attrs["notes"] = [f"The forecast is on the model's own cells of {cell:g}°; forecast.cell is not used."]
    worst = max(r_hat.max(), cell_r_hat.max())
    if worst > MAX_R_HAT:
        attrs["warnings"] = [f"The chains disagree on the forecast: R-hat reaches {worst:.2f}. Raise fit.draws."]
    table = "horizon", "magnitude"
    shape = len(days), len(levels), *gridded.grid.shape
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


def simulate(
    plan: SamplingPlan, request: ForecastRequest, chain: int, start: int, values: dict[str, Floats]
) -> tuple[Floats, Floats]:
    """For some draws: the region's two tallies in each, and the columns' sums of the two and of the first squared."""
    lattice = plan.system.lattice
    count = len(values["mu_level"])
    fields = Fields(plan.location)
    segment = chain, slice(start, start + count)
    maps = {name: plan.gridded.to_cells(fields.read(name, segment)) for name in plan.per_draw_maps}
    regional = []
    sums = np.zeros((3, len(request.spans), len(request.levels), lattice.size // lattice.shape[2]))
    for i in range(count):
        drawn = {name: float(each[i]) for name, each in values.items()}
        drawn_maps = {name: each[i] for name, each in maps.items()}
        tallies = _mean_tallies(plan, request, drawn, drawn_maps, (plan.stream / chain / (start + i)).generator())
        regional.append(tallies[..., -1].copy())
        some, none = tallies[..., :-1]
        sums += [some, none, some * some]
    return np.array(regional), sums


def _mean_tallies(
    plan: SamplingPlan,
    request: ForecastRequest,
    values: dict[str, float],
    maps: dict[str, Floats],
    rng: np.random.Generator,
) -> Floats:
    """Over the futures of one draw, shaped as for `exceedance.tally`. A term that is off is 0."""
    system, gridded = plan.system, plan.gridded
    lattice = system.lattice
    zeros = np.zeros(lattice.size)
    states = np.array([maps.get(f"last_{name}", zeros) for name in SERIES])
    variances = [values.get(f"variance_{name}", 0.0) for name in SERIES]
    sd = np.sqrt([*variances, values[NOISES[0]] + values[NOISES[1]]])
    mu = maps["mu"] + np.where(gridded.inside, 0.0, -UNSEEN)
    neighbours = [values.get(f"a_{direction}", 0.0) for direction in lattice.directions]
    weights = lattice.present * np.array([1.0, *neighbours])[:, None]
    weights[0] = maps.get("a", zeros)
    weights = system.scaled(weights)
    transitions = np.array([system.transitions[term] for term in PAIRS])
    beta = maps.get("beta", zeros)
    censored = system.censored[-1].astype(float)
    limit = gridded.limit[-1]

    layers = lattice.shape[2]
    mean, magnitude = np.zeros((2, math.ceil(request.spans[-1]), lattice.size))
    tallies = np.zeros((2, len(request.spans), len(request.levels), lattice.size // layers + 1))
    for _ in range(request.futures):
        run_forward(states, sd, mu, weights, lattice.offsets, transitions, beta, censored, limit, mean, magnitude, rng)
        tally(mean, magnitude, sd[NOISE], layers, request.levels, request.spans, tallies)
    return tallies / request.futures


def _combined(some: Floats, none: Floats) -> Floats:
    """`some` estimates a small probability well, and `none` the complement of a large one. Their means sum to 1."""
    return some / (some + none)


def _regional(tallies: Floats) -> tuple[Floats, Floats, Floats]:
    """The probabilities, with errors and R-hat from each draw's first-order effect on them."""
    some, none = tallies.mean(axis=(0, 1))
    effects = (none * tallies[:, :, 0] - some * tallies[:, :, 1]) / ((some + none) * (some + none))
    error, r_hat = np.zeros(some.shape), np.ones(some.shape)
    for index in np.ndindex(some.shape):
        draws = effects[:, :, *index]
        sd = float(draws.std())
        if sd > 0:
            checks = diagnose(draws)
            error[index] = sd / math.sqrt(min(checks["ess_bulk"], draws.size))
            r_hat[index] = checks["r_hat"]
    # The diagnostics' last digits depend on the processor.
    return _combined(some, none), error.astype(np.float32), r_hat.astype(np.float32)


def _by_cell(means: Floats, draws: int) -> tuple[Floats, Floats]:
    """The probabilities and Gelman and Rubin's R-hat, from each chain's means."""
    some, none, squares = means.swapaxes(0, 1)
    within = (squares - some * some).mean(axis=0) * draws / (draws - 1)
    between = some.var(axis=0, ddof=min(1, len(some) - 1))
    ratio = np.divide(between, within, out=np.zeros_like(within), where=within > 0)
    return _combined(some.mean(axis=0), none.mean(axis=0)), np.sqrt((draws - 1) / draws + ratio)
