"""A table of earthquakes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

TimeUnit = Literal["days", "years"]
COLUMNS = ("time", "longitude", "latitude", "depth", "magnitude")


@dataclass(frozen=True, eq=False)
class Catalog:
    """Events, oldest first. Every column has one value per event, NaN where it is unknown.

    `time` is UTC `datetime64[us]`, or plain numbers when `time_unit` is set. Longitudes lie in [-180, 180)
    and depths are km.
    """

    time: NDArray[Any]
    longitude: NDArray[np.float64]
    latitude: NDArray[np.float64]
    depth: NDArray[np.float64]
    magnitude: NDArray[np.float64]
    time_unit: TimeUnit | None = None
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Further columns that a model asked for by name."""
    skipped: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each reason, where the rows left out for it stand in the source."""
    notes: tuple[str, ...] = ()
    """What the reader found and decided: the format, the columns, units it converted."""

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """The events picked by a mask, indices or a slice."""
        return replace(
            self,
            time=self.time[rows],
            longitude=self.longitude[rows],
            latitude=self.latitude[rows],
            depth=self.depth[rows],
            magnitude=self.magnitude[rows],
            extra={name: column[rows] for name, column in self.extra.items()},
        )
