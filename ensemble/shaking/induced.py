"""Peak ground velocity from small, shallow earthquakes close by, and its largest value in each simulated catalog."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.batch import Batch
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.shaking.equations import PGV, Scenarios, boore_2014, exp, ln

CITATION = "Atkinson (2015)"
MAGNITUDES, FURTHEST = (3.0, 6.0), 40.0
"""Of its records; the distance is in km."""
_LN10 = math.log(10)
BETWEEN_EVENTS, WITHIN_EVENT = 0.19 * _LN10, 0.27 * _LN10
"""The deviations of ln PGV."""
_ROCK = 760.0  # m/s
_NEGLIGIBLE = 5.0  # deviations below a level
_MOST_PAIRS = 1_000_000  # of events and sites, at once


def atkinson_2015(magnitude: Floats, distance: Floats) -> Floats:
    """The mean of ln PGV in cm/s, on rock of Vs30 760 m/s. The distance is to the hypocentre, in km."""
    saturation = np.maximum(1.0, exp(_LN10 * (0.43 * magnitude - 1.72)))
    r = np.sqrt(distance * distance + saturation * saturation)
    return _LN10 * (-4.151 + 1.762 * magnitude - 0.09509 * magnitude * magnitude - 0.0006 * r) - 1.669 * ln(r)


def amplification(vs30: Floats) -> Floats:
    """Of ln PGV in weak motion, by the site term of Boore et al. (2014)."""
    weak = Scenarios(np.array(3.0), np.array(50.0), np.array(_ROCK), 0.0)
    return boore_2014(PGV, weak._replace(vs30=vs30)).mean - boore_2014(PGV, weak).mean


class NearSites(NamedTuple):
    longitude: Floats
    latitude: Floats
    amplification: Floats
    depth: float
    """Of all the events, in km."""
    epicentre: tuple[float, float]
    """Of those that have none."""

    def reached(self, batch: Batch, horizons: Floats, levels: Floats, rng: np.random.Generator) -> np.ndarray:
        """Whether some event's PGV reaches each level, shaped (catalog, horizon, level, site).

        Each event has a term of its own, which all sites share, and another for each site.
        """
        first_time = np.full((len(levels), len(batch.sizes), len(self.longitude)), np.inf)
        catalog = np.repeat(np.arange(len(batch.sizes)), batch.sizes)
        felt = np.flatnonzero(batch.magnitude >= self._least_magnitude(float(levels.min())))
        sites = positions(self.longitude, self.latitude)
        for events in np.array_split(felt, 1 + len(felt) * len(self.longitude) // _MOST_PAIRS):
            places = zip((batch.longitude[events], batch.latitude[events]), self.epicentre, strict=True)
            apart = positions(*(np.nan_to_num(each, nan=usual) for each, usual in places))[:, :, None] - sites[:, None]
            distance = np.sqrt((apart * apart).sum(axis=0) + self.depth * self.depth)
            normal = rng.standard_normal((len(events), 1 + len(self.longitude)))
            ln_motion = atkinson_2015(batch.magnitude[events, None], distance) + self.amplification
            ln_motion += BETWEEN_EVENTS * normal[:, :1] + WITHIN_EVENT * normal[:, 1:]
            for level, times in zip(ln(levels), first_time, strict=True):
                row, site = np.nonzero(ln_motion >= level)
                np.minimum.at(times, (catalog[events[row]], site), batch.time[events[row]])
        return first_time.swapaxes(0, 1)[:, None] < horizons[:, None, None]

    def _least_magnitude(self, level: float) -> float:
        """Smaller events do not reach the level, even right below a site."""
        magnitudes = np.arange(-60, 61) / 10
        scatter = _NEGLIGIBLE * math.hypot(BETWEEN_EVENTS, WITHIN_EVENT)
        highest = atkinson_2015(magnitudes, np.array(self.depth)) + self.amplification.max() + scatter
        return float(magnitudes[highest < math.log(level)].max(initial=-math.inf))
