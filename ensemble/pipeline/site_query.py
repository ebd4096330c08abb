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
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.group import describe_forecast, point_variables
from ensemble.shaking.places import shaken_places
from ensemble.shaking.recomputation import STORED_KEYS, stored_keys
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.site_conditions import GIVEN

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
        if key not in STORED_KEYS:
            raise InputError(f"shaking_at(): {unknown('keyword', key, [*STORED_KEYS, 'vs30'])}")
    keys = stored_keys(tree)
    if given.get("measure", keys.get("measure")) != keys.get("measure"):
        keys.pop("levels", None)
        keys.pop("period", None)
    site = {"name": "site", "longitude": longitude, "latitude": latitude, "vs30": vs30}
    settings = shaking_settings({**keys, **given, "sites": [site]}, "shaking_at()")
    assert isinstance(settings.sites, tuple)
    warn_if_outside(forecast, Circle(longitude, latitude, _FELT_KM))
    where = shaken_places(None, settings.sites, vs30 or _vs30_of_job(forecast, longitude, latitude))

    found = exceedance(forecast, settings, where, cluster)
    variables = point_variables(settings.measure, where, found)
    answer = describe_forecast(forecast, settings, where, found)
    return answer.assign({name: (dims, values[..., 0], attrs) for name, (dims, values, attrs) in variables.items()})


def shaking_settings(keys: Mapping[str, object], place: str) -> ShakingTable:
    """`place` begins each complaint."""
    settings = check_job({"model": {"name": "poisson"}, "forecast": {}, "shaking": keys}, place).shaking
    assert settings is not None
    return settings


def _vs30_of_job(forecast: StoredForecast, longitude: float, latitude: float) -> float | None:
    """Its number; or, if it named a file, the value that this gave the site's cell. None leaves it to the default."""
    vs30: float | str | None = forecast.job.get("shaking", {}).get("vs30")
    if not isinstance(vs30, str):
        return vs30
    place = np.array([longitude], float), np.array([latitude], float)
    if "shaking" not in forecast.tree or not forecast.grid.region.contains(*place)[0]:
        raise InputError("shaking_at(): the store has no Vs30 for this site. Give vs30, in m/s.")
    group, cell = forecast.tree["shaking"], forecast.grid.locate(*place)[0]
    if group["cell_vs30_source"].to_numpy().ravel()[cell] != GIVEN:
        return None
    return float(group["cell_vs30"].to_numpy().ravel()[cell])
