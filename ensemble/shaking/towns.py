"""The default sites: the towns near to where events are expected."""

import numpy as np

from ensemble.catalog.region import KM_PER_DEGREE, Region
from ensemble.catalog.towns import world_towns
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.shaking.places import cell_centres
from ensemble.shaking.settings import SiteTable

_SAMPLE = 200
_TOWNS, _TOWNS_WITH_OUTSIDERS, _NEAREST_TOWNS = 15, 10, 5
_TOWN_REACH = 500.0  # km
_SPACING = 1 / 60  # of the region's height, between two towns: the suburbs of one city would fill the list
_SOFTENING = 20.0  # km, within which a town is no nearer to an event


def expected_epicentres(forecast: StoredForecast) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of cells, each as often as its share of the expected events."""
    name = "cell_rate" if "cell_rate" in forecast.group else "cell_probability"
    rate = np.nan_to_num(forecast.group[name][-1, 0].to_numpy())
    cumulative = np.cumsum(rate if rate.any() else forecast.grid.coverage)
    cells = np.searchsorted(cumulative, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * cumulative[-1])
    longitude, latitude = cell_centres(forecast.grid)
    return longitude[cells], latitude[cells]


def nearby_towns(longitude: Floats, latitude: Floats, region: Region) -> tuple[SiteTable, ...]:
    """The few that are nearest to these epicentres, and then those that are both near and large.

    Those outside the region come last, because less is known of the events around them.
    """
    towns = world_towns()
    towns = towns.take(np.abs(towns.latitude - latitude.mean()) < np.ptp(latitude) + 5)
    xyz = positions(towns.longitude, towns.latitude)
    nearness, nearest = np.zeros(len(towns.name)), np.full(len(towns.name), np.inf)
    for source in positions(longitude, latitude).T:
        x, y, z = xyz - source[:, None]
        squared = x * x + y * y + z * z
        nearness += 1 / (squared + _SOFTENING**2)
        nearest = np.minimum(nearest, squared)
    within = np.flatnonzero(nearest < _TOWN_REACH**2)
    by_nearness = within[np.argsort(-nearness[within], kind="stable")]
    by_both = within[np.argsort(-(nearness * np.sqrt(towns.population))[within], kind="stable")]
    inside = region.contains(towns.longitude, towns.latitude)
    _, _, south, north = region.bounds
    spacing = (north - south) * KM_PER_DEGREE * _SPACING
    crowded = np.zeros(len(towns.name), bool)
    sites: dict[str, SiteTable] = {}
    for eligible, most in ((inside, _TOWNS), (~inside, _TOWNS_WITH_OUTSIDERS)):
        for n in [*by_nearness[eligible[by_nearness]][:_NEAREST_TOWNS], *by_both[eligible[by_both]]]:
            if len(sites) < most and not crowded[n] and (name := towns.name[n]) not in sites:
                sites[name] = SiteTable(name=name, longitude=towns.longitude[n], latitude=towns.latitude[n])
                crowded |= ((xyz - xyz[:, n, None]) ** 2).sum(axis=0) < spacing * spacing
    return tuple(sites.values())
