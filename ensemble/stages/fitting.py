"""The fit: from a model to its groups in the store, and from those to a fitted model."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ensemble.catalog.observations import Observations
from ensemble.core.fitted import FittedModel, M
from ensemble.core.model import Estimates, ModelBase
from ensemble.inference.groups import Groups, chains_converged, draws_of
from ensemble.inference.sampler import FitStream
from ensemble.stages.roles import Roles, RunContext
from ensemble.stages.settings import FitTable
from ensemble.store.variables import dataset, places, variable


def fit(model: ModelBase, roles: Roles, settings: FitTable, context: RunContext) -> None:
    events = observed_data(model)
    context.store.write("observed_data", events)
    groups = roles.fitter.estimate(model, settings, context)
    fitted = fitted_model(model, groups | {"observed_data": events}, roles.build)
    groups |= roles.fitter.model_groups(fitted, context.substream(FitStream.MODEL_GROUPS))
    groups |= roles.scorer.residuals(fitted, context)
    for name, group in groups.items():
        context.store.write(name, group)


def fitted_model(model: M, groups: Groups, build: Callable[[Observations], M]) -> FittedModel[M]:
    """The one way to a fitted model, whether the groups were just made or were read from a store."""
    estimates = estimates_of(groups)
    mle = draws_of({"mle": groups["mle"]})[0] if "mle" in groups else None
    return FittedModel(model.restored(estimates), estimates.draws, mle, chains_converged(groups), build)


def estimates_of(groups: Groups) -> Estimates:
    def array(group: str, name: str) -> np.ndarray:
        return groups[group][name].to_numpy()

    return Estimates(tuple(draws_of(groups)), array)


def observed_data(model: ModelBase) -> xr.Dataset:
    """The attributes say what the stored log-likelihood and evidence are densities of, and per what time."""
    observations = model.observations
    events = observations.events
    return dataset(
        {"likelihood_covers": list(model.covers), "likelihood_unit_days": model.unit_days},
        time=variable("event", events.time, "origin time", observations.time_units),
        **places("event", events.longitude, events.latitude),
        depth=variable("event", events.depth, "depth", "km"),
        magnitude=variable("event", events.magnitude, "magnitude, rounded to the step"),
        target=variable("event", observations.time >= 0, "whether the event is fitted, or only history"),
        **{name: variable("event", column, name) for name, column in events.extra.items()},
    )
