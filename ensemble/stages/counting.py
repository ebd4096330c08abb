"""The scorer of a model that simulates catalogs but has no intensity."""

import xarray as xr

from ensemble.catalog.observations import Observations
from ensemble.core.fitted import FittedModel
from ensemble.core.model import PointProcess
from ensemble.errors import InputError
from ensemble.scoring.outcomes import zone_variables
from ensemble.stages.roles import RunContext, Scorer
from ensemble.stages.settings import ForecastTable, ScoreTable
from ensemble.variables import dataset, variable


class CountScorer(Scorer[PointProcess]):
    """It lists the events that followed, for the summary to set beside the forecast."""

    def check(self, model: PointProcess, later: Observations, forecast: ForecastTable | None) -> None:
        if forecast is None:
            raise InputError("this model has no intensity, so [score] tests its forecast. Add [forecast].")

    def score(
        self, fitted: FittedModel[PointProcess], later: Observations, settings: ScoreTable, context: RunContext
    ) -> xr.Dataset:
        events = later.events.take(later.time >= fitted.model.observations.duration)
        return dataset(
            None,
            events=variable((), len(events), "number of test events"),
            time=variable("event", events.time, "origin time", later.time_units),
            magnitude=variable("event", events.magnitude, "magnitude"),
            **zone_variables(fitted.model.focus, events),
        )
