"""`ensemble.scenario`: the shaking of one given earthquake."""

import numbers
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from ensemble.catalog.circle import Circle
from ensemble.catalog.tectonics import KINDS
from ensemble.errors import EnsembleWarning, InputError
from ensemble.pipeline.site_query import shaking_settings
from ensemble.settings import unknown
from ensemble.shaking.files import sites_of_frame
from ensemble.shaking.group import describe, ground_variables, site_variables
from ensemble.shaking.places import given_sites, shaken_places
from ensemble.shaking.scenario import Earthquake, event_exceedance
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.towns import nearby_towns
from ensemble.variables import variable

_LIMITS = {"magnitude": (0, 10), "longitude": (-180, 360), "latitude": (-90, 90), "depth": (-10, 800)}
_KEYS = [key for key in ShakingTable.model_fields if key != "catalogs"]
_TOWNS_KM = 200.0


def scenario(magnitude: float, longitude: float, latitude: float, depth: float = 10.0, **keys: object) -> xr.Dataset:
    """The chance of shaking at sites in one given earthquake, computed as forecasts compute it for each of theirs.

    Parameters
    ----------
    magnitude
        Moment magnitude.
    longitude, latitude
        Of the epicentre, in degrees.
    depth
        Of the hypocentre, in km. With the place, it decides the event's kind and so its ground-motion model.
    **keys
        `sites`, `measure`, `period`, `levels`, `vs30`, `ground_motion` and `finite_ruptures`, as in [shaking]. `sites`
        may also be a DataFrame with the columns `longitude` and `latitude`, and perhaps `name` and `vs30`.

    Returns
    -------
    xarray.Dataset
        `site_probability(level, site)`, the chance that the level is exceeded, over the ruptures that the earthquake
        may have. Also `site_vs30`, and the models and attributes that /shaking has. The attribute `kind` is "crust",
        "interface", "slab" or "stable".

    Examples
    --------
    >>> import ensemble, pandas as pd
    >>> table = pd.DataFrame({"name": ["Ridgecrest", "Barstow"], "longitude": [-117.67, -117.02],
    ...                       "latitude": [35.62, 34.90]})
    >>> motion = ensemble.scenario(magnitude=6.4, longitude=-117.5, latitude=35.7, depth=10, sites=table,
    ...                            measure="pga", levels=[0.1])
    >>> motion["site_probability"].round(1).values, motion.attrs["kind"]
    (array([[0.8, 0. ]]), 'crust')
    """
    earthquake = Earthquake(magnitude, longitude, latitude, depth)
    for name, value in earthquake._asdict().items():
        low, high = _LIMITS[name]
        if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            raise InputError(f"scenario(): {name} is {value!r}. Give a number from {low} to {high}.")
    earthquake = Earthquake._make(map(float, earthquake))
    for key in keys:
        if key not in _KEYS:
            raise InputError(f"scenario(): {unknown('keyword', key, _KEYS)}")
    if isinstance(frame := keys.get("sites"), pd.DataFrame):
        keys["sites"] = sites_of_frame(frame, "scenario(): sites")
    settings = shaking_settings(keys, "scenario()")
    sites = given_sites(settings)
    if sites is None:
        epicentre = np.array([earthquake.longitude]), np.array([earthquake.latitude])
        sites = nearby_towns(*epicentre, Circle(earthquake.longitude, earthquake.latitude, _TOWNS_KM).region())
    if not sites:
        raise InputError("scenario(): there are no sites, given or nearby. Give some in sites.")

    where = shaken_places(None, sites, settings.vs30)
    probability, kind, counts = event_exceedance(earthquake, settings, where)
    answer = describe(settings, where, counts, np.bincount([kind], minlength=len(KINDS)))
    for warning in answer.attrs["warnings"]:
        warnings.warn(warning, EnsembleWarning, stacklevel=2)
    ground = {f"site_{name}": ("site", values, attrs) for name, (_, values, attrs) in ground_variables(where).items()}
    at_sites = variable(("level", "site"), probability, "chance that the level is exceeded")
    answer = answer.assign(site_variables(where) | ground | {"site_probability": at_sites})
    return answer.assign_attrs(earthquake._asdict(), kind=KINDS[kind])
