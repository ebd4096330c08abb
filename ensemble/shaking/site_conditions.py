"""The Vs30 of places for which the user gives none, with its scatter."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ensemble.bundled import DATA
from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.equations import ln

SOURCES = "given", "map", "typical"
GIVEN, MAP, TYPICAL = range(len(SOURCES))

_MAPS = "bay-area", "southern-california", "pacific-northwest", "italy", "new-zealand", "taiwan"
_CLASSES = np.array([160, 180, 205, 235, 270, 310, 355, 400, 460, 530, 610, 700, 800], float)
"""A value from a map is rounded to one of these. That adds under 1% to its scatter, and spares an interpolation."""


class SiteConditions(NamedTuple):
    """Vs30 is lognormal. The numbers come from the measured Vs30 of strong-motion stations."""

    typical_vs30: float
    typical_scatter: float
    """The median in m/s, and the deviation of ln Vs30, where nothing is known."""
    map_weight: float
    """Maps overstate contrasts. The median lies so far from the typical value to the map's, in ln Vs30."""
    map_scatter: float

    def at(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Ints]:
        """The median Vs30, and the index of its source."""
        mapped = mapped_vs30(longitude, latitude)
        on_map = np.isfinite(mapped)
        ln_vs30 = self.map_weight * ln(mapped[on_map]) + (1 - self.map_weight) * ln(self.typical_vs30)
        vs30 = np.full(len(mapped), self.typical_vs30)
        vs30[on_map] = _CLASSES[np.searchsorted(ln(_CLASSES[1:] * _CLASSES[:-1]) / 2, ln_vs30)]
        return vs30, np.where(on_map, MAP, TYPICAL)

    def scatter(self, source: Ints) -> Floats:
        return np.array([0.0, self.map_scatter, self.typical_scatter])[source]


LEARNED = SiteConditions(typical_vs30=400.0, typical_scatter=0.51, map_weight=0.65, map_scatter=0.38)
"""From 808 stations of California and New Zealand, by tests/studies/study_shaking.py."""


def mapped_vs30(longitude: Floats, latitude: Floats) -> Floats:
    """At the nearest node of the bundled maps; NaN where they have none."""
    vs30 = np.full(len(longitude), np.nan)
    for name in _MAPS:
        column = _nearest_node(_array(name, "longitude"), (longitude + 180) % 360 - 180)
        row = _nearest_node(_array(name, "latitude"), latitude)
        if (covered := (row >= 0) & (column >= 0)).any():
            values = _array(name, "vs30")[row[covered], column[covered]]
            vs30[covered] = np.where(values > 0, values, np.nan)
    return vs30


def _nearest_node(axis: Floats, wanted: Floats) -> Ints:
    """Of an evenly spaced axis; -1 beyond it."""
    node = np.rint((wanted - axis[0]) / (axis[-1] - axis[0]) * (len(axis) - 1)).astype(np.int64)
    return np.where((node >= 0) & (node < len(axis)), node, -1)


@cache
def _array(map_name: str, name: str) -> np.ndarray:
    with np.load(DATA / "vs30" / f"{map_name}.npz") as file:
        return file[name]
