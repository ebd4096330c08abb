"""The USGS's generic parameters (Page et al., 2016; for California, Hardebeck et al., 2018), and where they hold."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from shapely import Polygon, box, intersects_xy

from ensemble.bundled import DATA

_NODES_PER_DEGREE = 20


class Completeness(NamedTuple):
    """Mc(t) = max(least, slope M - offset - recovery log10 t), with t in days."""

    least: float
    slope: float
    offset: float
    recovery: float

    def falling(self, mainshock: float, days: float) -> float:
        return self.slope * mainshock - self.offset - self.recovery * math.log10(days)

    def settles(self, mainshock: float) -> float:
        """The day on which it has fallen to its least."""
        return 10 ** ((self.slope * mainshock - self.offset - self.least) / self.recovery)


class Regime(NamedTuple):
    a: float
    sigma0: float
    sigma1: float
    p: float
    c: float

    def spread(self, mainshock: float) -> float:
        """The standard deviation of a."""
        return math.sqrt(self.sigma0**2 + self.sigma1**2 / 10 ** max(mainshock, 6.0))


REGIMES = {
    name: Regime(**{key: float(value) for key, value in row.items()})
    for name, row in pd.read_csv(DATA / "usgs-generic-rj.csv", index_col="regime").iterrows()
}

# Longitudes run from -360 to 0, so that the Aleutians are in one piece. The first outline that holds a place counts.
# fmt: off
_CALIFORNIAN_REGIMES = (
    ("CAL-HYDROTHERMAL", box(-119.25, 37.25, -118.25, 37.83)),  # Long Valley
    ("CAL-HYDROTHERMAL", box(-118.2, 35.55, -117.5, 36.3)),  # Coso
    ("CAL-HYDROTHERMAL", box(-116.0, 32.9, -115.3, 33.3)),  # the Salton Sea
    ("CAL-MENDOCINO", Polygon([(-123, 39.75), (-123, 42.1), (-125, 43), (-125.5, 40), (-125.3, 39.75)])),
    ("CAL-SCSN", Polygon([(-114.3, 32), (-114.5, 34.1), (-118, 37.2), (-121.25, 34.5), (-120.5, 32)])),
    ("CAL-NCSS", Polygon([
        (-118, 37.2), (-118.25, 37.75), (-119.5, 37.75), (-120.75, 39.5), (-121.4, 42), (-123, 42), (-125.3, 39.75),
        (-121.25, 34.5),
    ])),
)
_WORLD = Completeness(4.6, 0.5, 0.25, 1.0)
_CALIFORNIA = Completeness(3.0, 1.0, 4.5, 0.75)
_NETWORKS = (
    (_CALIFORNIA, Polygon([(-153, 16), (-152, 22), (-180, 31), (-180, 25)])),  # Hawaii
    (_CALIFORNIA._replace(least=3.5), Polygon([  # Alaska
        (-141, 72), (-163, 72), (-175, 60), (-193, 52), (-193, 49.5), (-167, 49.5), (-143, 57.5), (-135, 54.5),
        (-130, 54.5), (-135, 59.5), (-138, 59), (-141, 60.3),
    ])),
    (_WORLD._replace(least=3.5), box(-68, 17, -64.5, 19.7)),  # Puerto Rico
    (_WORLD._replace(least=3.5), Polygon([  # the contiguous states
        (-130, 49), (-95, 49), (-84, 46.5), (-83, 42), (-75, 45), (-71, 45), (-68, 47.5), (-66, 43), (-80, 24),
        (-97, 26), (-103, 29), (-106.5, 31.8), (-111, 31.3), (-114.8, 32.5), (-130, 32),
    ])),
)
# fmt: on


def regime_at(longitude: float, latitude: float) -> str:
    for name, outline in _CALIFORNIAN_REGIMES:
        if _holds(outline, longitude, latitude):
            return name
    row, column = (math.floor(_NODES_PER_DEGREE * x + 0.5) for x in (latitude + 90, (longitude + 180) % 360))
    runs = _regime_map()
    runs = runs[runs["row"] == row]
    return runs["regime"].iloc[np.searchsorted(runs["first_column"], column, side="right") - 1]


def completeness_of(regime: str, longitude: float, latitude: float) -> Completeness:
    """That of the network which records a mainshock there. California's regimes were fitted with their own."""
    if regime.startswith("CAL-"):
        return _CALIFORNIA
    return next((each for each, outline in _NETWORKS if _holds(outline, longitude, latitude)), _WORLD)


def _holds(outline: Polygon, longitude: float, latitude: float) -> bool:
    return bool(intersects_xy(outline, longitude % 360 - 360, latitude))


@cache
def _regime_map() -> pd.DataFrame:
    """Runs of one regime along each row of nodes, from the south-west."""
    return pd.read_csv(DATA / "usgs-tectonic-regimes.csv.xz")
