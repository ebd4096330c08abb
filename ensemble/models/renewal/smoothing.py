"""The groups /dates and /hazard, from sequences of true dates drawn under many posterior draws."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ensemble.executor import Executor
from ensemble.inference.draws import spaced
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.models.renewal.kernels.filtering import sample_paths
from ensemble.models.renewal.kernels.intervals import hazards, log_survivals
from ensemble.models.renewal.model import Renewal
from ensemble.streams import Stream
from ensemble.variables import dataset, variable

_MOST_DRAWS = 1000
_PATHS_PER_DRAW = 4
_DRAWS_PER_TASK = 100
_EFFORT = 100_000  # draws times events at most
_LEVELS = (0.025, 0.5, 0.975)


def dates_and_hazard(
    model: Renewal, draws: Sequence[Values], stream: Stream, executor: Executor
) -> dict[str, xr.Dataset]:
    number = max(25, min(_MOST_DRAWS, _EFFORT // len(model.rows)))
    draws = list(draws) * number if len(draws) == 1 else spaced(draws, number)
    reach = 2 * float(np.median([model.family.describe(values)["mean_interval"] for values in draws]))
    leads = np.linspace(0, reach, 201)
    starts = range(0, len(draws), _DRAWS_PER_TASK)
    tasks = [(executor.share(model), draws[at : at + _DRAWS_PER_TASK], leads, stream / at) for at in starts]
    paths, log_survival, hazard = map(np.concatenate, zip(*executor.map(_draw_paths, tasks, "Smoothing"), strict=True))
    unit = model.unit
    units = model.observations.time_units
    quantile = variable("quantile", list(_LEVELS), "level")
    bounds = model.date_of(np.quantile(paths, _LEVELS, axis=0).T)
    record = model.record
    dated = [date + record.error_quantiles(event, np.array(_LEVELS)) for event, date in enumerate(record.dates)]
    given = "given the whole record"
    survival = exps(log_survival.ravel()).reshape(log_survival.shape)
    # Draws under which the quiet would hardly last so long count for less.
    weights = exps((log_survival - log_survival.max(axis=0)).ravel()).reshape(log_survival.shape)
    expected = (weights * hazard).sum(axis=0) / weights.sum(axis=0)
    return {
        "dates": dataset(
            {"paths": len(paths)},
            event=variable("event", np.arange(1, paths.shape[1] + 1), "place in the record"),
            time=variable("event", model.observations.events.time[model.rows], "stated date", units),
            smoothed_time=variable("event", model.date_of(paths.mean(axis=0)), f"mean true date, {given}", units),
            sd=variable("event", paths.std(axis=0), f"standard deviation of the true date, {given}", unit),
            time_quantile=variable(("event", "quantile"), bounds, f"quantile of the true date, {given}", units),
            dating_quantile=variable(
                ("event", "quantile"), model.date_of(np.array(dated)), "the same from its dating alone", units
            ),
            quantile=quantile,
        ),
        "hazard": dataset(
            None,
            lead=variable("lead", leads, "time after catalog.end", unit),
            probability=variable("lead", 1 - survival.mean(axis=0), "chance of the next event by then"),
            hazard=variable("lead", expected, "rate of the next event, if none has come by then", f"1/{unit}"),
            probability_quantile=variable(
                ("lead", "quantile"), np.quantile(1 - survival, _LEVELS, axis=0).T, "over parameters and dates"
            ),
            hazard_quantile=variable(
                ("lead", "quantile"), np.quantile(hazard, _LEVELS, axis=0).T, "over parameters and dates", f"1/{unit}"
            ),
            quantile=quantile,
        ),
    }


def _draw_paths(model: Renewal, draws: Sequence[Values], leads: Floats, stream: Stream) -> tuple[Floats, ...]:
    """For each path its dates, and at each lead the log probability of no event until then and the hazard."""
    rng = stream.generator()
    paths = []
    survival = []
    hazard = []
    for values in draws:
        distribution = model.family.distribution(values)
        state, history = model.filtered(distribution, model.record, rng, keep=True)
        weights = state.surviving_weights(distribution, model.survived_until)
        last_date = np.nan
        for path in sample_paths(distribution, history, weights, _PATHS_PER_DRAW, rng):
            if path[-1] != last_date:
                last_date = path[-1]
                ages = model.issue_time - last_date + leads
                since_last_event = log_survivals(distribution, ages)
                since_issue = since_last_event - since_last_event[0]
                path_hazard = hazards(distribution, ages)
            paths.append(path)
            survival.append(since_issue)
            hazard.append(path_hazard)
    return np.array(paths), np.array(survival), np.array(hazard)
