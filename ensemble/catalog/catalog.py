"""A table of earthquakes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

TimeUnit = Literal["days", "years"]
COLUMNS = ("time", "longitude", "latitude", "depth", "magnitude")


@dataclass(frozen=True, eq=False, repr=False)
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

    def __repr__(self) -> str:
        if not len(self):
            return "<Catalog: no events>"
        first, last = (f"{x:g}" if self.time_unit else str(x.astype("datetime64[D]")) for x in self.time[[0, -1]])
        parts = [
            f"{len(self):,} event{'' if len(self) == 1 else 's'}",
            f"{first} to {last} {self.time_unit or ''}".strip(),
        ]
        if np.isfinite(self.magnitude).any():
            parts.append(f"M {np.nanmin(self.magnitude):.3g} to {np.nanmax(self.magnitude):.3g}")
        return f"<Catalog: {', '.join(parts)}>"

    def to_dataframe(self) -> "pd.DataFrame":
        """A copy, with one row for each event.

        Returns
        -------
        pandas.DataFrame
            The columns time, longitude, latitude, depth and magnitude, and any in `extra`. Dates are in UTC, and
            carry no zone. `read_catalog` takes it back.

        Examples
        --------
        >>> import ensemble
        >>> events = ensemble.simulate("poisson", {"mu": 1}, start="2020-01-01", end="2020-02-01")
        >>> list(events.to_dataframe().columns)
        ['time', 'longitude', 'latitude', 'depth', 'magnitude']
        """
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in COLUMNS} | dict(self.extra), copy=True)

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
