"""The thresholds of a traffic light, and which simulated catalogs reach them."""

import math
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.local import NOWHERE
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import distances
from ensemble.core.batch import Batch
from ensemble.errors import InputError
from ensemble.kernels.jit import Floats
from ensemble.shaking import induced
from ensemble.shaking.files import read_sites, sites_of_frame
from ensemble.shaking.induced import NearSites
from ensemble.shaking.site_conditions import LEARNED
from ensemble.stages.injection_settings import LIGHTS, MOST_SITES, NearSiteTable, TrafficLightTable
from ensemble.variables import Variable, variable

_KEY = "forecast.traffic_light"


class TrafficLight(NamedTuple):
    """A threshold that was not given is infinite."""

    lights: list[str]
    magnitudes: Floats
    velocities: Floats
    names: list[str]
    sites: NearSites | None

    @classmethod
    def of(cls, table: TrafficLightTable, observations: Observations) -> Self:
        thresholds = np.array([table.magnitudes, table.velocities], float)
        given = ~np.isnan(thresholds).all(axis=0)
        magnitudes, velocities = np.nan_to_num(thresholds[:, given], nan=math.inf)
        if magnitudes.min() < observations.min_magnitude - 1e-9:
            raise InputError(
                f"{_KEY}: M {magnitudes.min():g} is below min_magnitude = {observations.min_magnitude:g}, where the "
                "model says nothing. Raise it, or fit with a lower min_magnitude."
            )
        listed = _listed_sites(table.sites)
        sites = _near_sites(listed, table.depth, observations) if listed else None
        return cls(np.array(LIGHTS)[given].tolist(), magnitudes, velocities, [each.name for each in listed], sites)

    def reached(self, largest: Floats, batch: Batch, horizons: Floats, rng: np.random.Generator) -> np.ndarray:
        """Shaped (catalog, horizon, light, criterion): the magnitude, and then each site. Red counts as amber too."""
        reached = (largest[:, :, None] >= self.magnitudes - 1e-9)[..., None]
        if self.sites is not None:
            levels = self.velocities.clip(max=1e300)
            reached = np.concatenate([reached, self.sites.reached(batch, horizons, levels, rng)], axis=-1)
        return np.logical_or.accumulate(reached[:, :, ::-1], axis=2)[:, :, ::-1]

    def variables(self) -> dict[str, Variable]:
        magnitudes, velocities = (
            np.where(each < math.inf, each, np.nan) for each in (self.magnitudes, self.velocities)
        )
        variables = {
            "light": variable("light", self.lights, "colour"),
            "magnitude_threshold": variable("light", magnitudes, "least magnitude that turns it on"),
            "pgv_threshold": variable("light", velocities, "least PGV at a site that turns it on", "cm/s"),
        }
        if self.sites is not None:
            variables["site"] = variable("site", self.names, "name of the site")
            variables["depth"] = variable((), self.sites.depth, "depth of the events", "km")
        return variables

    def warnings(self, threshold: float) -> list[str]:
        """`threshold` is the least magnitude that is simulated."""
        if self.sites is None:
            return []
        sites, found = self.sites, []
        apart = np.hypot(distances(sites.longitude, sites.latitude, *sites.epicentre), sites.depth)
        if apart.max() > induced.FURTHEST:
            found.append(
                f"{self.names[int(apart.argmax())]} is {apart.max():.0f} km from the events, and {induced.CITATION} "
                f"holds to {induced.FURTHEST:g} km."
            )
        usual = (induced.atkinson_2015(np.array(threshold), apart) + sites.amplification).max()
        if usual + 2 * math.hypot(induced.BETWEEN_EVENTS, induced.WITHIN_EVENT) > math.log(self.velocities.min()):
            found.append(
                f"Events below M {threshold:g} are not simulated, but could reach {self.velocities.min():g} cm/s. The "
                "traffic light's chances are then too low. Lower catalog.min_magnitude."
            )
        return found


def _listed_sites(given: object) -> list[NearSiteTable]:
    if given is None or isinstance(given, tuple):
        return list(given or ())
    sites = read_sites(given) if isinstance(given, Path) else sites_of_frame(given, f"{_KEY}.sites")
    if len(sites) > MOST_SITES:
        raise InputError(f"{_KEY}.sites: there are {len(sites):,}, and the limit is {MOST_SITES}. Keep the nearest.")
    return [NearSiteTable(**dict(each)) for each in sites]


def _near_sites(listed: list[NearSiteTable], depth: float | None, observations: Observations) -> NearSites:
    """Events without epicentres lie below the origin."""
    events, region = observations.events, observations.region
    origin = events.origin or (NOWHERE if region is None else None)
    longitude, latitude = np.array([each.in_degrees(origin, f"{_KEY}.sites") for each in listed]).T.copy()
    if depth is None:
        known = events.depth[np.isfinite(events.depth)]
        if not len(known) or not np.median(known) > 0:
            raise InputError(f"{_KEY}: PGV needs the events' depth, and the catalog gives none. Set depth, in km.")
        depth = float(np.median(known))
    if region is None:
        epicentre = origin or NOWHERE
    else:
        epicentre = float(np.median(region.wrap(events.longitude))), float(np.median(events.latitude))
    vs30 = np.array([each.vs30 or LEARNED.typical_vs30 for each in listed])
    return NearSites(longitude, latitude, induced.amplification(vs30), depth, epicentre)
