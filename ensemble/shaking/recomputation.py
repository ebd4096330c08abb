"""A store's [shaking], asked again: of other catalogs, at other levels or at another site."""

import numpy as np
import xarray as xr
from pydantic import ValidationError

from ensemble.errors import InputError
from ensemble.forecast.stored import StoredForecast
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.group import shaking_group
from ensemble.shaking.measures import MEASURES
from ensemble.shaking.places import ShakenPlaces, cell_centres
from ensemble.shaking.settings import ShakingTable

STORED_KEYS = ["measure", "period", "levels", "ground_motion", "finite_ruptures", "catalogs"]
"""Those that a store records in full. Of a file of sites or of Vs30 it has only the checksum."""


def stored_keys(tree: xr.DataTree) -> dict[str, object]:
    return {key: value for key, value in tree.attrs["job"].get("shaking", {}).items() if key in STORED_KEYS}


def shaking_like(forecast: StoredForecast, settings: ShakingTable, earlier: xr.Dataset) -> xr.Dataset:
    """The group /shaking of this forecast, at the places and on the ground of an `earlier` one of the same grid."""

    def at_places(name: str) -> np.ndarray:
        return np.append(earlier[f"cell_{name}"].to_numpy(), earlier[f"site_{name}"].to_numpy())

    forecast.need("kept catalogs", "magnitudes", "places")
    east, north = cell_centres(forecast.grid)
    longitude, latitude = np.append(east, earlier["site_longitude"]), np.append(north, earlier["site_latitude"])
    source = at_places("vs30_source")
    where = ShakenPlaces(earlier["site"].to_numpy().tolist(), longitude, latitude, at_places("vs30"), source)
    found = exceedance(forecast, settings, where, Cluster())
    return shaking_group(forecast, settings, where, found)


def with_level(forecast: StoredForecast, level: float | str) -> tuple[xr.DataTree, float]:
    """The store, or a copy whose /shaking has this level; and the level as a number."""
    tree, group = forecast.tree, forecast.tree["shaking"].to_dataset()
    try:
        settings = ShakingTable.model_validate(stored_keys(tree) | {"levels": [level]})
    except ValidationError:
        about = MEASURES[group.attrs["measure"]]
        low, high = about.limits
        raise InputError(
            f"{forecast.purpose}: level is {level!r}. Give the {about.long_name} from {low:g} to {high:g}."
        ) from None
    (number,) = settings.asked_levels
    if number not in group["level"].to_numpy():
        tree = tree.copy()
        tree["shaking"] = xr.DataTree(shaking_like(forecast, settings, group))
    return tree, number
