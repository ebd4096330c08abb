"""Local coordinates: km east and north of an origin, such as a wellhead. Models see them as degrees."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.errors import InputError
from ensemble.settings import Table

Origin = tuple[float, float]
"""Longitude and latitude."""
NOWHERE: Origin = 0.0, 0.0
"""The origin of local coordinates whose place on the Earth is not known."""


def to_degrees(east: Any, north: Any, origin: Origin) -> tuple[Any, Any]:
    """Within 10 km of an origin at 50°, distances change by less than 0.2%."""
    longitude, latitude = origin
    return longitude + east / (KM_PER_DEGREE * math.cos(math.radians(latitude))), latitude + north / KM_PER_DEGREE


def to_local(longitude: Any, latitude: Any, origin: Origin) -> tuple[Any, Any]:
    """The inverse of `to_degrees`."""
    turn = (longitude - origin[0] + 180) % 360 - 180
    return turn * KM_PER_DEGREE * math.cos(math.radians(origin[1])), (latitude - origin[1]) * KM_PER_DEGREE


class PlaceTable(Table):
    """In degrees, or in km from the origin."""

    longitude: float | None = Field(None, ge=-180, le=360)
    latitude: float | None = Field(None, ge=-90, le=90)
    east: float | None = Field(None, ge=-300, le=300)
    north: float | None = Field(None, ge=-300, le=300)

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        given = [each is not None for each in (self.longitude, self.latitude, self.east, self.north)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give longitude and latitude in degrees, or east and north in km from the origin.")
        return self

    def in_degrees(self, origin: Origin | None, key: str) -> tuple[float, float]:
        if self.longitude is not None and self.latitude is not None:
            if origin == NOWHERE:
                raise InputError(
                    f"{key} has degrees, but the events' place on the Earth is not known. Set catalog.origin to the "
                    "wellhead's [longitude, latitude], or give east and north in km."
                )
            return self.longitude, self.latitude
        if origin is None:
            raise InputError(f"{key} has km east and north of nothing. Set catalog.origin = [longitude, latitude].")
        return to_degrees(self.east, self.north, origin)
