"""Injection: the background gains the term of `models.injection`, in a cloud about each well."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensemble.catalog.local import PlaceTable
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter
from ensemble.models.injection.clouds import Clouds
from ensemble.models.injection.term import InjectionTerm
from ensemble.models.triggered.background_term import BackgroundTerm
from ensemble.models.triggered.drifts import OF_BACKGROUND
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.table import FeatureKeys

_FIRST_EVENTS = 30
_NOT_WITH_INJECTION = {
    "strain": "none", "incompleteness": False, "completeness": (), "background": "uniform", "swarm": None
}  # fmt: skip
"""Each with the one value that is allowed."""


class InjectionKeys(FeatureKeys):
    takes_injection = True

    wells: tuple[PlaceTable, ...] | None = None

    def feature(self, observations: Observations) -> Feature | None:
        if observations.injection is None:
            if self.wells is not None:
                raise InputError("model.wells is set, but there is no flow. Set catalog.injection, or remove it.")
            return None
        for key, allowed in _NOT_WITH_INJECTION.items():
            if key in self.model_fields_set and getattr(self, key) not in (None, allowed):
                raise InputError(f"model.{key} does not go with catalog.injection. Remove one of them.")
        region, names = observations.region, observations.injection.wells
        assert region is not None
        if self.wells is not None and len(self.wells) != len(names):
            raise InputError(f"model.wells needs a place for each well of the flow, in this order: {', '.join(names)}.")
        stated = [each.in_degrees(observations.events.origin, "model.wells") for each in self.wells or ()]
        longitude, latitude = np.array(stated or first_epicentres(observations)).T.copy()
        if not region.contains(longitude, latitude).all():
            raise InputError("model.wells: a well lies outside the region. Correct it, or widen catalog.region.")
        clouds = Clouds(region, region.wrap(longitude), latitude)
        return Injected(clouds, [*InjectionTerm(observations, clouds).parameters, *OF_BACKGROUND])


def first_epicentres(observations: Observations) -> list[tuple[float, float]]:
    """For each well, the median of the first events after its flow began. A wellhead may be far from its open hole."""
    events, region = observations.events, observations.region
    assert region is not None
    places = []
    for began in InjectionTerm(observations).began.tolist():
        first = events.take(observations.time >= began).take(slice(_FIRST_EVENTS))
        first = first if len(first) else events
        if len(first):
            places.append((float(np.median(region.wrap(first.longitude))), float(np.median(first.latitude))))
        else:
            places.append(region.outline.representative_point().coords[0])
    return places


@dataclass(frozen=True, eq=False)
class Injected(Feature):
    clouds: Clouds
    own: Sequence[Parameter]

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.own

    def adjust_background(self, term: BackgroundTerm) -> BackgroundTerm:
        return replace(term, injection=InjectionTerm(term.history.observations, self.clouds))
