"""The scorers: by the model's intensity, which is the default, or by its forecast maps."""

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Observations
from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import InputError
from ensemble.evaluate.cells import score_cells
from ensemble.evaluate.score import poisson_check, score
from ensemble.inference.groups import Groups
from ensemble.stages.roles import RunContext, Scorer
from ensemble.stages.settings import ForecastTable
from ensemble.store.variables import dataset, variable

_MOST_PAIRS = 100_000_000


class IntensityScorer(Scorer[PointProcess]):
    def check(self, model: PointProcess, later: Observations, forecast: ForecastTable | None) -> None:
        if not model.scored:
            raise InputError("[score] needs the model's intensity, and this model gives none. Use [backtest] instead.")

    def score(self, fitted: FittedModel[PointProcess], later: Observations, context: RunContext) -> xr.Dataset:
        cluster = context.cluster
        return cluster.call(score, cluster.share(fitted.model), cluster.share(fitted.draws), later, label="Scoring")

    def residuals(self, fitted: FittedModel[PointProcess], context: RunContext) -> Groups:
        if not fitted.model.scored:
            return {}
        return context.cluster.call(rescaled_times, context.cluster.share(fitted))


class MapScorer(Scorer[ModelBase]):
    """For a model without an intensity. Its forecast has the attributes `cell` and `complete_from_day`."""

    needs_forecast = True

    def check(self, model: ModelBase, later: Observations, forecast: ForecastTable | None) -> None:
        if forecast is None:
            raise InputError("this model has no intensity, so [score] tests its forecast. Add [forecast].")
        first = forecast.horizons[0]
        if days_in(first) > later.duration - model.observations.duration + 1e-9:
            raise InputError(f"score.end comes before the first horizon, {first}, ends. Set it later.")

    def score(self, fitted: FittedModel[ModelBase], later: Observations, context: RunContext) -> xr.Dataset:
        maps = context.store.read()["forecast"].to_dataset()
        return score_cells(maps, maps.attrs["cell"], fitted.model.observations, later, maps.attrs["complete_from_day"])


def rescaled_times(fitted: FittedModel[PointProcess]) -> Groups:
    """/residuals (Ogata, 1988), of the targets after the first; in a large catalog, of the latest ones."""
    observations = fitted.model.observations
    count = len(observations.events)
    first = max(observations.first_target, count - max(100, _MOST_PAIRS // count))
    times = observations.events.time[observations.time > observations.time[first]]
    if len(times) < 3:
        return {}
    try:
        early = fitted.model.advanced(observations.until(times[0]), fitted.build)
    except InputError:
        return {}  # the model cannot be stated on so few events
    rates = early.rates(fitted.medians, observations)
    assert rates is not None
    rescaled = rates.integral[:-1]
    residuals = dataset(
        poisson_check(np.diff(rescaled)),
        time=variable("event", times[len(times) - len(rescaled) :], "origin time", observations.time_units),
        rescaled_time=variable("event", rescaled, "integral of the rate up to the event"),
    )
    return {"residuals": residuals}
