"""The roles of `renewal`."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ensemble.catalog.durations import days_in
from ensemble.core.fitted import FittedModel
from ensemble.core.model import PointProcess
from ensemble.errors import InputError
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.inference.settings import FitTable
from ensemble.models.renewal.fitting import few_events, fit
from ensemble.models.renewal.model import Renewal
from ensemble.models.renewal.residuals import rescaled_waits
from ensemble.models.renewal.stored import stored_filter
from ensemble.models.table import ModelTable
from ensemble.scoring.score import FEWEST_WAITS, residuals_group
from ensemble.stages.forecasting import SimulationForecaster
from ensemble.stages.roles import Fitter, Roles, RunContext
from ensemble.stages.scoring import IntensityScorer
from ensemble.stages.settings import ForecastTable
from ensemble.store.reading import read


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=RenewalFitter(), forecaster=RenewalForecaster(), scorer=RenewalScorer())


class RenewalFitter(Fitter[Renewal]):
    """Pattern search and particle MCMC, because the likelihood is known only with noise."""

    def check(self, model: Renewal, settings: FitTable) -> None:
        free = [each.name for each in model.parameters if not each.fixed]
        if not free or settings.method == "mcmc":
            return
        if len(model.rows) < 3:
            raise InputError(
                f"{few_events(model)} cannot give a maximum-likelihood estimate; that takes three or more. Set "
                f'fit.method = "mcmc", where the prior makes up for it, or fix {" and ".join(free)} in [priors].'
            )
        if settings.evidence:
            raise InputError('fit.evidence needs posterior draws. Set fit.method = "mcmc", or fit.evidence = false.')

    def estimate(self, model: Renewal, settings: FitTable, context: RunContext) -> Groups:
        earlier = stored_filter(read(settings.start_from), settings.start_from, model) if settings.start_from else None
        return fit(model, settings, context.stream, context.cluster, earlier, context.store)


class RenewalForecaster(SimulationForecaster[Renewal]):
    def warnings(self, fitted: FittedModel[Renewal], settings: ForecastTable) -> Iterator[str]:
        return _short_horizons(fitted.model, settings.horizons[-1], fitted.medians)


class RenewalScorer(IntensityScorer):
    def residuals(self, fitted: FittedModel[PointProcess], context: RunContext) -> Groups:
        model = cast(Renewal, fitted.model)
        if len(model.rows) <= FEWEST_WAITS:
            return {}
        waits = context.cluster.call(rescaled_waits, context.cluster.share(model), fitted.medians)
        if waits is None:
            return {}
        times = model.observations.events.time[model.rows]
        return {"residuals": residuals_group(times, np.cumsum(waits), model.observations.time_units)}


def _short_horizons(model: Renewal, longest: str, values: Values) -> Iterator[str]:
    mean = model.family.describe(values)["mean_interval"]
    if days_in(longest) < 0.01 * mean * model.days_in_unit and not longest.endswith("y"):
        yield (
            f"The longest horizon is {longest}, and events are about {mean:,.0f} {model.unit}s apart, so every chance "
            'is close to zero. Set forecast.horizons, for example to ["10y", "30y", "50y"].'
        )
