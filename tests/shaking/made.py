"""Forecasts whose kept catalogs are given, and shaking written plainly with pygmm."""

import math
import warnings

import numpy as np
import pygmm
import xarray as xr
from scipy import integrate, stats

from ensemble.forecast.stored import StoredForecast
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.defaults import logic_tree_of
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.receivers import SurfacePoints
from ensemble.shaking.settings import ShakingTable

BOORE, ATKINSON, SUBDUCTION = "BooreStewartSeyhanAtkinson2014", "AtkinsonBoore2006", "AbrahamsonGregorAddo2016"
KM_PER_DEGREE = 6371 * math.pi / 180


def forecast_of(sizes, *, region=(-3, 3, -3, 3), observed=((0, 0, np.nan),), horizons=(1.0,), **events):
    """Each column of the events may be one value. `observed` has rows of longitude, latitude and depth."""
    events = {"time": 0.5, "longitude": 0, "latitude": 0} | events
    columns = {name: ("event", np.broadcast_to(each, sum(sizes)).astype(float)) for name, each in events.items()}
    west, east, south, north = region
    axes = {"longitude": np.arange(west + 0.5, east), "latitude": np.arange(south + 0.5, north), "magnitude": [3.0]}
    axes |= {"horizon": [f"{each:g}d" for each in horizons], "horizon_days": ("horizon", list(horizons))}
    known = zip(("longitude", "latitude", "depth"), np.array(observed, float).T, strict=True)
    job = {"catalog": {"end": "2020-01-01", "region": list(region), "min_magnitude": 3.0}, "forecast": {"cell": 1.0}}
    groups = {
        "/": xr.Dataset(attrs={"job": job, "stages": ["forecast"]}),
        "forecast": xr.Dataset(coords=axes),
        "simulations": xr.Dataset({"event_count": ("catalog", np.array(sizes, np.int64)), **columns}),
        "observed_data": xr.Dataset({name: ("event", values) for name, values in known}),
    }
    return StoredForecast(xr.DataTree.from_dict(groups), "a test")


def points_at(longitude, latitude, vs30=760):
    return SurfacePoints(
        *(np.array(each, float) for each in np.broadcast_arrays(np.atleast_1d(longitude), latitude, vs30))
    )


def shaking_of(forecast, points, *, setting="active", sampled=True, **keys):
    settings = ShakingTable(**keys)
    return exceedance(forecast, settings, logic_tree_of(settings, setting), points, Cluster(), sampled=sampled)


def moments(name, motion, magnitude, distance, vs30=760, depth=None):
    """Of ln motion, from pygmm. With a depth, the event is within a slab."""
    keys = dict(mag=magnitude, v_s30=vs30, dist_jb=distance)
    if name == SUBDUCTION:
        kind = "interface" if depth is None else "intraslab"
        keys |= dict(event_type=kind, dist_rup=distance, dist_hyp=distance, depth_hyp=depth)
    elif name != BOORE:
        keys |= dict(dist_rup=distance, dist_x=-distance, dip=90, mechanism="SS")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = getattr(pygmm, name)(pygmm.Scenario(**keys))
    mean, deviation = math.log(getattr(model, motion)), getattr(model, f"ln_std_{motion}")
    if name == ATKINSON:
        mean -= math.log(10) * model._calc_stress_factor()[model.INDEX_PGA if motion == "pga" else model.INDEX_PGV]
        mean += math.log(980.665) * (motion == "pgv")
    return mean, deviation * (math.log(10) if name in (ATKINSON, "PezeshkZandiehTavakoli2011") else 1)


def lognormal_tail(mean, deviation, levels):
    return stats.norm.sf(np.log(levels), mean, deviation)


def intensity_tail(mean, deviation, motion, level):
    """Worden et al. (2012), by quadrature."""
    unit, knee, scatter = (980.665, 1.57, 0.66) if motion == "pga" else (1, 0.53, 0.63)

    def integrand(z):
        y = (mean + deviation * z) / math.log(10) + math.log10(unit)
        if motion == "pga":
            intensity = 1.78 + 1.55 * y if y <= knee else -1.60 + 3.70 * y
        else:
            intensity = 3.78 + 1.47 * y if y <= knee else 2.89 + 3.16 * y
        return math.exp(-z * z / 2) / math.sqrt(8 * math.pi) * math.erfc((level - intensity) / (scatter * math.sqrt(2)))

    corner = np.clip(((knee - math.log10(unit)) * math.log(10) - mean) / deviation, -9, 9)
    return integrate.quad(integrand, -10, 10, points=[corner], epsabs=0, epsrel=1e-5)[0]


def range_and_bearing(longitude, latitude, to_longitude, to_latitude):
    """Km and radians from north, by spherical trigonometry."""
    north, to_north, turn = np.radians(latitude), np.radians(to_latitude), np.radians(to_longitude - longitude)
    half = np.sin((to_north - north) / 2) ** 2 + np.cos(north) * np.cos(to_north) * np.sin(turn / 2) ** 2
    ahead = np.cos(north) * np.sin(to_north) - np.sin(north) * np.cos(to_north) * np.cos(turn)
    return 2 * 6371 * np.arcsin(np.sqrt(half)), np.arctan2(np.sin(turn) * np.cos(to_north), ahead)
