"""The roles of `hierarchical`, whose workers write its fields to the store and read them back."""

from functools import partial
from pathlib import Path

import xarray as xr

from ensemble.errors import InputError
from ensemble.models.hierarchical import HierarchicalOptions
from ensemble.stages.models.hierarchical.fitting import HierarchicalFitter
from ensemble.stages.models.hierarchical.forecasting import HierarchicalForecaster
from ensemble.stages.roles import Roles
from ensemble.stages.scoring import MapScorer
from ensemble.store.place import Place
from ensemble.store.reading import read


def own_roles(table: HierarchicalOptions, defaults: Roles) -> Roles:
    build = partial(defaults.build, earlier=_earlier_fit(table.earlier.path)) if table.earlier else defaults.build  # type: ignore[call-arg]
    return Roles(build, HierarchicalFitter(), HierarchicalForecaster(), MapScorer())


def _earlier_fit(path: Path) -> xr.DataTree:
    if not Place(path).exists():
        raise InputError(
            f"model.earlier: there is no store at {path}. Run the earlier period's job first, with -o {path}."
        )
    return read(path)
