"""The scorers: by the model's intensity, which is the default, or by its forecast maps."""

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Observations
from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import InputError
from ensemble.inference.groups import Groups
from ensemble.scoring.cells import score_cells
from ensemble.scoring.score import FEWEST_WAITS, residuals_group, score
from ensemble.stages.roles import RunContext, Scorer
from ensemble.stages.settings import ForecastTable, ScoreTable

_MOST_PAIRS = 100_000_000
_INSTANT = 1e-9  # days


class IntensityScorer(Scorer[PointProcess]):
    def check(self, model: PointProcess, later: Observations, forecast: ForecastTable | None) -> None:
        if not model.scored:
            raise InputError("[score] needs the model's intensity, and this model gives none. Use [backtest] instead.")

    def score(
        self, fitted: FittedModel[PointProcess], later: Observations, settings: ScoreTable, context: RunContext
    ) -> xr.Dataset:
        cluster = context.cluster
        model, draws = cluster.share(fitted.model), cluster.share(fitted.draws)
        return cluster.call(score, model, draws, later, settings.magnitude, label="Scoring")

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

    def score(
        self, fitted: FittedModel[ModelBase], later: Observations, settings: ScoreTable, context: RunContext
    ) -> xr.Dataset:
        maps = context.store.read()["forecast"].to_dataset()
        return score_cells(maps, maps.attrs["cell"], fitted.model.observations, later, maps.attrs["complete_from_day"])


def check_magnitude(model: ModelBase, scorer: Scorer, magnitude: float | None) -> None:
    """Refuse a `score.magnitude` whose events' rate the model cannot give."""
    if magnitude is None:
        return
    magnitudes = model.gutenberg_richter
    if magnitudes is None or not isinstance(scorer, IntensityScorer):
        raise InputError(
            "score.magnitude needs a model with an intensity and one Gutenberg-Richter law, such as etas. Remove it."
        )
    if not magnitudes.threshold - 1e-9 < magnitude < magnitudes.max_magnitude:
        raise InputError(
            f"score.magnitude = {magnitude:g} is outside the model's magnitudes, {magnitudes.threshold:g} to "
            f"{magnitudes.max_magnitude:g}. Change it, or catalog.min_magnitude."
        )


def rescaled_times(fitted: FittedModel[PointProcess]) -> Groups:
    """/residuals, counted from the start of the window; in a large catalog, from one of its latest events."""
    observations = fitted.model.observations
    count = len(observations.events)
    first = count - max(100, _MOST_PAIRS // count)
    origin = observations.events.time[first] if first > observations.first_target else observations.start
    # An event at the origin itself, such as a mainshock, ends no wait. It belongs to what is known by then.
    at_an_event = (observations.events.time == origin).any()
    known = observations.until(observations.timestamp(observations.days(origin) + _INSTANT) if at_an_event else origin)
    times = observations.events.time[len(known.events) :]
    if len(times) < FEWEST_WAITS:
        return {}
    rates = fitted.model.advanced(known, fitted.build).rates(fitted.medians, observations)
    assert rates is not None
    return {"residuals": residuals_group(np.append(origin, times), rates.integral[:-1], observations.time_units)}
