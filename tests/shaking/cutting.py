"""The same simulated catalogs, cut at a magnitude or at the edge of a smaller region."""

import copy
import math

import numpy as np
import xarray as xr

from ensemble.forecast.stored import StoredForecast
from ensemble.shaking.site_conditions import TYPICAL
from tests.shaking.made import KM_PER_DEGREE, points_at, shaking_of

SIDES = "west", "east", "south", "north"


def edge_near(region, longitude, latitude, side, km=10):
    """The box, with that side so far from the place."""
    bounds = list(region)
    degrees = km / KM_PER_DEGREE
    sideways = degrees / math.cos(math.radians(latitude))
    edges = longitude - sideways, longitude + sideways, latitude - degrees, latitude + degrees
    bounds[SIDES.index(side)] = edges[SIDES.index(side)]
    return bounds


def cut(forecast, *, magnitude=None, region=None, file_is_wide=True):
    """What the store would hold. Unless the `file_is_wide`, the known events beyond the region are lost too."""
    tree, job = forecast.tree, copy.deepcopy(forecast.job)
    wide = job["catalog"]["region"]
    job["catalog"] |= {"min_magnitude": magnitude or job["catalog"]["min_magnitude"], "region": region or wide}

    def chosen(events):
        large = events["magnitude"].to_numpy() >= job["catalog"]["min_magnitude"] - 1e-9
        (west, east, south, north), x, y = (
            job["catalog"]["region"],
            events["longitude"].values,
            events["latitude"].values,
        )
        inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
        return large & inside, large & ~inside

    kept, observed = tree["simulations"].to_dataset().compute(), tree["observed_data"].to_dataset().compute()
    stays, _ = chosen(kept)
    catalog = np.arange(kept.sizes["catalog"]).repeat(kept["event_count"].values)
    sizes = np.bincount(catalog[stays], minlength=kept.sizes["catalog"])
    inside, outside = chosen(observed)
    groups = {
        "/": xr.Dataset(attrs={"job": job, "stages": ["forecast"]}),
        "forecast": forecast.group,
        "simulations": kept.isel(event=stays).assign(event_count=("catalog", sizes)),
        "observed_data": observed.isel(event=inside),
    }
    if file_is_wide and outside.any():
        triggers = np.zeros(outside.sum(), bool)
        corners = {
            "outline_longitude": ("corner", np.tile(wide[:2], 2)),
            "outline_latitude": ("corner", np.repeat(wide[2:], 2)),
        }
        groups["surroundings"] = observed.isel(event=outside).assign(triggers=("event", triggers), **corners)
    return StoredForecast(xr.DataTree.from_dict(groups), "a test")


def chance_of_v(forecast, longitude, latitude, *, unsimulated=True):
    """Within the longest horizon, at each place, by the default models and from all the catalogs."""
    points = points_at(longitude, latitude, 400, TYPICAL)
    keys = dict(ground_motion=None, levels="V", catalogs=forecast.tree["simulations"].sizes["catalog"])
    return shaking_of(forecast, points, unsimulated=unsimulated, **keys).probability[-1, 0]
