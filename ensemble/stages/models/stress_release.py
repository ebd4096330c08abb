"""What `stress-release` adds: its risk function, and each linked region's forecast from the same catalogs."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ensemble.core.fitted import FittedModel
from ensemble.forecast.blocks import Plan, simulate_block
from ensemble.forecast.counts import Counts
from ensemble.inference.groups import Groups
from ensemble.models.stress_release.model import StressRelease
from ensemble.models.stress_release.risk import risk_group
from ensemble.models.table import ModelTable
from ensemble.report.formatting import format_horizon, format_magnitude
from ensemble.runtime.cluster import Cluster
from ensemble.stages.forecasting import SimulationForecaster
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.plans import make_plan
from ensemble.stages.roles import Roles, RunContext
from ensemble.stages.settings import ForecastTable
from ensemble.variables import dataset, variable

_BY_REGION = "probability", "probability_error", "expected_count", "count_quantile"


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=StressReleaseFitter(), forecaster=StressReleaseForecaster())


class StressReleaseFitter(LikelihoodFitter[StressRelease]):
    def model_groups(self, fitted: FittedModel[StressRelease], context: RunContext) -> Groups:
        assert fitted.mle is not None
        return {"risk": risk_group(fitted.model, fitted.draws, fitted.mle, context.stream, context.cluster)}


class StressReleaseForecaster(SimulationForecaster[StressRelease]):
    def forecast(self, fitted: FittedModel[StressRelease], settings: ForecastTable, context: RunContext) -> None:
        super().forecast(fitted, settings, context)
        if fitted.model.form.history.column:
            context.store.write("forecast", _by_region(fitted, settings, context), fresh=False)


def _by_region(fitted: FittedModel[StressRelease], settings: ForecastTable, context: RunContext) -> xr.Dataset:
    labels = fitted.model.form.history.labels
    plan = replace(make_plan(fitted.model, fitted.draws, settings, context.stream), keep=0)
    regions = [
        _counts(replace(plan, model=replace(fitted.model, reported_region=region)), context.cluster).variables()
        for region in range(len(labels))
    ]
    variables = {}
    for name in _BY_REGION:
        dims, _, attrs = regions[0][name]
        values = np.array([each[name][1] for each in regions])
        variables[f"region_{name}"] = variable(("region", *dims), values, f"{attrs['long_name']}, in one region")
    longest = variables["region_probability"][1][:, -1, 0]
    chances = ", ".join(f"{probability:.1%} in {label}" for label, probability in zip(labels, longest, strict=True))
    question = f"{format_magnitude(float(plan.levels[0]))} within {format_horizon(settings.horizons[-1])}"
    note = f"By region, the chance of {question} is {chances}."
    return dataset({"notes": [note]}, region=variable("region", list(labels), "region"), **variables)


def _counts(plan: Plan, cluster: Cluster) -> Counts:
    totals = cluster.reduce(_count_blocks, lambda span: (cluster.share(plan), span), range(plan.blocks), Counts.total)
    tracked = cluster.track(totals, "Counting a region", plan.blocks, lambda each: len(each[0]))
    return Counts.total([total for _, total in tracked])


def _count_blocks(plan: Plan, numbers: range) -> Counts:
    return Counts.total([Counts.of(simulate_block(plan, n).counts, grouped=len(plan.draws) > 1) for n in numbers])
