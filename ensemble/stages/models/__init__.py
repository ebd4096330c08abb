"""Who fits, forecasts and scores each model. A module here is imported only when a job asks for its model."""

import importlib
from collections.abc import Mapping
from functools import partial

from ensemble.inference.priors import Prior
from ensemble.models.table import ModelTable
from ensemble.stages.forecasting import SimulationForecaster
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.roles import Roles
from ensemble.stages.scoring import IntensityScorer


def roles_of(table: ModelTable, priors: Mapping[str, Prior]) -> Roles:
    """The defaults, with those that the module of the model's family puts in their place by its `own_roles`."""
    defaults = Roles(partial(table.build, priors=priors), LikelihoodFitter(), SimulationForecaster(), IntensityScorer())
    if table.family is None:
        return defaults
    return importlib.import_module(f"{__name__}.{table.family}").own_roles(table, defaults)
