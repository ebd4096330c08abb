"""A forecast for one swarm. As for a sequence, it counts the events in a circle, and those as large as any yet."""

from dataclasses import dataclass

import numpy as np

from ensemble.catalog.durations import Time
from ensemble.catalog.mainshocks import Mainshock
from ensemble.catalog.observations import Observations, isoformat
from ensemble.core.sequence import Focus
from ensemble.errors import InputError
from ensemble.models.aftershocks.zones import ZoneTable
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.table import FeatureKeys


class SwarmTable(ZoneTable):
    largest: Time
    """The time of the earthquake that stands in for a mainshock."""


class SwarmKeys(FeatureKeys):
    swarm: SwarmTable | None = None

    def feature(self, observations: Observations) -> Feature | None:
        if self.swarm is None:
            return None
        events, zone, time = observations.events, self.swarm.circle, self.swarm.largest
        is_it = zone.contains(events.longitude, events.latitude)
        is_it &= isinstance(time, float) == bool(events.time_unit) and abs(events.time - time) < observations.second
        if not is_it.any():
            raise InputError(
                f"model.swarm: no selected event in the circle is at largest = {isoformat(time)}. Give the time of "
                "one, and the circle's center as [longitude, latitude]."
            )
        row = int(np.where(is_it, events.magnitude, -np.inf).argmax())
        return Swarm(Focus(Mainshock.at(events, row), zone))


@dataclass(frozen=True)
class Swarm(Feature):
    own_focus: Focus

    def looks_ahead(self, later: Observations) -> bool:
        return False

    @property
    def focus(self) -> Focus:
        return self.own_focus
