"""A table of earthquakes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

TimeUnit = Literal["seconds", "minutes", "hours", "days", "years"]
COLUMNS = ("time", "longitude", "latitude", "depth", "magnitude")


@dataclass(frozen=True, eq=False, repr=False)
class Catalog:
    """Events, oldest first. `read_catalog` and `simulate` make one.

    Every column is a NumPy array with one value for each event, and NaN where that is unknown.

    Attributes
    ----------
    time : ndarray
        UTC `datetime64[us]`, or plain numbers when `time_unit` is set.
    longitude, latitude : ndarray
        In degrees. Longitudes lie in [-180, 180).
    depth : ndarray
        In km.
    magnitude : ndarray
        As the source gives it.
    time_unit : str or None
        "seconds", "minutes", "hours", "days" or "years", if times are plain numbers.
    extra : mapping
        Further columns that were asked for by name.
    skipped : mapping
        For each reason, where the rows left out for it stand in the source.
    notes : tuple of str
        What the reader found and decided: the format, the columns, units it converted.
    origin : tuple or None
        The longitude and latitude from which local coordinates count. It is (0, 0) if theirs was not given.

    Examples
    --------
    >>> import ensemble, pandas as pd
    >>> table = pd.DataFrame({"time": ["2019-07-06 03:19:53", "2019-07-04 17:33:49"], "mag": [7.1, 6.4]})
    >>> catalog = ensemble.read_catalog(table)
    >>> catalog
    <Catalog: 2 events, 2019-07-04 to 2019-07-06, M 6.4 to 7.1>
    """

    time: NDArray[Any]
    longitude: NDArray[np.float64]
    latitude: NDArray[np.float64]
    depth: NDArray[np.float64]
    magnitude: NDArray[np.float64]
    time_unit: TimeUnit | None = None
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    skipped: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    origin: tuple[float, float] | None = None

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
        """Some of the events.

        Parameters
        ----------
        rows
            A mask, indices or a slice.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> import ensemble, pandas as pd
        >>> table = pd.DataFrame({"time": ["2019-07-06 03:19:53", "2019-07-04 17:33:49"], "mag": [7.1, 6.4]})
        >>> catalog = ensemble.read_catalog(table)
        >>> catalog.take(catalog.magnitude >= 7).magnitude
        array([7.1])
        """
        return replace(
            self,
            time=self.time[rows],
            longitude=self.longitude[rows],
            latitude=self.latitude[rows],
            depth=self.depth[rows],
            magnitude=self.magnitude[rows],
            extra={name: column[rows] for name, column in self.extra.items()},
        )
