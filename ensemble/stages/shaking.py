"""The stage [shaking]: from the kept catalogs to the group /shaking."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import InputError
from ensemble.forecast.stored import StoredForecast
from ensemble.shaking.exceedance import exceedance
from ensemble.shaking.group import shaking_group
from ensemble.shaking.kernels.float32x8 import WIDTH
from ensemble.shaking.places import given_sites, shaken_places
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.towns import expected_epicentres, nearby_towns
from ensemble.stages.roles import Need, RunContext
from ensemble.stages.settings import ForecastTable

_VALUE_IN_MEMORY = 200  # bytes: the sums of a few blocks, the thresholds and the results


def check_shaking(model: ModelBase, settings: ShakingTable, forecast: ForecastTable) -> None:
    """Refuse a [shaking] that cannot be computed, before anything is written."""
    observations = model.observations
    if not isinstance(model, PointProcess) or not model.has_places or observations.region is None:
        raise InputError(
            "[shaking] needs simulated events with places, and this model gives none. Use one that does, such as etas "
            "on a catalog with coordinates, or remove [shaking]."
        )
    if np.isnan(observations.min_magnitude):
        raise InputError(
            "[shaking] needs magnitudes, and the catalog has none. Name their column, or remove [shaking]."
        )
    if not forecast.keep_catalogs:
        raise InputError(
            "[shaking] reads the kept catalogs. Raise forecast.keep_catalogs above 0, or remove [shaking]."
        )
    sites = given_sites(settings)
    if isinstance(settings.vs30, Path):
        shaken_places(observations.region.grid(forecast.cell), sites or (), settings.vs30)


def shaking_needs(model: ModelBase, settings: ShakingTable, forecast: ForecastTable) -> Iterator[Need]:
    if model.observations.region is not None:
        west, east, south, north = model.observations.region.bounds
        cells = round((east - west) * (north - south) / forecast.cell**2)
        maps = (cells + len(given_sites(settings) or ())) * len(forecast.horizons)
        levels = len(settings.asked_levels)
        remedy = "Raise forecast.cell, or ask for fewer horizons, shaking.levels or shaking.sites"
        yield Need(remedy, maps * max(WIDTH, levels) * _VALUE_IN_MEMORY, maps * levels * 8)


def shake(settings: ShakingTable, context: RunContext) -> None:
    _, cluster, store = context
    forecast = StoredForecast(store.read(), "[shaking]")
    forecast.need("kept catalogs", "magnitudes", "places")
    sites = given_sites(settings)
    if sites is None:
        sites = nearby_towns(*expected_epicentres(forecast), forecast.grid.region)
    where = shaken_places(forecast.grid, sites, settings.vs30)
    found = exceedance(forecast, settings, where, cluster, store)
    store.write("shaking", shaking_group(forecast, settings, where, found))
