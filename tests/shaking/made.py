"""Forecasts whose kept catalogs are given, and shaking written plainly with pygmm."""

import math
import warnings

import numpy as np
import pygmm
import xarray as xr
from scipy import integrate, stats

from ensemble.forecast.stored import StoredForecast
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.places import ShakenPlaces
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.site_conditions import GIVEN

BOORE, ATKINSON, SUBDUCTION = "BooreStewartSeyhanAtkinson2014", "AtkinsonBoore2006", "AbrahamsonGregorAddo2016"
KM_PER_DEGREE = 6371 * math.pi / 180


def forecast_of(sizes, *, region=(-3, 3, -3, 3), observed=None, horizons=(1.0,), **events):
    """Each column of the events, and of those `observed`, may be one value. The issue is on day 0."""
    events = {"time": 0.5, "longitude": 0, "latitude": 0, "origin": 0} | events
    columns = {name: ("event", np.broadcast_to(each, sum(sizes)).astype(float)) for name, each in events.items()}
    west, east, south, north = region
    axes = {"longitude": np.arange(west + 0.5, east), "latitude": np.arange(south + 0.5, north), "magnitude": [3.0]}
    axes |= {"horizon": [f"{each:g}d" for each in horizons], "horizon_days": ("horizon", list(horizons))}
    known = {"time": [-1000], "longitude": 0, "latitude": 0, "depth": np.nan, "magnitude": 3} | (observed or {})
    known = dict(zip(known, np.broadcast_arrays(*known.values()), strict=True))
    catalog = {"end": 0.0, "region": list(region), "min_magnitude": 3.0, "magnitude_step": 0.0}
    groups = {
        "/": xr.Dataset(
            attrs={"job": {"catalog": catalog, "model": {}, "forecast": {"cell": 1.0}}, "stages": ["forecast"]}
        ),
        "forecast": xr.Dataset(coords=axes),
        "simulations": xr.Dataset({"event_count": ("catalog", np.array(sizes, np.int64)), **columns}),
        "observed_data": xr.Dataset({name: ("event", 1.0 * each, {"units": "day"}) for name, each in known.items()}),
    }
    return StoredForecast(xr.DataTree.from_dict(groups), "a test")


def points_at(longitude, latitude, vs30=760, source=GIVEN):
    *columns, source = np.broadcast_arrays(np.atleast_1d(longitude), latitude, vs30, source)
    return ShakenPlaces(range(len(source)), *(np.array(each, float) for each in columns), source)


def shaking_of(forecast, points, *, sampled=True, unsimulated=False, ground_motion=BOORE, **keys):
    """Unless it is told otherwise, of the given events alone, and by one model wherever they are."""
    settings = ShakingTable(ground_motion=ground_motion, **keys)
    return exceedance(forecast, settings, points, Cluster(), sampled=sampled, unsimulated=unsimulated)


def moments(name, motion, magnitude, distance, vs30=760, depth=None):
    """Of ln motion, from pygmm. `motion` is "pga", "pgv" or a period. With a depth, the event is within a slab."""
    keys = dict(mag=magnitude, v_s30=vs30, dist_jb=distance)
    if name == SUBDUCTION:
        if motion == "pgv":  # Bommer and Alarcón (2006)
            mean, deviation = moments(name, 0.5, magnitude, distance, vs30, depth)
            return mean + math.log(980.665 / 20), deviation
        kind = "interface" if depth is None else "intraslab"
        keys |= dict(event_type=kind, dist_rup=distance, dist_hyp=distance, depth_hyp=depth)
    elif name != BOORE:
        keys |= dict(dist_rup=distance, dist_x=-distance, dip=90, mechanism="SS")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = (_AtkinsonBoore if name == ATKINSON else getattr(pygmm, name))(pygmm.Scenario(**keys))
    if isinstance(motion, str):
        mean, deviation = math.log(getattr(model, motion)), getattr(model, f"ln_std_{motion}")
    else:
        mean, deviation = model.interp_ln_spec_accels(motion).item(), model.interp_ln_stds(motion).item()
    return mean, deviation * (math.log(10) if name in (ATKINSON, "PezeshkZandiehTavakoli2011") else 1)


class _AtkinsonBoore(pygmm.AtkinsonBoore2006):
    """pygmm 0.8 divides the velocity by g, and adds a stress factor of 2011."""

    PGV_SCALE = 980.665

    def _calc_stress_factor(self):
        return 0.0


def lognormal_tail(mean, deviation, levels):
    return stats.norm.sf(np.log(levels), mean, deviation)


def worden(ln_pgv, magnitude):
    """The mean intensity of Worden et al. (2012), for the larger component."""
    y = np.log10(1.1 * np.exp(ln_pgv))
    return np.where(y <= 0.53, 3.78 + 1.47 * y, 2.89 + 3.16 * y) + 0.90 - 0.18 * np.clip(magnitude, 3, 7.3)


def intensity_tail(mean, deviation, magnitude, level):
    """For a lognormal PGV, by quadrature."""
    z = np.linspace(-10, 10, 4001)
    return integrate.trapezoid(
        stats.norm.pdf(z) * stats.norm.sf(level, worden(mean + deviation * z, magnitude), 0.63), z
    )


def range_and_bearing(longitude, latitude, to_longitude, to_latitude):
    """Km and radians from north, by spherical trigonometry."""
    north, to_north, turn = np.radians(latitude), np.radians(to_latitude), np.radians(to_longitude - longitude)
    half = np.sin((to_north - north) / 2) ** 2 + np.cos(north) * np.cos(to_north) * np.sin(turn / 2) ** 2
    ahead = np.cos(north) * np.sin(to_north) - np.sin(north) * np.cos(to_north) * np.cos(turn)
    return 2 * 6371 * np.arcsin(np.sqrt(half)), np.arctan2(np.sin(turn) * np.cos(to_north), ahead)
