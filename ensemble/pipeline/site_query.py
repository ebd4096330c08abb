"""`Result.shaking_at`: the shaking at a new site, from the kept catalogs."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ensemble.catalog.circle import Circle
from ensemble.errors import InputError
from ensemble.forecast.stored import StoredForecast
from ensemble.job.load import check_job
from ensemble.pipeline.queries import warn_if_outside
from ensemble.runtime.cluster import Cluster
from ensemble.settings import unknown
from ensemble.shaking.defaults import Activity, logic_tree_of, may_be_deep
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.group import describe, point_variables
from ensemble.shaking.receivers import SurfacePoints
from ensemble.shaking.settings import ROCK

_KEYS = ["measure", "levels", "ground_motion", "finite_ruptures", "catalogs"]
_FELT_KM = 300.0
"""A site that is further from the region gets a warning."""


def shaking_at(
    tree: xr.DataTree,
    longitude: float,
    latitude: float,
    vs30: float | None,
    given: Mapping[str, object],
    cluster: Cluster,
) -> xr.Dataset:
    forecast = StoredForecast(tree, "shaking_at()")
    forecast.need("kept catalogs", "magnitudes", "places")
    for key in given:
        if key not in _KEYS:
            raise InputError(f"shaking_at(): {unknown('keyword', key, [*_KEYS, 'vs30'])}")
    keys = {key: value for key, value in forecast.job.get("shaking", {}).items() if key in _KEYS}
    if given.get("measure", keys.get("measure")) != keys.get("measure"):
        keys.pop("levels", None)
    site = {"name": "site", "longitude": longitude, "latitude": latitude, "vs30": vs30}
    tables = {"model": {"name": "poisson"}, "forecast": {}, "shaking": {**keys, **given, "sites": [site]}}
    settings = check_job(tables, "shaking_at()").shaking
    assert settings is not None
    warn_if_outside(forecast, Circle(longitude, latitude, _FELT_KM))
    point = np.array([[longitude], [latitude], [vs30 or np.nan]], float)
    if vs30 is None:
        point[2] = _vs30_of_job(forecast, point[0], point[1])

    setting = Activity.of(forecast).setting
    logic_tree = logic_tree_of(settings, setting, deep=may_be_deep(forecast))
    found = exceedance(forecast, settings, logic_tree, SurfacePoints(*point), cluster)
    variables = point_variables(settings.measure, point[2], found)
    answer = describe(forecast, settings, setting, logic_tree, point[2], found)
    return answer.assign({name: (dims, values[..., 0], attrs) for name, (dims, values, attrs) in variables.items()})


def _vs30_of_job(forecast: StoredForecast, longitude: np.ndarray, latitude: np.ndarray) -> float:
    """Its number; or, if it named a file, the value of the site's cell."""
    vs30 = forecast.job.get("shaking", {}).get("vs30", ROCK)
    if not isinstance(vs30, str):
        return vs30
    if "shaking" not in forecast.tree or not forecast.grid.region.contains(longitude, latitude)[0]:
        raise InputError("shaking_at(): the store has no Vs30 for this site. Give vs30, in m/s.")
    return float(forecast.tree["shaking"]["cell_vs30"].to_numpy().ravel()[forecast.grid.locate(longitude, latitude)[0]])
