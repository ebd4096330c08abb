"""The USGS's generic parameters (Page et al., 2016; for California, Hardebeck et al., 2018)."""

import math
from typing import NamedTuple

from ensemble.catalog.mainshocks import Mainshock
from ensemble.catalog.tectonics import tectonic_setting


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


_WORLD = Completeness(4.6, 0.5, 0.25, 1.0)
_CALIFORNIA = Completeness(3.0, 1.0, 4.5, 0.75)


class Regime(NamedTuple):
    a: float
    sigma1: float
    p: float
    sigma0: float = 0.49
    c: float = 0.018
    completeness: Completeness = _WORLD

    def spread(self, mainshock: float) -> float:
        """The standard deviation of a."""
        return math.sqrt(self.sigma0**2 + self.sigma1**2 / 10 ** max(mainshock, 6.0))


REGIMES = {
    "ANSR-ABSLDEC": Regime(-2.29, 560, 1.01),
    "ANSR-ABSLOCB": Regime(-2.82, 890, 0.64),
    "ANSR-ABSLSHC": Regime(-2.85, 800, 1.06),
    "ANSR-DEEPCON": Regime(-2.13, 250, 0.98),
    "ANSR-HOTSPOT": Regime(-3.00, 680, 1.12),
    "ANSR-OCEANBD": Regime(-3.19, 500, 1.08),
    "ANSR-SHALCON": Regime(-2.42, 570, 0.98),
    "SCR-ABVSLAB": Regime(-2.85, 870, 0.73),
    "SCR-GENERIC": Regime(-2.85, 870, 0.73),
    "SOR-ABVSLAB": Regime(-3.04, 650, 0.97),
    "SOR-GENERIC": Regime(-3.04, 650, 0.97),
    "SZ-GENERIC": Regime(-2.47, 570, 0.88),
    "SZ-INLBACK": Regime(-2.43, 640, 0.86),
    "SZ-ONSHORE": Regime(-2.34, 500, 0.81),
    "SZ-OUTERTR": Regime(-2.42, 540, 0.92),
    "CAL-SCSN": Regime(-2.30, 0, 0.83, 0.50, 0.0033, _CALIFORNIA),
    "CAL-NCSS": Regime(-2.64, 0, 0.96, 0.48, 0.012, _CALIFORNIA),
    "CAL-MENDOCINO": Regime(-3.18, 0, 1.15, 0.47, 0.05, _CALIFORNIA),
    "CAL-HYDROTHERMAL": Regime(-1.79, 0, 0.94, 0.29, 0.026, _CALIFORNIA),
}
_BY_SETTING = {
    "active": "ANSR-SHALCON",
    "stable": "SCR-GENERIC",
    "subduction": "SZ-GENERIC",
    "volcanic": "ANSR-HOTSPOT",
}


def default_regime(mainshock: Mainshock) -> str:
    """From a coarser map than the USGS's own, which also has oceanic boundaries and the parts of a trench."""
    longitude, latitude = mainshock.longitude, mainshock.latitude
    if -121.5 <= longitude <= -114 and 32 <= latitude <= 36.3:
        return "CAL-SCSN"
    if -124.2 <= longitude <= -117.5 and 35 <= latitude <= 42:
        return "CAL-NCSS"
    return _BY_SETTING[tectonic_setting(longitude, latitude)]
