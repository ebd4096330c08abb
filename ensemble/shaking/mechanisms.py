"""The ruptures that the default ground-motion models are given, in the terms of Aki and Richards."""

from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.tectonics import INTERFACE
from ensemble.kernels.jit import Floats
from ensemble.shaking.ground_motion import DEFAULT_BRANCH
from ensemble.shaking.kernels.corners import rupture_corners
from ensemble.shaking.kernels.exceedance import ShakingEvents
from ensemble.shaking.kernels.ruptures import CRUSTAL, JOYNER_BOORE

# A model that measures to a fault's trace still has that fault at its depth.
_GEOMETRIES = np.array([CRUSTAL if each.geometry == JOYNER_BOORE else each.geometry for each in DEFAULT_BRANCH.models])
_LARGEST_MAGNITUDES = np.array([each.largest_magnitude for each in DEFAULT_BRANCH.models])


class FiniteFaults(NamedTuple):
    """In degrees and km. An event on an interface is a thrust, and any other is vertical and strike-slip."""

    strike: Floats
    dip: Floats
    rake: Floats
    length: Floats
    width: Floats
    """Both are 0 for a point."""
    corners: Floats
    """As `rupture_corners` gives them."""

    @classmethod
    def of(cls, events: ShakingEvents) -> Self:
        magnitude = np.minimum(events.magnitude, _LARGEST_MAGNITUDES[events.kind])
        (length, width), corners = rupture_corners(events, _GEOMETRIES[events.kind], magnitude)
        is_thrust = events.kind == INTERFACE
        strike = (events.strike + 180 * (events.dip < 0)) % 360
        return cls(strike, np.where(is_thrust, np.abs(events.dip), 90.0), 90.0 * is_thrust, length, width, corners)
